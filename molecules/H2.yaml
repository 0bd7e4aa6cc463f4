# Hydrogen at its equilibrium bond length: 4 qubits.
geometry: |
  H 0 0 0
  H 0 0 0.7414
basis: sto-3g
# The doubly excited state holds 1.3% of the Hartree-Fock state, so this finds it too.
min_overlap: 0.01
