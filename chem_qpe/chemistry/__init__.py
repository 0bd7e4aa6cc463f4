"""A molecule to active-space integrals and reference states."""
