"""Readers of file formats, and of PySCF's and OpenFermion's objects."""
