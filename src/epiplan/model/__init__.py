"""A scenario and its inputs to equations that NumPy replays and JAX differentiates. Writes no files."""
