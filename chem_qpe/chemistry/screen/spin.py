"""Spin-adapted combinations of determinants.

A configuration is a set of determinants with the same doubly and singly occupied orbitals. It is
named by a mask with the first in its low n bits and the second in the next n.
"""

import math
from collections import defaultdict
from functools import cache, lru_cache
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.space import Masks, Reference, to_masks

# The variance of S² that rounding leaves in a state of one spin.
_SPIN_VARIANCE = 1e-9


def configurations_of(masks: Masks, n: int) -> Masks:
    """Name the configuration of each determinant."""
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


def find_multiplicity(reference: Reference, n: int) -> int | None:
    """Give a state's 2S + 1, or None if it has no one spin: S_−S_+ must map it to a multiple."""

    def turn(state: dict[int, float], source: int, target: int) -> dict[int, float]:
        image: dict[int, float] = defaultdict(float)
        for (mask, amplitude), p in product(state.items(), range(n)):
            emptied, filled = 1 << source + p, 1 << target + p
            if mask & emptied and not mask & filled:
                passed = (mask ^ emptied) & ((emptied - 1) ^ (filled - 1))
                image[mask ^ emptied ^ filled] += amplitude * (-1) ** passed.bit_count()
        return image

    state = dict(zip(to_masks(reference, n).tolist(), reference.coefficients, strict=True))
    image = turn(turn(state, n, 0), 0, n)
    mean = sum(amplitude * state.get(mask, 0) for mask, amplitude in image.items())
    if sum(amplitude**2 for amplitude in image.values()) - mean**2 > _SPIN_VARIANCE:
        return None
    alpha, beta = map(len, reference.determinants[0])
    return round(math.sqrt((alpha - beta + 1) ** 2 + 4 * mean))


@cache
def _couple(shells: int, multiplicity: int) -> tuple[Masks, Array]:
    """List the ways to turn spins down to S_z = S, and their combinations that have spin S."""
    ways = [frozenset(way) for way in combinations(range(shells), (shells - multiplicity + 1) // 2)]
    down = np.array([[p in way for p in range(shells)] for way in ways], dtype=np.uint64)
    # S² is a constant plus the exchanges of unlike spins, and S = S_z is its lowest eigenvalue.
    exchanges = np.array([[len(a - b) == 1 for a in ways] for b in ways], dtype=float)
    values, vectors = np.linalg.eigh(exchanges)
    return down, vectors[:, values < values[0] + 0.5]
