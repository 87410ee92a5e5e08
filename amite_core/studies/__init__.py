"""The studies of the paper: their populations, their figures and the runner."""
