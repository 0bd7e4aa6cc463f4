"""Measured spectra to a `Result`."""
