"""From what was read to the result, which is built here, once and whole."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from chem_qpe.estimation.types import Counts
from chem_qpe.jobs.settings import EV_PER_HARTREE
from chem_qpe.protocol.reading import Reading
from chem_qpe.records.result import Narrowing, Result, Sample, State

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


def assemble(origin: Origin, reading: Reading, warnings: tuple[str, ...]) -> Result:
    """Build the result of a molecule that was measured."""
    main = reading.main
    return Result(
        converged=reading.failure is None,
        states=_states(reading),
        reason=reading.failure,
        warnings=warnings,
        explained=min(float(main.overlaps.sum()), 1.0),
        resolution=main.resolution if len(main.phases) else None,
        decay_time=main.decay_time,
        reference_energy=reading.mean,
        cost=reading.cost,
        circuit=reading.circuit,
        orders=tuple(
            Narrowing(o.longest, o.cost, tuple(o.phases.tolist()), tuple(o.errors.tolist()))
            for o in main.orders
        ),
        signal=_signal(main.counts),
        **asdict(origin),
    )


def report_failure(origin: Origin, reason: str) -> Result:
    """Build the result of a molecule that could not be measured."""
    return Result(converged=False, reason=reason, **asdict(origin))


def _states(reading: Reading) -> tuple[State, ...]:
    budget, overlaps = reading.budget, np.minimum(reading.main.overlaps, 1)
    return tuple(
        State(
            energy=float(budget.energies[i]),
            error=float(budget.errors[i]),
            overlap=float(overlaps[i]),
            sampling_error=float(budget.sampling[i]),
            trotter_error=None if budget.trotter is None else float(budget.trotter[i]),
            excitation_ev=float(budget.energies[i] - budget.energies.min()) * EV_PER_HARTREE,
            exact=_compare(reading, budget.energies[i], overlaps[i]),
        )
        for i in np.argsort(budget.energies)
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
