"""The fast lane: simple HTTP/1.1 requests, answered inside the batch loop."""
