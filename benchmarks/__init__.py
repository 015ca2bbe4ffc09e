"""epiplan's speed beside CasADi with IPOPT and beside hand-written NumPy. Run `python -m benchmarks --help`."""
