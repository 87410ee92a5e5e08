"""Questions about fixed-point devices that need the search: overflow, and the shortest words."""
