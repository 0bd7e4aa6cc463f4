"""The transition dipoles of listed states, from their references' interference with μ|0⟩.

Two runs start from |reference⟩ ± a|start⟩. At the energy of the state j, their peaks differ by
4a ⟨reference|j⟩⟨j|start⟩. That is linear in the transition dipole, and the state's own reference
suppresses every neighbour, so a weak state costs no more than a strong one.
"""

import math
from typing import NamedTuple

import numpy as np

from chem_qpe.chemistry.start_states.dipoles import DipoleSector, DipoleState, superpose
from chem_qpe.chemistry.start_states.roots import CIRoot
from chem_qpe.estimation.types import Z95
from chem_qpe.qpe.absorption.probes import plan_probe, read_probes
from chem_qpe.qpe.absorption.start_states import ALIGNMENT, SquaredDipole, StartStates
from chem_qpe.qpe.protocols import ProbeTask, TaskMaker
from chem_qpe.qpe.spectrum import MeasuredState, Probe, ProbeCounts
from chem_qpe.qpe.states.state_search import MIN_OVERLAPS

# The error bar of a strength that is aimed for: this much, or this share if that is more.
TOLERANCE, RELATIVE_TOLERANCE = 0.01, 0.1
# The share of it that the shots may take.
SAMPLING_SHARE = 0.4  # Empirical: benchmarks.oscillator_strengths
# The amplitude a. It is below 1, so that the two parts of a superposition cannot cancel.
ADMIXTURE = 0.8
# In hartree: the usual distance from a state to the others that its reference holds.
TYPICAL_GAP = 0.1  # Judged: the lowest gaps of small molecules.


class _Pair(NamedTuple):
    """The runs that measure one state, and the factor of each in the difference of their signals.

    One run serves for both where the start state is the reference itself.
    """

    state: MeasuredState
    root: CIRoot
    sector: DipoleSector
    start: DipoleState
    probe: Probe
    tasks: list[ProbeTask]
    factors: list[float]


def allow_error(strength: float) -> float:
    """Give the widest error bar that is aimed for."""
    return max(TOLERANCE, RELATIVE_TOLERANCE * strength)


class Interference:
    """Two runs for each listed state that neither spin nor symmetry makes dark."""

    def __init__(
        self, origin: StartStates, states: list[MeasuredState], make_task: TaskMaker
    ) -> None:
        self._make_task = make_task
        self._origin, (self._first, *self._excited) = origin, states
        self._pairs = list(filter(None, map(self._plan_pair, self._excited)))
        self.starts = [pair.start for pair in self._pairs]
        self.tasks = [task for pair in self._pairs for task in pair.tasks]

    def read(self, probed: list[ProbeCounts]) -> dict[MeasuredState, SquaredDipole]:
        """Give every excited state's transition dipole, from the counts of `tasks`."""
        dipoles = dict.fromkeys(self._excited, SquaredDipole(0.0, 0.0))
        left = iter(probed)
        for pair in self._pairs:
            dipoles[pair.state] = self._read_pair(pair, [next(left) for _ in pair.tasks])
        return dipoles

    def _plan_pair(self, state: MeasuredState) -> _Pair | None:
        """Take the component of μ along the transition dipole that the reference suggests."""
        origin, reference, root = self._origin, state.spectrum.reference, state.root
        sector = origin.find_sector(reference)
        if sector is None or root is None or root.multiplicity != origin.root.multiplicity:
            return None
        expected = sector.project(reference)
        size = float(np.linalg.norm(expected))
        start = sector.cut(expected / size if size > 1e-9 else np.eye(len(expected))[-1])
        own = self._make_task(reference, origin.problem.settings)
        probe = plan_probe(own, state, start.weight * self._count_shots(state, size))
        (plus, first), (minus, second) = (
            superpose(reference, start.reference, share) for share in (ADMIXTURE, -ADMIXTURE)
        )
        alike = abs(plus.overlap(minus)) > 1 - 1e-6
        parts = {plus: first - second} if alike else {plus: first, minus: -second}
        setting = own.problem, own.builder, own.target
        tasks = [
            ProbeTask(*setting, part, own.settings, state.spectrum.formula, probe) for part in parts
        ]
        factors = [norm * math.sqrt(start.weight) / (4 * ADMIXTURE) for norm in parts.values()]
        return _Pair(state, root, sector, start, probe, tasks, factors)

    def _count_shots(self, state: MeasuredState, size: float) -> float:
        """Give each run's shots, for a start state of unit weight and a dipole of this size.

        They bring the dipole's error δ to where ⅔ ΔE (2 size δ + δ²) is their share of the bar.
        """
        scale = max(2 / 3 * (state.energy - self._first.energy), 1e-9)
        allowed = SAMPLING_SHARE * allow_error(scale * size**2)
        error = math.sqrt(size**2 + allowed / scale) - size
        return (Z95 * (1 + ADMIXTURE**2) / ADMIXTURE / error) ** 2 / 8

    def _read_pair(self, pair: _Pair, probed: list[ProbeCounts]) -> SquaredDipole:
        state, start, counts = pair.state, pair.start, [each.counts for each in probed]
        product, scatter = read_probes(pair.probe, list(zip(pair.factors, counts, strict=True)))
        # The reference's measured overlap with the state, within what it can be.
        ends = state.overlap + state.overlap_error * np.array([-1, 1])
        low, high = np.clip(ends, MIN_OVERLAPS[-1], 1).tolist()
        size = abs(product) / math.sqrt((low + high) / 2)
        error = math.sqrt(scatter**2 / low + self._bound_squared_bias(pair))
        from_overlap = size**2 * (high - low) / (high + low)
        # A reference that is not quite its state leaves a dipole in the directions not measured.
        unmeasured = max(pair.sector.weight - start.weight - start.lost, 0)
        across = ALIGNMENT**2 * (1 - pair.root.quality) * unmeasured
        return SquaredDipole(
            size**2, math.hypot(2 * size * error + error**2, from_overlap) + across
        )

    def _bound_squared_bias(self, pair: _Pair) -> float:
        """Add the squared errors of the dipole from each truncation, and from close states.

        Two CI roots may be mixed by the ratio of a root's correction to their distance.
        """
        origin, root = self._origin, pair.root
        total = origin.bound_squared_bias(pair.sector)
        unaveraged = pair.start.weight / (1 + (TYPICAL_GAP * pair.probe.k.max()) ** 2)
        total += ALIGNMENT**2 * (1 - root.quality) * (pair.start.lost + unaveraged)
        for other in origin.problem.roots:
            if other.sector == root.sector and other not in (root, origin.root):
                distance = max(abs(other.energy - root.energy), abs(root.correction), 1e-9)
                dipole = float(np.linalg.norm(pair.sector.project(other.reference)))
                total += (dipole * root.correction / distance) ** 2
        return total
