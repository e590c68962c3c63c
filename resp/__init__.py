"""The Redis protocol door."""
