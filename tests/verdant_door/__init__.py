"""verdant's API, against real nodes."""
