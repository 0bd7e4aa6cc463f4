"""Samplers that run the Hadamard tests."""
