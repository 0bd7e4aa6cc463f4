"""Slater and Condon's rules, for many determinants at once.

A determinant is a mask: bit p is the alpha spin orbital p, and bit n + p the beta one. Its sign is
that of `Determinant`. Those of one call have the same numbers of alpha and beta electrons.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.space import ActiveSpace, Masks

_ONE = np.uint64(1)


def unpack(masks: Masks, bits: int) -> NDArray[np.bool_]:
    """Give each mask's lowest bits as a row."""
    return (masks[:, None] >> np.arange(bits, dtype=np.uint64) & _ONE).astype(bool)


def diagonal(space: ActiveSpace, masks: Masks) -> Array:
    """Give ⟨d|H|d⟩."""
    filled = unpack(masks, 2 * space.orbitals).astype(float)
    coulomb, exchange = np.einsum("ppqq->pq", space.two_body), np.einsum("pqqp->pq", space.two_body)
    pairs = np.block([[coulomb - exchange, coulomb], [coulomb, coulomb - exchange]])
    fields = np.tile(space.one_body.diagonal(), 2) + filled @ pairs / 2
    return space.constant + (filled * fields).sum(axis=1)


def excite(space: ActiveSpace, masks: Masks) -> tuple[Masks, Array]:
    """Give each determinant d a row of its single and double excitations e, and of ⟨e|H|d⟩."""
    n, two_body = space.orbitals, space.two_body
    targets, signs, i, a = _move_one(masks, n)
    filled = unpack(masks, 2 * n).reshape(-1, 2, n).astype(float)
    coulomb = np.tensordot(filled.sum(axis=1), np.einsum("pqkk->kpq", two_body), 1)
    exchange = np.tensordot(filled, np.einsum("pkkq->kpq", two_body), 1)
    fock = space.one_body + coulomb[:, None] - exchange
    singles = signs * fock[np.arange(len(masks))[:, None], i // n, i % n, a % n]

    # A double excitation is two single ones in turn.
    first, second = _list_moves(n, *_count_electrons(masks, n))[2]
    (i, j), (a, b) = (i[:, first], i[:, second]), (a[:, first], a[:, second])
    twice, further = _move(targets[:, first], j, b)
    same_spin = i // n == j // n
    i, j, a, b = i % n, j % n, a % n, b % n
    doubles = signs[:, first] * further * (two_body[i, a, j, b] - same_spin * two_body[i, b, j, a])
    return np.hstack([targets, twice]), np.hstack([singles, doubles])


def square_of(matrix: Array, masks: Masks, state: Array) -> float:
    """Give ‖Σ matrix[p, q] a†_pσ a_qσ |state⟩‖², for a matrix with no diagonal."""
    n = len(matrix)
    targets, signs, i, a = _move_one(masks, n)
    terms = signs * matrix[a % n, i % n] * state[:, None]
    image = np.bincount(np.unique(targets.ravel(), return_inverse=True)[1], terms.ravel())
    return float(image @ image)


def density_of(masks: Masks, state: Array, n: int) -> Array:
    """Give ⟨state|Σ_σ a†_pσ a_qσ|state⟩."""
    density = np.diag((state**2 @ unpack(masks, 2 * n)).reshape(2, n).sum(axis=0))
    targets, signs, i, a = _move_one(masks, n)
    terms = signs * state[:, None] * ((targets[..., None] == masks) @ state)
    np.add.at(density, (a % n, i % n), terms)
    return density


def count_excitations(orbitals: int, alpha: int, beta: int) -> int:
    """Count the entries in a row of `excite`."""
    holes, _, doubles = _list_moves(orbitals, alpha, beta)
    return len(holes) + doubles.shape[1]


def _count_electrons(masks: Masks, n: int) -> tuple[int, int]:
    beta, alpha = divmod(int(masks[0]), 1 << n)
    return alpha.bit_count(), beta.bit_count()


def _move_one(masks: Masks, n: int) -> tuple[Masks, Array, NDArray, NDArray]:
    """Give the single excitations, their signs, and the spin orbitals that they empty and fill."""
    holes, particles, _ = _list_moves(n, *_count_electrons(masks, n))
    filled_first = np.argsort(~unpack(masks, 2 * n), axis=1, kind="stable")
    i, a = filled_first[:, holes], filled_first[:, particles]
    return *_move(masks[:, None], i, a), i, a


def _move(masks: Masks, source: NDArray, target: NDArray) -> tuple[Masks, Array]:
    emptied, filled = _ONE << source.astype(np.uint64), _ONE << target.astype(np.uint64)
    passed = (masks ^ emptied) & ((emptied - _ONE) ^ (filled - _ONE))
    return masks ^ emptied ^ filled, 1.0 - 2.0 * (np.bitwise_count(passed) & 1)


@cache
def _list_moves(n: int, alpha: int, beta: int) -> tuple[NDArray, NDArray, NDArray]:
    """List the single excitations, and the pairs of them that make each double one once.

    They index a determinant's filled spin orbitals, which are followed by its empty ones.
    """
    spins = np.repeat([0, 1, 0, 1], [alpha, beta, n - alpha, n - beta])
    filled = np.arange(2 * n) < alpha + beta
    holes, particles = np.nonzero((spins[:, None] == spins) & filled[:, None] & ~filled)
    doubles = np.nonzero((holes[:, None] < holes) & (particles[:, None] < particles))
    return holes, particles, np.array(doubles)
