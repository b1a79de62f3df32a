"""Trial scores, statistics and plots."""
