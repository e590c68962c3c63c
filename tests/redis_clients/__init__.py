"""Redis's client libraries and tools, unchanged, against real nodes."""
