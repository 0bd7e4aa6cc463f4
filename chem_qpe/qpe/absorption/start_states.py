"""What both ways of measuring transition dipoles start from: μ applied to the first state."""

from typing import NamedTuple

from chem_qpe.chemistry.start_states.determinants import name_sectors
from chem_qpe.chemistry.start_states.dipoles import DipoleSector, apply_dipole
from chem_qpe.chemistry.start_states.reference import Reference
from chem_qpe.chemistry.start_states.roots import CIRoot
from chem_qpe.chemistry.symmetry import find_labels
from chem_qpe.qpe.problem import NEGLIGIBLE_SHARE, Problem

# What a truncated vector lacks is all but orthogonal to any other. Their overlap is taken to be at
# most this share of the product of their norms.
ALIGNMENT = 0.3  # Empirical: benchmarks.oscillator_strengths
# A Trotter step and a factorisation mix the states, by up to this share of an amplitude.
MIXING = 0.004  # Empirical: benchmarks.oscillator_strengths


class SquaredDipole(NamedTuple):
    """Σ_a |⟨j|μ_a|0⟩|² in atomic units, and its 95% half-width."""

    value: float
    error: float


class StartStates:
    """The dipole applied to the CI root of the first state, by symmetry sector."""

    def __init__(self, problem: Problem, root: CIRoot) -> None:
        self.problem, self.root = problem, root
        space, negligible = problem.space, NEGLIGIBLE_SHARE * problem.settings.accuracy
        self._labels = find_labels(space.one_body, space.two_body, negligible)
        self.sectors = apply_dipole(space, root, self._labels)

    def find_sector(self, reference: Reference) -> DipoleSector | None:
        """Give the part that has a reference's symmetry, unless that makes its state dark."""
        return self.sectors.get(name_sectors(reference.list_leading(1)[0], self._labels).item())

    def bound_squared_bias(self, sector: DipoleSector) -> float:
        """Give the squared error of a transition dipole from what the root lacks, and mixing."""
        return (ALIGNMENT**2 * self.root.missing + MIXING**2) * sector.weight
