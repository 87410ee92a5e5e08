"""Proved output ranges (section VI of the paper, and beyond)."""
