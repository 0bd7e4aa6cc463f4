"""What a run needs of a start state, in whatever form that is held."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace, Masks
from chem_qpe.chemistry.integrals import symmetrize
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.symmetry import PointGroup

# A name, {"singlet" or "triplet": [i, a]}, {"determinants": {letters: coefficient}} or
# {"dmrg": bond dimension}. A record may also hold {"mps": tensors} or {"gates": gates}.
ReferenceSpec = str | dict[str, Any]


class Moments(NamedTuple):
    """⟨ref|H|ref⟩ and ⟨ref|(H − mean)²|ref⟩."""

    mean: float
    variance: float


class Densities(NamedTuple):
    """The parts of a state's one- and two-particle density matrices that real integrals see.

    Attributes:
        one: Σ_σ ⟨a†_pσ a_qσ⟩, flat.
        two: Σ_στ ⟨a†_pσ a†_rτ a_sτ a_qσ⟩, averaged over the eight forms of (pq|rs), for p ≤ q and
            r ≤ s, flat.
    """

    one: list[float]
    two: list[float]

    @classmethod
    def pack(cls, one: Array, two: Array) -> Self:
        """Take them as [p, q] and [p, q, r, s]."""
        p, q = np.triu_indices(len(one))
        return cls(one.ravel().tolist(), symmetrize(two)[p, q][:, p, q].ravel().tolist())

    def expect(self, operator: ActiveSpace) -> float:
        """Give the state's mean of any operator of this form."""
        p, q = np.triu_indices(operator.orbitals)
        copies = np.where(p == q, 1, 2)
        two_body = operator.two_body[p, q][:, p, q] * np.outer(copies, copies) / 2
        return (
            operator.constant + operator.one_body.ravel() @ self.one + two_body.ravel() @ self.two
        )


class Reference(ABC):
    """A normalised state with fixed numbers of alpha and beta electrons. It is hashable.

    Its amplitudes are real, unless a caller's circuit prepares it. Each kind also registers its
    gates with `circuits.preparation.prepare_reference`.

    Attributes:
        tapers: Whether it can be prepared on tapered qubits.
        densities: Those of a better state that this one was cut from, if they are known.
    """

    orbitals: int
    tapers: ClassVar[bool] = True
    densities: Densities | None = None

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
        """Give the mean and the variance of the energy, at a bounded cost."""

    @abstractmethod
    def spell(self) -> ReferenceSpec:
        """Write the state in full, as a record stores it."""

    @abstractmethod
    def describe(self) -> str:
        """Give a few characters for the report."""

    @abstractmethod
    def fingerprint(self) -> str:
        """Give text to seed its shots from, which rounding on another machine does not change."""
