"""Simulations: a database with a known model, finite faults, and a basin."""
