# The lowest excited states of formaldehyde, with a classical correction to set beside experiment.
# The geometry is that of the QUEST database (Loos and co-authors, J. Chem. Theory Comput. 21,
# 8010, 2025). Its best estimates are 3.97 and 7.22 eV for the singlets, and 3.57, 6.06 and 7.08 eV
# for the triplets.
geometry: |
  C 0  0      -0.6030
  O 0  0       0.6054
  H 0  0.9347 -1.1822
  H 0 -0.9347 -1.1822
basis: aug-cc-pvdz
active_space: {orbitals: 8}
states: {singlet: 3, triplet: 3}
correction: nevpt2
