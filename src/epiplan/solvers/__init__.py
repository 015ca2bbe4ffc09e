"""A Problem to a Solution, one algorithm a file. Knows nothing of epidemics."""
