"""The density matrices of a spin-adapted MPS, from the mean of every string of the Hamiltonian."""

from functools import lru_cache

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace, Determinant
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.start_states.matrix_product.multiplets import SpinAdapted
from chem_qpe.chemistry.start_states.matrix_product.operator import (
    Operator,
    Segment,
    build_operator,
    list_terms,
    tabulate_segment,
)
from chem_qpe.chemistry.start_states.reference import Densities


def find_densities(state: SpinAdapted) -> Densities:
    """Join each string's two sides where they meet."""
    tensors, bonds = state
    n, operator = len(tensors), _build_complete(len(tensors))

    def list_values(p: int, segment: Segment) -> list[tuple[Array, Array, Array]]:
        tables, spins = tabulate_segment(segment, n).items(), np.ix_(*[bonds[p][:, 1]] * 2)
        return [(table[spins], tensors[p][:, i], tensors[p][:, j]) for (i, j), table in tables]

    rights = {n: np.ones((1, 1))}
    for p in range(n - 1, 0, -1):
        before, _, after = tensors[p].shape
        rights[p] = np.zeros((len(operator.charges[p]), before**2))
        for segment, weights in operator.sites[p].items():
            rows = np.flatnonzero(np.diff(weights.indptr))
            parts = (weights[rows] @ rights[p + 1]).reshape(-1, after, after)
            for values, bra, ket in list_values(p, segment):
                rights[p][rows] += (values * (bra @ parts @ ket.T)).reshape(len(rows), -1)
    left, means = np.ones((1, 1)), {}
    for p, (before, _, after) in enumerate(tensor.shape for tensor in tensors):
        grown = np.zeros_like(rights[p + 1])
        for segment, weights in operator.sites[p].items():
            rows = np.flatnonzero(np.diff(weights.indptr))
            parts, passed = left[rows].reshape(-1, before, before), np.zeros((len(rows), after**2))
            for values, bra, ket in list_values(p, segment):
                passed += (bra.T @ (values * parts) @ ket).reshape(len(rows), -1)
            grown += weights[rows].T @ passed
            means[p, segment] = dict(zip(rows.tolist(), passed @ rights[p + 1].T, strict=True))
        left = grown
    one, two = np.zeros((n, n)), np.zeros((n,) * 4)
    for density in (one, two):
        for place, string, weight in list_terms(np.ones_like(density)):
            if turn := operator.turns.get(string):
                density[place] += weight * means[turn[:2]][turn[2]][turn[3]]
    return Densities.pack(one, two.transpose(0, 3, 1, 2))


@lru_cache(maxsize=1)
def _build_complete(orbitals: int) -> Operator:
    """Give an operator that has every string, since no two of its integrals cancel."""
    one_body, two_body = (np.random.default_rng(0).normal(size=(orbitals,) * k) for k in (2, 4))
    return build_operator(ActiveSpace(0.0, 1e3 * one_body, 1e3 * two_body, Determinant((), ())))
