"""The questions that users ask of a scenario, one a file, and the steps that they share."""
