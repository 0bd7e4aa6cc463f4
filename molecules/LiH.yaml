# Lithium hydride at its equilibrium bond length: 12 qubits.
# For an excited state, try --set reference=homo-lumo-singlet.
geometry: |
  Li 0 0 0
  H  0 0 1.5949
basis: sto-3g
