"""The runs behind one molecule's energies: the main one, and a trial that measures its bias."""

from dataclasses import dataclass, replace

from chem_qpe.estimation.phases import estimate_phases
from chem_qpe.estimation.types import SMALLEST_OVERLAP, PhaseEstimate
from chem_qpe.protocol.budget import (
    MAIN_ACCURACY,
    TRIAL_ACCURACY,
    Budget,
    subtract_bias,
    trial_overlap,
)
from chem_qpe.protocol.meter import Meter
from chem_qpe.protocol.plan import Plan
from chem_qpe.protocol.steps import Steps

# A bias too large for the error bar is tried again this often, each time at half the step.
MAX_ATTEMPTS = 3


@dataclass(frozen=True)
class Outcome:
    """What the last attempt found.

    Attributes:
        failure: Why the energies fall short of the request, or None.
    """

    steps: Steps
    main: PhaseEstimate
    budget: Budget
    failure: str | None


def measure_energies(plan: Plan, meter: Meter) -> Outcome:
    """Estimate the energies, with shorter steps until the Trotter error fits in the accuracy."""
    steps = plan.steps()
    for _ in range(MAX_ATTEMPTS):
        outcome = _attempt(plan, steps, meter)
        if outcome.failure or outcome.budget.errors.max() <= plan.settings.accuracy:
            return outcome
        steps = plan.steps(longest=steps.main / 2)
    return replace(outcome, failure="the Trotter error did not fall within the accuracy")


def _attempt(plan: Plan, steps: Steps, meter: Meter) -> Outcome:
    settings = plan.settings
    run = meter.start(plan.test(steps.main), "main")
    main = estimate_phases(
        run.measure,
        window=plan.window,
        accuracy=settings.accuracy * (MAIN_ACCURACY if steps.trial else 1),
        min_overlap=settings.min_overlap,
        method=settings.estimator,
        max_k=settings.max_time,
        resolution=settings.resolution,
        multipliers=settings.multipliers,
        seed=run.rng,
        progress=run.end_order,
    )
    uncorrected = Budget(main.phases, main.errors)
    if steps.trial is None or not main.converged:
        return Outcome(steps, main, uncorrected, main.reason)
    run = meter.start(plan.test(steps.trial), "trial")
    trial = estimate_phases(
        run.measure,
        window=plan.window,
        accuracy=settings.accuracy * TRIAL_ACCURACY,
        min_overlap=max(trial_overlap(main, settings.min_overlap), SMALLEST_OVERLAP),
        max_k=settings.max_time,
        seed=run.rng,
        progress=run.end_order,
    )
    if not trial.converged:
        failure = f"in the trial run that measures the Trotter error, {trial.reason}"
        return Outcome(steps, main, uncorrected, failure)
    return Outcome(steps, main, subtract_bias(main, trial, steps.departure), None)
