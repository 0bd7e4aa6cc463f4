"""Results and counts, in memory and on disk."""
