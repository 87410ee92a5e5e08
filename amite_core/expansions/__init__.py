"""Polynomial expansions of activations (section III of the paper)."""
