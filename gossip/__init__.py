"""SWIM membership with Lifeguard's refinements. It knows nothing of caches."""
