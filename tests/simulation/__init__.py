"""Seeded simulators that run the production protocol code on a fake clock, network and disk."""
