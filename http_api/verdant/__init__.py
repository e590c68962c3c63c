"""verdant's cache of tool results."""
