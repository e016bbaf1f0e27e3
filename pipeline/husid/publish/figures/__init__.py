"""The figures of a release. Each is a function from the release to a `Chart`."""
