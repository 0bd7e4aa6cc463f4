# Hydrogen with its bond stretched: 4 qubits.
# Hartree-Fock is now a mixture of two states, and one run finds both.
geometry: |
  H 0 0 0
  H 0 0 2.0
basis: sto-3g
