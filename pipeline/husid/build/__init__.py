"""The stages of a build, each a plain function of data and settings."""
