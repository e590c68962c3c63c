"""Taking whole keys out of a live cluster, and putting them in."""
