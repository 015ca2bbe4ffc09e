"""`epiplan serve`: a page on this machine that solves a scenario again at each change."""
