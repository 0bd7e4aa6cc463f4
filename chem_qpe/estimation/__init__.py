"""Counts to phases. Knows nothing of molecules or circuits."""
