"""A reference that is held as a few determinants and their coefficients.

A determinant is written with one letter for each active orbital: 2, a (alpha), b (beta) or 0.
Its sign is that of `Determinant`: all alpha creation operators to the left of all beta ones, each
in rising order. PySCF's CI vectors follow the same convention. An open-shell singlet is thus
ab + ba, and the triplet with S_z = 0 is ab − ba.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace, Determinant, Masks
from chem_qpe.chemistry.mean_field import (
    Array,
    Occupations,
    find_determinant_moments,
    to_occupations,
)
from chem_qpe.chemistry.start_states.determinants import diagonal, excite, from_mask, rank, to_masks
from chem_qpe.chemistry.start_states.reference import Moments, Reference, ReferenceSpec
from chem_qpe.chemistry.symmetry import PointGroup

# The variance of S² that rounding leaves in a state of one spin.
_SPIN_VARIANCE = 1e-9
# The excitations of so many determinants take some hundreds of megabytes in 32 orbitals.
_EXCITED_AT_ONCE = 32


@dataclass(frozen=True)
class DeterminantList(Reference):
    """The state Σ_i coefficients[i] |determinants[i]⟩."""

    orbitals: int
    determinants: tuple[Determinant, ...]
    coefficients: tuple[float, ...] = (1.0,)

    @classmethod
    def from_vector(cls, orbitals: int, masks: Masks, vector: Array) -> Self:
        """Normalise the amplitudes of these determinants, and list the largest first."""
        order = rank(np.abs(vector), 9)
        chosen = tuple(from_mask(mask, orbitals) for mask in masks[order].tolist())
        return cls(orbitals, chosen, tuple((vector[order] / np.linalg.norm(vector)).tolist()))

    @cached_property
    def masks(self) -> Masks:
        """The determinants as bit masks."""
        return to_masks(self.determinants, self.orbitals)

    @property
    def bits(self) -> list[int]:
        """The same masks as Python's integers, which hold any number of orbitals."""
        n = self.orbitals
        return [sum(1 << p for p in (*a, *(n + q for q in b))) for a, b in self.determinants]

    @property
    def electrons(self) -> tuple[int, int]:
        return len(self.determinants[0].alpha), len(self.determinants[0].beta)

    @property
    def occupations(self) -> Array:
        return np.square(self.coefficients) @ self._list_occupations()

    @property
    def multiplicity(self) -> int | None:
        """2S + 1, if the state is an eigenvector of S_−S_+, whose value is S(S+1) − M(M+1)."""
        n, (alpha, beta) = self.orbitals, self.electrons

        def turn(state: dict[int, float], source: int, target: int) -> dict[int, float]:
            image: dict[int, float] = defaultdict(float)
            for (mask, amplitude), p in itertools.product(state.items(), range(n)):
                emptied, filled = 1 << source + p, 1 << target + p
                if mask & emptied and not mask & filled:
                    passed = (mask ^ emptied) & ((emptied - 1) ^ (filled - 1))
                    image[mask ^ emptied ^ filled] += amplitude * (-1) ** passed.bit_count()
            return image

        state = dict(zip(self.bits, self.coefficients, strict=True))
        image = turn(turn(state, n, 0), 0, n)
        mean = sum(amplitude * state.get(mask, 0) for mask, amplitude in image.items())
        if sum(amplitude**2 for amplitude in image.values()) - mean**2 > _SPIN_VARIANCE:
            return None
        return round(math.sqrt((alpha - beta + 1) ** 2 + 4 * mean))

    def name_symmetry(self, group: PointGroup | None) -> str | None:
        return group.name_state(self._list_occupations()) if group else None

    def list_flips(self) -> list[int]:
        return (self.masks[1:] ^ self.masks[0]).tolist()

    def list_leading(self, count: int) -> tuple[Masks, Array]:
        kept = rank(np.square(self.coefficients))[:count]
        return self.masks[kept], np.array(self.coefficients)[kept]

    def find_amplitudes(self, masks: Masks) -> Array:
        rising = np.argsort(self.masks)
        nearest = rising.take(np.searchsorted(self.masks[rising], masks), mode="clip")
        return np.array(self.coefficients)[nearest] * (self.masks[nearest] == masks)

    def to_ci_vector(self) -> Array:
        """PySCF orders the operators of a string the other way, which is one sign for them all."""
        state = np.zeros([math.comb(self.orbitals, count) for count in self.electrons])
        for determinant, coefficient in zip(self.determinants, self.coefficients, strict=True):
            address = (sum(map(math.comb, spin, itertools.count(1))) for spin in determinant)
            state[*address] = coefficient
        return state

    def overlap(self, other: Reference) -> float:
        return float(other.find_amplitudes(self.masks).real @ self.coefficients)

    def find_moments(self, space: ActiveSpace) -> Moments:
        if len(self.determinants) == 1:
            return Moments(*find_determinant_moments(space, self.determinants[0]))
        own = np.array(self.coefficients)
        reached, image = self.masks, (diagonal(space, self.masks) - space.constant) * own
        for rows in np.array_split(np.arange(len(own)), -(-len(own) // _EXCITED_AT_ONCE)):
            targets, elements = excite(space, self.masks[rows])
            reached, index = np.unique(np.append(reached, targets), return_inverse=True)
            image = np.bincount(index, np.append(image, elements * own[rows, None]))
        start = self.find_amplitudes(reached)
        mean = float(start @ image)
        return Moments(space.constant + mean, float(((image - mean * start) ** 2).sum()))

    def spell(self) -> ReferenceSpec:
        names = (to_letters(determinant, self.orbitals) for determinant in self.determinants)
        return {"determinants": dict(zip(names, self.coefficients, strict=True))}

    def describe(self) -> str:
        leading = self.determinants[rank(np.abs(self.coefficients), 9)[0]]
        others = len(self.determinants) - 1
        return to_letters(leading, self.orbitals) + (f" + {others} more" if others else "")

    def fingerprint(self) -> str:
        return f"{self.determinants}{np.round(self.coefficients, 3) + 0}"

    def _list_occupations(self) -> Occupations:
        return np.array([to_occupations(each, self.orbitals) for each in self.determinants])


def to_letters(determinant: Determinant, orbitals: int) -> str:
    """Write a determinant as in '2ab0'."""
    alpha, beta = determinant
    return "".join("0ab2"[(p in alpha) + 2 * (p in beta)] for p in range(orbitals))


def from_letters(letters: str) -> Determinant:
    """Read a determinant that is written as in '2ab0'."""
    alpha, beta = (tuple(p for p, x in enumerate(letters) if x in ("2", spin)) for spin in "ab")
    return Determinant(alpha, beta)
