"""Plain tables: bytes, cells, headers and time columns."""
