"""The default simulator, which works on the determinants of the reference's symmetry sector."""
