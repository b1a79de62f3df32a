"""From what a lab passes to checked traces at the working rate: inputs, units, gaps and resampling."""
