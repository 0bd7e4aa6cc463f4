"""What both ways of measuring transition dipoles start from: μ applied to the first state."""

from typing import NamedTuple

from chem_qpe.chemistry.active_space import CIRoot, Reference, to_masks
from chem_qpe.chemistry.start_states.dipoles import DipoleSector, apply_dipole, name_sectors
from chem_qpe.qpe.counts import CountsLog
from chem_qpe.qpe.problem import NEGLIGIBLE_SHARE, Problem
from chem_qpe.qpe.reference_run import ReferenceRun, plan_run
from chem_qpe.qpe.target import ExecutionTarget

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

    def __init__(
        self, problem: Problem, target: ExecutionTarget, log: CountsLog, root: CIRoot
    ) -> None:
        self.problem, self.root, self.recorded = problem, root, log.list_keys()
        self._target = target
        self._negligible = NEGLIGIBLE_SHARE * problem.settings.accuracy
        self.sectors = apply_dipole(problem.space, root, self._negligible)

    def plan(self, reference: Reference) -> ReferenceRun:
        """Give a run of any reference, at the job's settings."""
        space, settings = self.problem.space, self.problem.settings
        return plan_run(space, reference, settings, self._target, self.recorded)

    def find_sector(self, reference: Reference) -> DipoleSector | None:
        """Give the part that has a reference's symmetry, unless that makes its state dark."""
        space = self.problem.space
        names = name_sectors(space, to_masks(reference, space.orbitals)[:1], self._negligible)
        return self.sectors.get(int(names[0]))

    def bound_squared_bias(self, sector: DipoleSector) -> float:
        """Give the squared error of a transition dipole from what the root lacks, and mixing."""
        return (ALIGNMENT**2 * self.root.missing + MIXING**2) * sector.weight
