"""Product formulas, each with its stages, its gate counts and its model of the bias."""
