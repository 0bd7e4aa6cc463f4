"""From what was read to the result, which is built here, once and whole."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.references import describe_reference, name_symmetry
from chem_qpe.chemistry.selected_ci.determinants import find_multiplicity
from chem_qpe.estimation.types import Counts
from chem_qpe.jobs.settings import EV_PER_HARTREE
from chem_qpe.qpe.problem import Problem
from chem_qpe.qpe.spectrum import Findings, Level, Reading
from chem_qpe.results import Narrowing, Result, Sample, State, add_costs

# A result keeps the signal at this many times, for plots. A record keeps every count.
SIGNAL_SAMPLES = 100


@dataclass(frozen=True)
class Origin:
    """What was run: the fields of a `Result` that are known before any circuit."""

    name: str
    parameters: dict[str, float]
    system: dict[str, Any]
    settings: dict[str, Any]
    seed: int
    versions: dict[str, str]


def assemble(
    origin: Origin, problem: Problem, findings: Findings, warnings: tuple[str, ...]
) -> Result:
    """Build the result of a molecule that was measured."""
    levels = findings.levels
    states = tuple(_state(problem.space, level, levels[0].energy) for level in levels)
    listed = [level.reading for level in levels] or findings.readings
    first, decay_times = listed[0], filter(None, (reading.main.decay_time for reading in listed))
    explained = sum(state.overlap for state in states) / (len(listed) if problem.wants else 1)
    return Result(
        converged=findings.failure is None,
        states=states,
        reason=findings.failure,
        warnings=warnings,
        target=problem.target,
        explained=min(explained, 1.0),
        resolution=max((level.reading.main.resolution for level in levels), default=None),
        decay_time=min(decay_times, default=None),
        reference_energy=first.mean,
        cost=add_costs(reading.cost for reading in findings.readings),
        circuit=first.circuit,
        orders=tuple(
            Narrowing(o.longest, o.cost, tuple(o.phases.tolist()), tuple(o.errors.tolist()))
            for o in first.main.orders
        ),
        signal=_signal(first.main.counts),
        **asdict(origin),
    )


def report_failure(origin: Origin, reason: str) -> Result:
    """Build the result of a molecule that could not be measured."""
    return Result(converged=False, reason=reason, **asdict(origin))


def _state(space: ActiveSpace, level: Level, lowest: float) -> State:
    """A state has the spin and symmetry of its reference, if that has any."""
    budget, reference = level.reading.budget, level.reading.reference
    return State(
        energy=level.energy,
        error=level.error,
        overlap=min(level.overlap, 1.0),
        sampling_error=float(budget.sampling[level.index]),
        trotter_error=None if budget.trotter is None else float(budget.trotter[level.index]),
        excitation_ev=(level.energy - lowest) * EV_PER_HARTREE,
        exact=_compare(level.reading, level.energy, min(level.overlap, 1.0)),
        multiplicity=find_multiplicity(reference, space.orbitals),
        symmetry=name_symmetry(space, reference),
        reference=describe_reference(reference, space.orbitals),
        guess=level.guess.likely if level.guess else None,
    )


def _compare(reading: Reading, energy: float, overlap: float) -> float | None:
    """Find the nearest exact line that is not far weaker, unless it may be one that is left out."""
    if reading.exact is None:
        return None
    energies, overlaps = reading.exact
    distances = np.abs(energies - energy)
    best = np.lexsort((distances, overlaps < overlap / 4))[0]
    if distances[best] > reading.main.resolution and 1 - overlaps.sum() > overlap / 4:
        return None
    return float(energies[best])


def _signal(counts: Counts) -> tuple[Sample, ...]:
    """Give g(t) at the shortest times at which both its parts were measured."""
    samples = []
    for time in np.unique(counts.k):
        rows = counts.k == time
        weights = np.sqrt(counts.shots[rows])
        axes = weights * [np.cos(counts.angle[rows]), np.sin(counts.angle[rows])]
        (real, imag), _, _, strengths = np.linalg.lstsq(axes.T, weights * counts.signal[rows])
        if len(strengths) == 2 and strengths[1] > strengths[0] / 2:
            samples.append(Sample(*map(float, (time, real, imag, 1 / strengths[1]))))
        if len(samples) == SIGNAL_SAMPLES:
            break
    return tuple(samples)
