"""Moving data in bulk: backup, restore and import."""
