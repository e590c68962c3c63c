"""The wait0 caching proxy."""
