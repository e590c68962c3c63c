"""Large values: files named by their hash, which entries refer to."""
