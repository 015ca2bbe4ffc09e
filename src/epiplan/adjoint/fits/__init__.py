"""The likelihood of a fit, and its derivatives. The only package that imports JAX."""
