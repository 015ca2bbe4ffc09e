"""The scenario as text, which is the one record of what the page has changed."""
