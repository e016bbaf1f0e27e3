"""The settings of a build: one class a section of `husid.toml`."""
