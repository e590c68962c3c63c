"""Buck's artifact cache, through real nodes."""
