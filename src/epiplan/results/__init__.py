"""What a study found, and the files and pictures made from it. No JAX."""
