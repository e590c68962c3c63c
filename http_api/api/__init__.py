"""The `/api` routes and the health probes."""
