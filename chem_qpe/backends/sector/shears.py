"""An orbital rotation as one shear for each orbital, acting on the strings of one spin.

The shear of orbital k turns a†_k into a†_k + Σ_p t_p a†_p. It adds to each string that lacks k a
sum of strings that have k, and so works in place. That takes two thirds of the multiplications of
Givens rotations, and far fewer writes.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyscf.fci import cistring

from chem_qpe.backends.sector.vectors import FACTOR_BITS, compile_cached
from chem_qpe.circuits.gates import Amplitudes

Indices = NDArray[np.uint32]
Integers = NDArray[np.int64]


class Strings(NamedTuple):
    """The ways to fill the orbitals with the electrons of one spin, in PySCF's order.

    Attributes:
        masks: Each string, with a bit for each orbital.
        filled: The orbitals of each string.
        changed: How many of those, from the lowest on, reach to the last that differs from the
            string before.
        targets: For each orbital k, the strings that lack it.
        terms: For each of those and each of its orbitals p, the string with k in place of p. It is
            a term of `add_lanes`, whose factor is p, or p + the orbitals if the sign changes.
    """

    masks: Integers
    filled: Indices
    changed: Indices
    targets: Indices
    terms: Indices


@cache
def list_strings(orbitals: int, electrons: int) -> Strings:
    """Give the strings of so many electrons."""
    masks = cistring.make_strings(range(orbitals), electrons)
    filled = np.nonzero(masks[:, None] >> np.arange(orbitals) & 1)[1].reshape(len(masks), electrons)
    targets = np.empty((orbitals, math.comb(orbitals - 1, electrons)), np.uint32)
    terms = np.empty((*targets.shape, electrons), np.uint32)
    for k in range(orbitals):
        targets[k] = np.flatnonzero(masks >> k & 1 == 0)
        p = filled[targets[k]]
        others = np.searchsorted(masks, masks[targets[k], None] ^ 1 << p ^ 1 << k)
        passed = np.arange(electrons) + (p < k).sum(axis=1, keepdims=True) + (p < k)
        terms[k] = others << FACTOR_BITS | p + orbitals * (passed % 2)
    changed = np.logical_or.accumulate(np.diff(filled[:, ::-1], axis=0, prepend=-1), 1).sum(axis=1)
    return Strings(masks, filled.astype(np.uint32), changed.astype(np.uint32), targets, terms)


@compile_cached
def decompose(rotations: Amplitudes) -> tuple[Integers, Amplitudes, Integers, Amplitudes]:
    """Give each rotation W as shears, after which orbital origins[q] becomes scales[q] × q.

    The shears come in turn, as their orbitals k and their factors t[p]. They are the steps of a
    Gauss-Jordan elimination of W†, and complete pivoting keeps their factors near 1 or below.
    """
    count, n, _ = rotations.shape
    pivots, origins = np.empty((count, n), np.int64), np.empty((count, n), np.int64)
    shears, scales = np.zeros_like(rotations), np.empty((count, n), np.complex128)
    for i in range(count):
        left, is_free = rotations[i].T.conjugate().copy(), np.ones(n, np.bool_)
        for step in range(n):
            largest, k, q = 0.0, 0, 0
            for row in range(n):
                for column in range(n if is_free[row] else 0):
                    if abs(left[row, column]) > largest:
                        largest, k, q = abs(left[row, column]), row, column
            is_free[k], pivots[i, step], origins[i, q], scales[i, q] = False, k, k, 1 / left[k, q]
            for p in range(n):
                if p != k:
                    shears[i, step, p] = -left[p, q] * scales[i, q]
                    for column in range(n):
                        left[p, column] += shears[i, step, p] * left[k, column]
    return pivots, shears, origins, scales


@compile_cached
def permute(strings: Strings, origins: Integers, scales: Amplitudes) -> tuple[Indices, Amplitudes]:
    """Give the string that each one comes from in that last step, and its factor."""
    shape = len(origins), len(strings.masks)
    sources, factors = np.empty(shape, np.uint32), np.ones(shape, np.complex128)
    for i in range(shape[0]):
        for string, filled in enumerate(strings.filled):
            mask = 0
            for electron, q in enumerate(filled):
                mask |= 1 << origins[i, q]
                factors[i, string] *= scales[i, q]
                for earlier in range(electron):
                    if origins[i, filled[earlier]] > origins[i, q]:
                        factors[i, string] *= -1
            sources[i, string] = np.searchsorted(strings.masks, mask)
    return sources, factors
