"""A model's values and derivatives for the solvers, as kernels; and for fits, in JAX."""
