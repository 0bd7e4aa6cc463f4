"""Circuits and shots in, counts out."""
