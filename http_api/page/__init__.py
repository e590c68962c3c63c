"""The cluster page, at `/`."""
