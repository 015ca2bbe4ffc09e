"""A scenario file to a validated, immutable Scenario, and its expressions to trees. No numerics."""
