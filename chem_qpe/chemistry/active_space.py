"""What chemistry hands on: active-space integrals, and states to start from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chem_qpe.chemistry.state_request import StateRequest
from chem_qpe.chemistry.symmetry import PointGroup

if TYPE_CHECKING:
    from pyscf import gto

# Determinants as bits: p for the alpha spin orbital p, and n + p for the beta one.
Masks = NDArray[np.uint64]
# In hartree: how closely our Hamiltonian must give back the energy that its source reports.
_ENERGY_AGREEMENT = 1e-6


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
class MolecularOrbitals:
    """The orbitals of an active space, as orthonormal columns over its molecule's basis functions.

    Attributes:
        mole: The molecule, with the group and axes that name its irreps.
        core: The doubly occupied orbitals that are left out of it.
        active: Its own, in the order and with the signs of its integrals.
        hcore: The one-electron Hamiltonian, which may hold X2C or a caller's field.
        repulsion: That of the nuclei.
    """

    mole: "gto.Mole"
    core: NDArray[np.float64]
    active: NDArray[np.float64]
    hcore: NDArray[np.float64]
    repulsion: float


class ExpectedState(NamedTuple):
    """A state that a cheap method, over more orbitals than the active ones, finds to be wanted.

    Attributes:
        height: Its energy above that method's lowest state of its spin.
        outside: Whether it moves an electron into or out of the active space.
    """

    method: str
    multiplicity: int
    symmetry: str | None
    height: float
    outside: bool = False


@dataclass(frozen=True, eq=False)
class ActiveSpace:
    """H = constant + Σ h_pq a†_pσ a_qσ + ½ Σ (pq|rs) a†_pσ a†_rτ a_sτ a_qσ, in real orbitals.

    Attributes:
        constant: Nuclear repulsion plus the energy of the inactive electrons.
        one_body: h[p, q].
        two_body: (pq|rs) as [p, q, r, s], in chemists' order, with eightfold symmetry.
        hartree_fock: The Hartree-Fock determinant.
        warnings: What the user should know about how these integrals came about.
        molecular_orbitals: The molecule and its orbitals, unless only integrals were given.
        group: The molecule's point group, if there is a molecule.
        requests: The states that the object or file was set up to find.
        expected: The states that the list should have, to check it against.
        failure: Why these orbitals cannot support a converged run, if they cannot.
        scf_orbitals: Whether an SCF gave these orbitals and their occupation.
        refitted: Whether the orbitals or the determinant are no longer those that were read.
    """

    constant: float
    one_body: NDArray[np.float64]
    two_body: NDArray[np.float64]
    hartree_fock: Determinant
    warnings: tuple[str, ...] = ()
    molecular_orbitals: MolecularOrbitals | None = None
    group: PointGroup | None = None
    requests: tuple[StateRequest, ...] = ()
    expected: tuple[ExpectedState, ...] = ()
    failure: str | None = None
    scf_orbitals: bool = False
    refitted: bool = False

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
        """That of the Hartree-Fock determinant."""
        return len(self.hartree_fock.alpha) - len(self.hartree_fock.beta) + 1

    def noting(self, notes: tuple[str, ...]) -> "ActiveSpace":
        """Give the space with these warnings ahead of its own."""
        return replace(self, warnings=notes + self.warnings)


@dataclass(frozen=True, eq=False)
class CIRoot:
    """One root of the selected CI.

    Attributes:
        sector: Its multiplicity, and a label that H conserves.
        rank: Its place in that sector, from 0.
        energy: An upper bound on the energy of the state of that rank.
        correction: About how far below that the state lies, as a negative number.
        quality: About how much the reference overlaps the state.
        last: Whether the sector has further roots that were not worked out.
        requests: The indices of the requests that it could serve.
        masks, vector: The whole root, of which the reference is a part.
        missing: About how much of the state that root lacks.
    """

    sector: tuple[int, int]
    rank: int
    energy: float
    correction: float
    reference: Reference
    quality: float
    last: bool
    requests: frozenset[int]
    masks: Masks = field(default_factory=lambda: np.empty(0, np.uint64))
    vector: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    missing: float = 0.0

    @property
    def multiplicity(self) -> int:
        """2S + 1."""
        return self.sector[0]

    @property
    def corrected_energy(self) -> float:
        """The energy with its second-order correction."""
        return self.energy + self.correction


class Size(NamedTuple):
    """The size of an active space, which is known before its integrals are."""

    label: str
    orbitals: int
    alpha: int
    beta: int


# Called before any costly work; raises InputError to refuse.
SizeCheck = Callable[[Size], None]


def warn_of_energy(
    ours: float, reported: float | None, source: str, tolerance: float = _ENERGY_AGREEMENT
) -> tuple[str, ...]:
    """Warn if a calculation's own state has another energy under the Hamiltonian that we read."""
    if not reported or abs(ours - reported) <= tolerance:
        return ()
    return (
        f"The {source} reported {reported:.6f} Ha, and its state has {ours:.6f} Ha under the "
        "Hamiltonian that is used. Either it was changed after its run, or its energy holds a "
        "term that is not in its integrals, and that term is left out.",
    )


def choose_lowest(
    roots: Sequence[CIRoot], requests: Sequence[StateRequest], width: float = -1
) -> list[CIRoot]:
    """Give the first roots for each request, and any up to `width` above the last of them."""
    chosen = set()
    for index, request in enumerate(requests):
        serving = [root for root in roots if index in root.requests]
        if lowest := serving[: request.count]:
            chosen |= {
                *lowest,
                *(g for g in serving if g.corrected_energy <= lowest[-1].corrected_energy + width),
            }
    return [root for root in roots if root in chosen]


def to_masks(reference: Reference, orbitals: int) -> Masks:
    """Give the determinants of a reference as masks."""
    masks = [
        sum(1 << p for p in alpha) | sum(1 << (orbitals + p) for p in beta)
        for alpha, beta in reference.determinants
    ]
    return np.array(masks, dtype=np.uint64)


def from_mask(mask: int, orbitals: int) -> Determinant:
    """Give the determinant of a mask."""
    alpha, beta = (tuple(p for p in range(orbitals) if mask >> s + p & 1) for s in (0, orbitals))
    return Determinant(alpha, beta)
