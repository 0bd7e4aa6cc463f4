"""A molecule, file or object to active-space integrals and a reference state."""
