"""The algorithms of Dutkiewicz, Terhal and O'Brien, Quantum (2022).

"Heisenberg-limited quantum phase estimation of multiple eigenvalues with few control qubits".
Docstrings cite it by the labels of its LaTeX source, such as `alg:adaptive`.
"""
