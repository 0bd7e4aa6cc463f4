"""A molecule and its mean field: atoms, basis, point group and Hartree-Fock orbitals."""
