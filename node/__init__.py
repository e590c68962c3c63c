"""The store, its log, and the cluster around it. Front doors translate; this package decides."""
