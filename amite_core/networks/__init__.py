"""Networks as graphs, and the front ends that read them."""
