"""A module per maker's format, each with "is this mine?" and "read it"."""
