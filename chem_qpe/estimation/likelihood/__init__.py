"""The default estimator: one likelihood for all counts, and circuits chosen from it."""
