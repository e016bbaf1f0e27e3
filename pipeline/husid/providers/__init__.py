"""Web services of data providers, and the folders that follow them."""
