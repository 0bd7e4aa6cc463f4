"""What chemistry hands on: active-space integrals and a reference state."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Determinant(NamedTuple):
    """The state Π_{p in alpha} a†_{pα} Π_{q in beta} a†_{qβ} |vacuum⟩.

    Both tuples rise, count active orbitals from 0, and give the operators from left to right.
    """

    alpha: tuple[int, ...]
    beta: tuple[int, ...]


@dataclass(frozen=True)
class Reference:
    """The state Σ_i coefficients[i] |determinants[i]⟩: real, normalised, of one N and S_z."""

    determinants: tuple[Determinant, ...]
    coefficients: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class ActiveSpace:
    """H = constant + Σ h_pq a†_pσ a_qσ + ½ Σ (pq|rs) a†_pσ a†_rτ a_sτ a_qσ, in real orbitals.

    Attributes:
        constant: Nuclear repulsion plus the energy of the inactive electrons.
        one_body: h[p, q].
        two_body: (pq|rs) as [p, q, r, s], in chemists' order, with eightfold symmetry.
        hartree_fock: The Hartree-Fock determinant.
        warnings: What the user should know about how these integrals came about.
    """

    constant: float
    one_body: NDArray[np.float64]
    two_body: NDArray[np.float64]
    hartree_fock: Determinant
    warnings: tuple[str, ...] = ()

    @property
    def orbitals(self) -> int:
        """The number of active spatial orbitals."""
        return len(self.one_body)


class Size(NamedTuple):
    """The size of an active space, which is known before its integrals are."""

    label: str
    orbitals: int
    alpha: int
    beta: int


# Called before any costly work; raises InputError to refuse.
SizeCheck = Callable[[Size], None]
