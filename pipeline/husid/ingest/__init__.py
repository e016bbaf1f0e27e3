"""Find files, group traces into records, and join their metadata."""
