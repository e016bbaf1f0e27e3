"""One module a file format: recognise it by content, and read it."""
