"""Spin multiplets, coupled one orbital at a time as in a genealogical CSF.

Spins are doubled, so that they are whole numbers, and the members of a multiplet come by falling
S_z. An orbital's four states are empty, alpha, beta and both.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chem_qpe.chemistry.mean_field import Array

# The electrons and the spin of each multiplet of the orbitals before a bond, as [multiplet, 2].
Labels = NDArray[np.int_]
# What an orbital can add to those: Shavitt's four steps.
STEPS = np.array([[0, 0], [1, 1], [1, -1], [2, 0]])


@cache
def clebsch_gordan(first: int, second: int, total: int) -> Array:
    """Give ⟨first m, second n | total k⟩ as [m, n, k], by Racah's formula."""
    table = np.zeros((first + 1, second + 1, max(total + 1, 0)))
    lost, odd = divmod(first + second - total, 2)
    if odd or not 0 <= lost <= min(first, second):
        return table
    comb = math.comb
    scale = comb(first, lost) * comb(second, lost) / comb(total + lost + 1, lost)
    for m, n in np.ndindex(first + 1, second + 1):
        if 0 <= (k := m + n - lost) <= total:
            terms = (
                (-1) ** z * comb(lost, z) * comb(first - lost, m - z) * comb(second - lost, rest)
                for z in range(min(lost, m) + 1)
                if (rest := second - n - z) >= 0
            )
            norm = comb(first, m) * comb(second, n) * comb(total, k)
            table[m, n, k] = sum(terms) * math.sqrt(scale / norm)
    return table


@cache
def couple(spin: int, step: int) -> Array:
    """Give the multiplet that a step leads to, as [old member, orbital's state, new member]."""
    electrons, change = STEPS[step].tolist()
    states = (slice(0, 1), slice(1, 3), slice(3, 4))[electrons]
    table = np.zeros((spin + 1, 4, spin + change + 1))
    table[:, states] = clebsch_gordan(spin, electrons % 2, spin + change)
    return table


class SpinAdapted(NamedTuple):
    """An MPS over genealogical CSFs.

    Attributes:
        tensors: Each is [multiplet, step, multiplet], and their product is a CSF's coefficient.
        bonds: The labels at every bond, from the vacuum to the whole state.
    """

    tensors: list[Array]
    bonds: list[Labels]


def expand(state: SpinAdapted) -> list[Array]:
    """Write out the tensors of the state's member with S_z = S."""
    tensors, bonds = state
    expanded = []
    for tensor, left, right in zip(tensors, bonds, bonds[1:], strict=False):
        rows, columns = (np.append(0, np.cumsum(bond[:, 1] + 1)) for bond in (left, right))
        whole = np.zeros((rows[-1], 4, columns[-1]))
        for a, step, b in np.argwhere(tensor).tolist():
            block = tensor[a, step, b] * couple(int(left[a, 1]), step)
            whole[rows[a] : rows[a + 1], :, columns[b] : columns[b + 1]] += block
        expanded.append(whole)
    return [*expanded[:-1], expanded[-1][..., :1]]
