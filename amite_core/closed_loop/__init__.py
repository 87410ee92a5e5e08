"""Reachability of a plant under a sampled network controller (docs/closed_loop.md)."""
