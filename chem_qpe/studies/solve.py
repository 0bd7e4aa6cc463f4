"""One molecule, from its active space to its result."""

from dataclasses import replace
from functools import partial

import cirq
import numpy as np
from threadpoolctl import threadpool_limits

from chem_qpe.chemistry.exact import exact_lines
from chem_qpe.estimation.types import Counts, Floats, Integers
from chem_qpe.jobs.settings import EV_PER_HARTREE
from chem_qpe.protocol.advice import advise
from chem_qpe.protocol.extrapolation import Outcome, measure_energies
from chem_qpe.protocol.journal import Journal
from chem_qpe.protocol.meter import Call, Meter
from chem_qpe.protocol.plan import Plan
from chem_qpe.protocol.progress import Reporter
from chem_qpe.records.result import Narrowing, Result, Sample, State
from chem_qpe.simulation.backends import make_sampler, reseed
from chem_qpe.simulation.measurement import count_zeros

# A result keeps the signal at this many times, for plots. A record keeps every count.
SIGNAL_SAMPLES = 100


def solve(
    plan: Plan,
    blank: Result,
    *,
    sampler: cirq.Sampler | None,
    journal: Journal,
    reporter: Reporter | None,
) -> Result:
    """Run the plan, and fill in `blank`, which says what is being run and with which seed."""
    settings = plan.settings
    if sampler is None:
        sampler = make_sampler(settings.backend, seed=blank.seed, **settings.noise.model_dump())
    meter = Meter(partial(_sample, sampler), settings, blank.seed, journal, reporter)
    # Threaded sums round differently with their number, which a seeded result must not see.
    with threadpool_limits(limits=1, user_api="blas"):
        outcome = measure_energies(plan, meter)
    main = outcome.main
    return replace(
        blank,
        converged=outcome.failure is None,
        states=_states(plan, outcome),
        reason=outcome.failure,
        warnings=tuple(advise(plan, outcome)),
        explained=min(float(main.overlaps.sum()), 1.0),
        resolution=main.resolution if len(main.phases) else None,
        decay_time=main.decay_time,
        reference_energy=plan.couplings.mean,
        cost=meter.cost(),
        circuit=plan.describe_circuit(outcome.steps.main),
        orders=tuple(
            Narrowing(o.longest, o.cost, tuple(o.phases.tolist()), tuple(o.errors.tolist()))
            for o in main.orders
        ),
        signal=_signal(main.counts),
    )


def _sample(sampler: cirq.Sampler, call: Call) -> Integers:
    reseed(sampler, call.seed)
    return count_zeros(sampler, call.test, call.k, call.angle, call.shots, progress=call.progress)


def _states(plan: Plan, outcome: Outcome) -> tuple[State, ...]:
    budget, overlaps = outcome.budget, np.minimum(outcome.main.overlaps, 1)
    exact = exact_lines(plan.space, plan.reference) if len(overlaps) else None
    return tuple(
        State(
            energy=float(budget.energies[i]),
            error=float(budget.errors[i]),
            overlap=float(overlaps[i]),
            sampling_error=float(budget.sampling[i]),
            trotter_error=None if budget.trotter is None else float(budget.trotter[i]),
            excitation_ev=float(budget.energies[i] - budget.energies.min()) * EV_PER_HARTREE,
            exact=exact and _compare(exact, budget.energies[i], overlaps[i], outcome),
        )
        for i in np.argsort(budget.energies)
    )


def _compare(
    exact: tuple[Floats, Floats], energy: float, overlap: float, outcome: Outcome
) -> float | None:
    """Find the nearest exact line that is not far weaker, unless it may be one that is left out."""
    energies, overlaps = exact
    distances = np.abs(energies - energy)
    best = np.lexsort((distances, overlaps < overlap / 4))[0]
    if distances[best] > outcome.main.resolution and 1 - overlaps.sum() > overlap / 4:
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
