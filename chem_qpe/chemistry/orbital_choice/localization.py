"""Localized active orbitals, in an order that keeps coupled ones close. Only integrals are used."""

import itertools
import math

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.mean_field import Array

# Jacobi sweeps end once none turns a pair by this angle, which leaves a lattice's sites exact.
_SETTLED, _MAX_SWEEPS = 1e-10, 30
# In hartree: a pair whose self-repulsion depends less than this on its angle is left as it is.
_FLAT = 1e-9


def localize(space: ActiveSpace) -> Array:
    """Give the orbitals of Edmiston and Ruedenberg as columns, ordered by the Fiedler vector."""
    rotation, two_body = np.eye(space.orbitals), space.two_body.copy()
    for _ in range(_MAX_SWEEPS):
        pairs = itertools.combinations(range(space.orbitals), 2)
        if max((_turn_pair(rotation, two_body, *pair) for pair in pairs), default=0) < _SETTLED:
            break
    # Orbitals are entangled by their exchange, and by the hopping in the field of even filling.
    field = np.einsum("pqrr->pq", two_body) - np.einsum("prrq->pq", two_body) / 2
    hopping = rotation.T @ space.one_body @ rotation + field * space.electrons / space.orbitals
    links = np.abs(np.einsum("pqqp->pq", two_body)) + hopping**2 + _FLAT
    vectors = np.linalg.eigh(np.diag(links.sum(axis=1)) - links)[1]
    return rotation[:, np.argsort(vectors[:, min(1, space.orbitals - 1)].round(6), kind="stable")]


def _turn_pair(rotation: Array, two_body: Array, p: int, q: int) -> float:
    """Rotate two orbitals in place to their largest self-repulsion, and give the angle's size."""
    g = two_body
    a = g[p, q, p, q] - (g[p, p, p, p] + g[q, q, q, q] - 2 * g[p, p, q, q]) / 4
    b = g[p, p, p, q] - g[q, q, p, q]
    angle = math.atan2(b, -a) / 4 if math.hypot(a, b) > _FLAT else 0.0
    if abs(angle) > _SETTLED:
        c, s = math.cos(angle), math.sin(angle)
        for view in (rotation.T, *(np.moveaxis(two_body, axis, 0) for axis in range(4))):
            view[p], view[q] = c * view[p] + s * view[q], c * view[q] - s * view[p]
    return abs(angle)
