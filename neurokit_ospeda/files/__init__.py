"""File readers, the folder runner and the command line."""
