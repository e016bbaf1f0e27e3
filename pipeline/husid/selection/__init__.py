"""Exclusion rules and their ledger."""
