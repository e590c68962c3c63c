"""The `/v1` routes: raw values, versions and conditional requests."""
