"""Turn the input into checked segments at the working rate: input checks, units, gaps, repair and resampling."""
