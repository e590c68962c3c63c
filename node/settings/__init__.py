"""The typed settings and where they come from."""
