"""The classical pictures of a reference's states, from which a plan predicts errors and costs."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.mean_field import Array, Occupations, build_fock, to_occupations
from chem_qpe.chemistry.start_states.coupled_cluster import ClusterState, solve_cluster
from chem_qpe.chemistry.start_states.determinant_list import DeterminantList
from chem_qpe.chemistry.start_states.determinants import MAX_MASK_ORBITALS, from_mask, rank
from chem_qpe.chemistry.start_states.expected_states import ExpectedStates, expect_states
from chem_qpe.chemistry.start_states.reference import Reference
from chem_qpe.circuits.formulas.factorized import FactorizedHamiltonian
from chem_qpe.circuits.hamiltonian import LEADING_DETERMINANTS
from chem_qpe.qpe.planning.couplings import (
    SCATTER_SHARE,
    SHIFT_MARGIN,
    allow_for_fit,
    couple_layers,
)

# So many double excitations stand for all of them: the strongest, and as many others at random.
_DOUBLES = 8000


class ExpectedPeaks(NamedTuple):
    """The energies and overlaps of a reference's peaks. Their overlaps may add to less than 1.

    Attributes:
        energies: None for one peak whose energy is left open.
        source: Where they come from, in words.
        exact: Whether that method holds nearly all of the state.
    """

    energies: Array | None
    overlaps: Array
    source: str
    exact: bool = False


class Predictor(ABC):
    """What a plan needs to know of the states that a reference overlaps."""

    def __init__(self, space: ActiveSpace, reference: Reference, min_overlap: float) -> None:
        self._space, self._reference, self._min_overlap = space, reference, min_overlap

    @property
    @abstractmethod
    def occupations(self) -> Occupations:
        """Those of the reference's leading determinant, at which a fit's mean field is exact."""

    @abstractmethod
    def couple_layers(self, fitted: FactorizedHamiltonian) -> tuple[Array, Array]:
        """Give the layers' couplings as [state, other, layer], and their gaps as [state, other]."""

    @abstractmethod
    def allow_for_fit(self, residual: ActiveSpace) -> float:
        """Give the error to allow for a factorization."""

    @abstractmethod
    def list_leading(self) -> Iterator[Reference]:
        """Yield the expected states, cut to their largest determinants."""

    @abstractmethod
    def list_peaks(self) -> ExpectedPeaks:
        """Give the spectrum to expect."""

    @abstractmethod
    def describe(self) -> str:
        """Say how the error of a factorization is judged, and how far that can be trusted."""


def make_predictor(space: ActiveSpace, reference: Reference, min_overlap: float) -> Predictor:
    """Take the small CI as far as it reaches."""
    kind = _Cluster if space.orbitals > MAX_MASK_ORBITALS else _SmallCI
    return kind(space, reference, min_overlap)


class _SmallCI(Predictor):
    # The CI counts as exact if perturbation theory adds less than this weight to its states.
    EXACT = 0.02

    @cached_property
    def _expected(self) -> ExpectedStates:
        return expect_states(self._space, self._reference, self._min_overlap)

    @property
    def _missing(self) -> float:
        return float((self._expected.solution.leaks[:, 0] ** 2).sum())

    @property
    def occupations(self) -> Occupations:
        n = self._space.orbitals
        return to_occupations(from_mask(self._reference.list_leading(1)[0].item(), n), n)

    def couple_layers(self, fitted: FactorizedHamiltonian) -> tuple[Array, Array]:
        return couple_layers(fitted, self._expected), self._expected.gaps.T

    def allow_for_fit(self, residual: ActiveSpace) -> float:
        return allow_for_fit(residual, self._expected)

    def list_leading(self) -> Iterator[Reference]:
        return iter(self._expected.list_leading(LEADING_DETERMINANTS))

    def list_peaks(self) -> ExpectedPeaks:
        """What a state lacks lowers its overlap exponentially, as for fragments far apart."""
        expected, masks = self._expected, self._expected.solution.masks
        overlaps = np.abs(self._reference.find_amplitudes(masks) @ expected.basis) ** 2
        source = f"a CI of {len(masks):,} determinants around the reference"
        if self._missing < self.EXACT and overlaps.sum() > 1 - self.EXACT:
            return ExpectedPeaks(expected.levels, overlaps, source, exact=True)
        strongest = overlaps.max(keepdims=True) * np.exp(-self._missing)
        return ExpectedPeaks(None, strongest, f"{source}, with perturbation theory")

    def describe(self) -> str:
        if self._expected.densities:
            return "the density matrices of the DMRG state, which hold as far as that has converged"
        trust = "which is nearly exact" if self._missing < self.EXACT else "which is only a guide"
        return f"a CI of {len(self._expected.solution.masks):,} determinants, {trust}"


