"""Murmur's tests."""
