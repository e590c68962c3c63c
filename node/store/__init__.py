"""The data in memory: entries, shards, stores, and what keeps them tidy."""
