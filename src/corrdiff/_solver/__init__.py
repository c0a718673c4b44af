"""Bridge factors that are found numerically, as for a shift."""
