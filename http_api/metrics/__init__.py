"""The Prometheus series behind `/metrics`."""
