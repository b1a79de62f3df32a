"""The paper's Section III, and nothing else."""
