"""Requirements on a network: their formulas, their files, and their verdicts."""
