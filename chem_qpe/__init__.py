"""Molecular energies, with error bars, by phase estimation with one control qubit."""
