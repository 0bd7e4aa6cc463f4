"""Integrals to a qubit Hamiltonian, a Trotter step and a Hadamard test."""
