"""Taylor arithmetic, and the walks that bound a graph with it."""