class _Cluster(Predictor):
    """For one determinant, whose excitations are then listed without masks."""

    @cached_property
    def _state(self) -> ClusterState:
        logging.getLogger("chem_qpe").warning("Running CCSD, to judge the factorization.")
        return solve_cluster(self._space, cast(DeterminantList, self._reference).determinants[0])

    @property
    def occupations(self) -> Occupations:
        return np.rint(self._reference.occupations).astype(int)

    def couple_layers(self, fitted: FactorizedHamiltonian) -> tuple[Array, Array]:
        space, (determinant,) = self._space, cast(DeterminantList, self._reference).determinants
        filled = np.array([np.isin(range(space.orbitals), spin) for spin in determinant])
        levels = np.einsum("spp->sp", build_fock(space.one_body, space.two_body, determinant))
        spins, i, a = np.nonzero(filled[:, :, None] & ~filled[:, None])
        gaps, (first, second) = levels[spins, a] - levels[spins, i], np.triu_indices(len(i), 1)
        same = spins[first] == spins[second]
        once = ~same | ((i[first] < i[second]) & (a[first] < a[second]))
        first, second, same = first[once], second[once], same[once]
        order = rank(np.abs(space.two_body[i[first], a[first], i[second], a[second]]))
        others = np.random.default_rng(0).permutation(order[_DOUBLES:])
        kept = np.append(order[:_DOUBLES], others[:_DOUBLES])
        scales = np.where(np.arange(len(kept)) < _DOUBLES, 1, max(len(others) / _DOUBLES, 1) ** 0.5)
        first, second, same = first[kept], second[kept], same[kept]
        columns = []
        for u, coupling, field in zip(*fitted.layers, fitted.fields, strict=True):
            densities = u.T * filled[:, None] @ u
            own = coupling @ np.einsum("skk->k", densities) + coupling.diagonal() / 2 - field
            singles = (u @ (np.diag(own) - coupling * densities) @ u.T)[spins, i, a]
            left, right = u[i[first]], u[i[second]]
            direct = np.vecdot(left * u[a[first]] @ coupling, right * u[a[second]])
            crossed = np.vecdot(left * u[a[second]] @ coupling, right * u[a[first]])
            columns.append(np.append(singles, scales * (direct - same * crossed)))
        return np.transpose(columns)[None], np.append(gaps, gaps[first] + gaps[second])[None]

    def allow_for_fit(self, residual: ActiveSpace) -> float:
        shift = self._state.densities.expect(residual)
        scatter = 2 * np.linalg.norm(self._state.doubles * residual.two_body)
        return float(np.hypot(SHIFT_MARGIN * shift, SCATTER_SHARE * scatter))

    def list_leading(self) -> Iterator[Reference]:
        yield self._reference

    def list_peaks(self) -> ExpectedPeaks:
        source = "the amplitudes of CCSD" + ", which has not converged" * (
            not self._state.converged
        )
        return ExpectedPeaks(None, np.array([self._state.overlap]), source)

    def describe(self) -> str:
        if self._state.converged and self._state.overlap > 0.5:
            return "CCSD, which is a fair guide since one determinant dominates"
        return "CCSD, which gives only its order of magnitude since no determinant dominates"
