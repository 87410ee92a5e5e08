"""The walks that bound a graph on a batch of boxes."""
