"""The Hamiltonian of an active space, and the orbitals that it is written in."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chem_qpe.chemistry.symmetry import PointGroup

if TYPE_CHECKING:
    from pyscf import gto

# Determinants as bits: p for the alpha spin orbital p, and n + p for the beta one.
Masks = NDArray[np.uint64]


class Determinant(NamedTuple):
    """The state Π_{p in alpha} a†_{pα} Π_{q in beta} a†_{qβ} |vacuum⟩.

    Both tuples rise, count active orbitals from 0, and give the operators from left to right.
    """

    alpha: tuple[int, ...]
    beta: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class MolecularOrbitals:
    """The orbitals of an active space, as orthonormal columns over its molecule's basis functions.

    Attributes:
        mole: The molecule, with the group and axes that name its irreps.
        core: The doubly occupied orbitals outside the active space.
        active: The active orbitals, in the order and with the signs that the integrals use.
        hcore: The one-electron Hamiltonian, which may hold X2C or a caller's field.
        repulsion: The repulsion energy of the nuclei.
        span: All the orbitals that the calculation had, if they do not fill the basis.
    """

    mole: "gto.Mole"
    core: NDArray[np.float64]
    active: NDArray[np.float64]
    hcore: NDArray[np.float64]
    repulsion: float
    span: NDArray[np.float64] | None = None


@dataclass(frozen=True, eq=False)
class ActiveSpace:
    """H = constant + Σ h_pq a†_pσ a_qσ + ½ Σ (pq|rs) a†_pσ a†_rτ a_sτ a_qσ, in real orbitals.

    Attributes:
        constant: Nuclear repulsion plus the energy of the inactive electrons.
        one_body: h[p, q].
        two_body: (pq|rs) as [p, q, r, s], in chemists' order, with eightfold symmetry.
        hartree_fock: The Hartree-Fock determinant.
        molecular_orbitals: The molecule and its orbitals, unless only integrals were given.
        group: The molecule's point group, if there is a molecule.
    """

    constant: float
    one_body: NDArray[np.float64]
    two_body: NDArray[np.float64]
    hartree_fock: Determinant
    molecular_orbitals: MolecularOrbitals | None = None
    group: PointGroup | None = None

    @property
    def orbitals(self) -> int:
        """The number of active spatial orbitals."""
        return len(self.one_body)

    @property
    def electrons(self) -> int:
        """The number of active electrons."""
        return sum(map(len, self.hartree_fock))

    @property
    def multiplicity(self) -> int:
        """The multiplicity of the Hartree-Fock determinant."""
        return len(self.hartree_fock.alpha) - len(self.hartree_fock.beta) + 1


class Size(NamedTuple):
    """The size of an active space, which is known before its integrals are."""

    label: str
    orbitals: int
    alpha: int
    beta: int


# Called before any costly work; raises InputError to refuse.
SizeCheck = Callable[[Size], None]
