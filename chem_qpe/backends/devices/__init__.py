"""Circuits for a device: its qubits, its gates, and the errors of those gates."""
