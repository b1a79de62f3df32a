"""What is not skin."""
