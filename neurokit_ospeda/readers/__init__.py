"""A file in, a `Recording` out: a module per format."""
