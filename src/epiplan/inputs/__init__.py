"""Users' files to regions, networks and tables, all labelled by id. No JAX."""
