"""The streaming front of the core."""
