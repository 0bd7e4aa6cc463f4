"""The choice of active orbitals, which ends in an active space."""
