"""One module a paper: its form, published coefficients and range."""
