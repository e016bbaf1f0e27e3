"""A release in the forms that other tools read. `targets` lists them."""
