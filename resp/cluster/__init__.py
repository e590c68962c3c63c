"""The cluster as Redis Cluster's clients see it, on `network.cluster_port`."""
