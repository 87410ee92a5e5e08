"""Lowering tensor operations to the graph, for both front ends."""
