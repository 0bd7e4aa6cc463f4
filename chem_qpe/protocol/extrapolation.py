"""The runs on one reference: the main one, and a trial that measures its bias."""

import math

from threadpoolctl import threadpool_limits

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
from chem_qpe.protocol.reading import Reading
from chem_qpe.protocol.steps import Steps

# A bias too large for the error bar is tried again this often, each time at half the step.
MAX_ATTEMPTS = 3


def read_lines(meter: Meter) -> Reading:
    """Estimate the energies, with shorter steps until the Trotter error fits in the accuracy."""
    plan, longest = meter.plan, math.inf
    # Threaded sums round differently with their number, which a seeded result must not see.
    with threadpool_limits(limits=1, user_api="blas"):
        for _ in range(MAX_ATTEMPTS):
            steps = plan.steps(longest)
            main, budget, failure = _attempt(meter, steps)
            if failure or budget.errors.max() <= plan.settings.accuracy:
                break
            longest = steps.main / 2
        else:
            failure = "the Trotter error did not fall within the accuracy"
    circuit = plan.describe_circuit(steps.main)
    return Reading(main, budget, failure, plan.couplings.mean, meter.cost(), circuit)


def _attempt(meter: Meter, steps: Steps) -> tuple[PhaseEstimate, Budget, str | None]:
    plan = meter.plan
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
        return main, uncorrected, main.reason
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
        return main, uncorrected, failure
    return main, subtract_bias(main, trial, steps.departure), None
