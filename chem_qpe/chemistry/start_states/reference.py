"""What a run needs of a start state, in whatever form that is held."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from chem_qpe.chemistry.active_space import ActiveSpace, Masks
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.symmetry import PointGroup

# A name, {"singlet" or "triplet": [i, a]}, or {"determinants": {letters: coefficient}}.
ReferenceSpec = str | dict[str, Any]


class Moments(NamedTuple):
    """⟨ref|H|ref⟩ and ⟨ref|(H − mean)²|ref⟩."""

    mean: float
    variance: float


class Reference(ABC):
    """A real, normalised state with fixed numbers of alpha and beta electrons. It is hashable.

    Each kind also registers its gates with `circuits.preparation.prepare_reference`.
    """

    orbitals: int

    @property
    @abstractmethod
    def electrons(self) -> tuple[int, int]:
        """The numbers of alpha and beta electrons."""

    @property
    @abstractmethod
    def occupations(self) -> Array:
        """The mean number of electrons in each orbital."""

    @property
    @abstractmethod
    def multiplicity(self) -> int | None:
        """2S + 1, or None if the state mixes spins."""

    @abstractmethod
    def name_symmetry(self, group: PointGroup | None) -> str | None:
        """Give the state's irrep, if it has one for certain."""

    @abstractmethod
    def list_flips(self) -> list[int]:
        """List masks whose sums, modulo 2, lead from any of its determinants to every other."""

    @abstractmethod
    def list_leading(self, count: int) -> tuple[Masks, Array]:
        """Give up to `count` determinants and their amplitudes, from the largest."""

    @abstractmethod
    def find_amplitudes(self, masks: Masks) -> Array:
        """Give ⟨d|ref⟩ for each determinant d."""

    @abstractmethod
    def to_ci_vector(self) -> Array:
        """Give all amplitudes, as PySCF's matrix of alpha strings by beta strings."""

    @abstractmethod
    def overlap(self, other: "Reference") -> float:
        """Give ⟨self|other⟩."""

    @abstractmethod
    def find_moments(self, space: ActiveSpace) -> Moments:
        """Give the mean and the variance of the energy, in polynomial time."""

    @abstractmethod
    def spell(self) -> ReferenceSpec:
        """Write the state in full, as a record stores it."""

    @abstractmethod
    def describe(self) -> str:
        """Give a few characters for the report."""

    @abstractmethod
    def fingerprint(self) -> str:
        """Give text to seed its shots from, which rounding on another machine does not change."""
