"""Counts and results on disk, and whose counts they are."""
