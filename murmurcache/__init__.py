"""The `murmur` command, which wires the node to its doors."""
