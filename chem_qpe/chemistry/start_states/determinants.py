"""Many determinants at once: the Slater-Condon rules, and configuration state functions (CSFs).

A determinant is a mask: bit p is the alpha spin orbital p, and bit n + p the beta one. Its sign is
that of `Determinant`. Those of one call have the same numbers of alpha and beta electrons.

A configuration is a set of determinants with the same doubly and singly occupied orbitals. It is
named by a mask with the first in its low n bits and the second in the next n.
"""

import math
from collections.abc import Iterable
from functools import cache, lru_cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from chem_qpe.chemistry.active_space import ActiveSpace, Determinant, Masks
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.errors import InputError

# A mask has 64 bits, which is two for each of so many orbitals.
MAX_MASK_ORBITALS = 32
# Weights are compared to this many decimals.
DECIMALS = 11
_ONE = np.uint64(1)


def check_mask_size(orbitals: int) -> None:
    """Refuse orbitals that a mask cannot hold, since NumPy would drop their bits in silence."""
    if orbitals > MAX_MASK_ORBITALS:
        raise InputError(
            f"start states and the selected CI hold at most {MAX_MASK_ORBITALS} orbitals, and this "
            f"job needs {orbitals}. Use a smaller active_space.",
            key="active_space",
        )


def to_masks(determinants: Iterable[Determinant], n: int) -> Masks:
    """Give the masks of determinants in n orbitals."""
    check_mask_size(n)
    masks = [sum(1 << p for p in a) | sum(1 << (n + p) for p in b) for a, b in determinants]
    return np.array(masks, dtype=np.uint64)


def from_mask(mask: int, n: int) -> Determinant:
    """Give the determinant of a mask."""
    return Determinant(*(tuple(p for p in range(n) if mask >> s + p & 1) for s in (0, n)))


def unpack(masks: Masks, bits: int) -> NDArray[np.bool_]:
    """Give each mask's lowest bits as a row."""
    check_mask_size(-(-bits // 2))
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
    """Give ‖Σ matrix[p, q] a†_pσ a_qσ |state⟩‖²."""
    return float((apply_one_body(matrix[None], masks, state)[1] ** 2).sum())


def apply_one_body(matrices: Array, masks: Masks, state: Array) -> tuple[Masks, Array]:
    """Give the determinants of Σ matrix[p, q] a†_pσ a_qσ |state⟩, and a column for each matrix."""
    n = matrices.shape[-1]
    targets, signs, i, a = _move_one(masks, n)
    reached, rows = np.unique(np.column_stack([masks, targets]), return_inverse=True)
    own = np.tile(np.diagonal(matrices, axis1=1, axis2=2), 2) @ unpack(masks, 2 * n).T
    terms = (
        np.concatenate([own[..., None], signs * matrices[:, a % n, i % n]], axis=2) * state[:, None]
    )
    return reached, np.transpose([np.bincount(rows.ravel(), each.ravel()) for each in terms])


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


def configurations_of(masks: Masks, n: int) -> Masks:
    """Name the configuration of each determinant."""
    check_mask_size(n)
    beta, alpha = np.divmod(masks, np.uint64(1 << n))
    return alpha & beta | (alpha ^ beta) << np.uint64(n)


def count_determinants(configurations: Masks, n: int, multiplicity: int) -> NDArray[np.int64]:
    """Count each configuration's determinants with S_z = S."""
    sizes = [math.comb(k, max(k - multiplicity + 1, 0) // 2) for k in range(n + 1)]
    return np.array(sizes)[np.bitwise_count(configurations >> np.uint64(n))]


@lru_cache(maxsize=20_000)
def expand(configuration: int, n: int, multiplicity: int) -> tuple[Masks, Array]:
    """Give a configuration's determinants with S_z = S, and a column for each state of spin S."""
    singly, doubly = divmod(configuration, 1 << n)
    shells = np.array([1 << p for p in range(n) if singly >> p & 1], dtype=np.uint64)
    down, functions = _couple(len(shells), multiplicity)
    beta = down @ shells + np.uint64(doubly)
    alpha = beta ^ np.uint64(singly)
    # Spin functions take the electrons orbital by orbital, and determinants the alpha ones first.
    below = (np.uint64(1) << np.arange(n, dtype=np.uint64)) - np.uint64(1)
    swaps = np.bitwise_count(beta[:, None] & below) * (alpha[:, None] & below + np.uint64(1) > 0)
    signs = (-1.0) ** swaps.sum(axis=1)
    return alpha | beta << np.uint64(n), signs[:, None] * functions


@cache
def _couple(shells: int, multiplicity: int) -> tuple[Masks, Array]:
    """List the ways to turn spins down to S_z = S, and their combinations that have spin S."""
    ways = [frozenset(way) for way in combinations(range(shells), (shells - multiplicity + 1) // 2)]
    down = np.array([[p in way for p in range(shells)] for way in ways], dtype=np.uint64)
    # S² is a constant plus the exchanges of unlike spins, and S = S_z is its lowest eigenvalue.
    exchanges = np.array([[len(a - b) == 1 for a in ways] for b in ways], dtype=float)
    values, vectors = np.linalg.eigh(exchanges)
    return down, vectors[:, values < values[0] + 0.5]


def name_sectors(masks: Masks, labels: Masks) -> Masks:
    """Give each determinant the XOR of its electrons' labels, which names its symmetry sector."""
    return np.bitwise_xor.reduce(unpack(masks, 2 * len(labels)) * np.tile(labels, 2), axis=1)


def rank(weights: Array, decimals: int = DECIMALS) -> NDArray[np.intp]:
    """Order from the largest weight, so that rounding does not break ties."""
    return np.argsort(-weights.round(decimals), kind="stable")
