"""The data on disk: the append-only log, snapshots and the data folder."""
