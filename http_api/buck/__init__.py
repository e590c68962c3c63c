"""Buck's artifact cache."""
