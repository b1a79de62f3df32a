"""A module for each vendor's format, with a function that recognises it and one that reads it."""
