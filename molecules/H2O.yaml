# Water with all ten electrons: 14 qubits, or 12 with --set frozen_core=true.
geometry: |
  O 0  0       0.1173
  H 0  0.7572 -0.4692
  H 0 -0.7572 -0.4692
basis: sto-3g
