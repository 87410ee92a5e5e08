"""Enclosures of each elementwise function."""
