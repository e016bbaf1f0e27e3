"""Exports, figures and the report."""
