# Nitrogen at its equilibrium bond length: 12 qubits.
geometry: |
  N 0 0 0
  N 0 0 1.0977
basis: sto-3g
# The three bonding and three antibonding orbitals of the triple bond.
active_space: {electrons: 6, orbitals: 6}
