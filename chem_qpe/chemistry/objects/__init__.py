"""Readers of other programs' objects."""
