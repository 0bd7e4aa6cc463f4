# The absorption spectrum of water: its lowest singlets, and how bright each is.
geometry: |
  O 0  0      -0.0699
  H 0  0.7575  0.5184
  H 0 -0.7575  0.5184
basis: aug-cc-pvdz
active_space: {orbitals: 8}
states: 5
spectrum: true
