# The lowest singlets and triplets of water, each from a reference that is made for it.
geometry: |
  O 0  0       0.1173
  H 0  0.7572 -0.4692
  H 0 -0.7572 -0.4692
basis: sto-3g
states: {singlet: 4, triplet: 3}
