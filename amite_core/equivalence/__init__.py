"""Testing an implemented network against its design (section V of the paper, and beyond)."""
