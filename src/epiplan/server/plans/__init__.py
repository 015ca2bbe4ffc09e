"""The plans that the page shows: the best, the best so far, and one that is changed by hand."""
