"""The wait0 proxy, in front of a real origin."""
