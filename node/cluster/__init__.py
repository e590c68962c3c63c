"""Placement, leadership, replication and repair, with no I/O and no clock."""
