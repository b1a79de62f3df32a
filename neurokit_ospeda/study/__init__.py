"""The folder runner and its outputs."""
