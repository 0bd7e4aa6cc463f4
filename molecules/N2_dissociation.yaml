# The ground state of nitrogen as its triple bond breaks. CASSCF optimizes six orbitals where the
# energy is lowest, and they are carried from there to every other point.
geometry: |
  N 0 0 0
  N 0 0 {r}
basis: cc-pvdz
active_space: {orbitals: 6, optimize: true}
states: 1
scan:
  r: [1.0, 1.1, 1.2, 1.3, 1.5, 1.7, 2.0, 2.3, 2.6, 3.0]
