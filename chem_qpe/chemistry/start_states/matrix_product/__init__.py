"""Matrix product states (MPS), and the density matrix renormalization group (DMRG) for them."""
