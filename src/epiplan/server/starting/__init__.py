"""From files dropped on the page to a first scenario."""
