"""A module a check. `husid.processing.judge` runs them."""
