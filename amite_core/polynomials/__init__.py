"""Ψ, and networks with polynomial activations."""
