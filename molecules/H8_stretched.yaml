# Eight hydrogen atoms, far apart: 16 qubits.
# Hartree-Fock holds almost none of the ground state, so the start is a matrix product state.
geometry: |
  H 0 0 0.0
  H 0 0 2.4
  H 0 0 4.8
  H 0 0 7.2
  H 0 0 9.6
  H 0 0 12.0
  H 0 0 14.4
  H 0 0 16.8
basis: sto-3g
states: 1
