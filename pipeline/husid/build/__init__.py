"""A build. Each stage enters at `build/<stage>.py`, as a plain function of data and settings."""
