"""Tests of the `murmur` command."""
