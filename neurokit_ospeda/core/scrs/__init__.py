"""The SCR table."""
