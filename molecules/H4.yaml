# A stretched chain of four hydrogen atoms: 8 qubits.
# It is strongly correlated: four states each hold over 10% of Hartree-Fock.
geometry: |
  H 0 0 0
  H 0 0 2.0
  H 0 0 4.0
  H 0 0 6.0
basis: sto-3g
min_overlap: 0.1
