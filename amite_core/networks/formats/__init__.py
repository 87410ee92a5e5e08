"""A device's arithmetic: its number formats, its emulation, and its graph with bounded errors put in."""
