"""Richardson extrapolation in the Trotter step: a main run, a coarse run, and the error budget."""

import math

import numpy as np
from threadpoolctl import threadpool_limits

from chem_qpe.estimation.types import SMALLEST_OVERLAP, Floats, PhaseEstimate, Request
from chem_qpe.qpe.shot_collector import Meter
from chem_qpe.qpe.spectrum import Budget, Reading
from chem_qpe.qpe.step_size import Steps

# Lines that the trial run merges share one measured bias, so each could be off by all of it.
MERGED = 1.0
# In resolutions of the trial run: a line that has moved further than this is another one.
SHARED_REACH = 4.0
# A bias too large for the error bar is tried again this often, each time at half the step.
MAX_ATTEMPTS = 3


def trial_overlap(main: PhaseEstimate, min_overlap: float) -> float:
    """Give the min_overlap at which the trial run finds the main run's lines again.

    Where all are strong it need not look as hard as the user asked.
    """
    weakest = float(min(main.overlaps.min(), 1))
    return min(0.9 * weakest, max(min_overlap, weakest / 4))


def subtract_bias(main: PhaseEstimate, trial: PhaseEstimate, steps: Steps) -> Budget:
    """Extrapolate each line to step zero, from its energies at the two steps.

    A line that the trial run lost is paired with a far one, which gives it a wide error bar.
    """
    weight = steps.weight
    distances = _measure_distances(main, trial)
    partners = distances.argmin(axis=1)
    together = partners[:, None] == partners
    centres = together @ (main.overlaps * main.phases) / (together @ main.overlaps)
    biases = weight * (trial.phases[partners] - centres)
    # A line can only have merged into a partner that is within the resolution.
    beyond = np.maximum(distances.min(axis=1) - trial.resolution, 0)
    left = np.where(
        together.sum(axis=1) > 1,
        MERGED * np.abs(biases).max() + weight * beyond,
        steps.leftover * np.abs(biases),
    )
    trotter = np.sqrt((weight * trial.errors[partners]) ** 2 + left**2 + steps.departure**2)
    return Budget(main.phases - biases, (1 + weight) * main.errors, trotter)


def _measure_distances(main: PhaseEstimate, trial: PhaseEstimate) -> Floats:
    """Give the distance of each line to each of the trial run, less the bias that they share.

    That is the shift which brings the most lines near partners of about their strength.
    """
    shifts = trial.phases - main.phases[:, None]
    reach = SHARED_REACH * trial.resolution
    unlike = reach * (trial.overlaps < main.overlaps[:, None] / 2)
    choices = np.array(sorted([0.0, *shifts[np.abs(shifts) < reach]], key=abs))
    distances = np.abs(shifts - choices[:, None, None])
    misfits = (np.minimum((distances + unlike).min(axis=2), reach) ** 2).sum(axis=1)
    return distances[misfits.argmin()]


def read_lines(meter: Meter) -> Reading:
    """Estimate the energies, with shorter steps until the Trotter error fits in the accuracy."""
    plan, longest = meter.plan, math.inf
    # Threaded sums round differently with their number, which a seeded result must not see.
    with threadpool_limits(limits=1, user_api="blas"):
        for _ in range(MAX_ATTEMPTS):
            steps = plan.steps(longest, meter.batches)
            main, budget, failure = _attempt(meter, steps)
            if failure or budget.errors.max() <= plan.settings.accuracy:
                break
            longest = steps.main / 2
        else:
            failure = "the Trotter error did not fall within the accuracy"
    circuit = plan.describe_circuit(steps.main)
    mean, cost = plan.couplings.mean, meter.cost(steps.main)
    return Reading(plan.reference, main, budget, failure, mean, cost, circuit)


def _attempt(meter: Meter, steps: Steps) -> tuple[PhaseEstimate, Budget, str | None]:
    settings = meter.plan.settings
    request = Request(
        window=meter.plan.window,
        accuracy=steps.accuracy,
        min_overlap=settings.min_overlap,
        resolution=settings.resolution,
        max_k=settings.max_time or math.inf,
        multipliers=settings.multipliers,
        method=settings.estimator,
    )
    main = meter.estimate(steps.main, "main", request)
    uncorrected = Budget(main.phases, main.errors)
    if steps.trial is None and steps.departure:
        bound = np.full(len(main.phases), steps.departure)
        return main, Budget(main.phases, main.errors, bound), main.reason
    if steps.trial is None or not main.converged:
        return main, uncorrected, main.reason
    request = Request(
        window=request.window,
        accuracy=steps.trial_accuracy,
        min_overlap=max(trial_overlap(main, settings.min_overlap), SMALLEST_OVERLAP),
        max_k=request.max_k,
    )
    trial = meter.estimate(steps.trial, "trial", request)
    if not trial.converged:
        failure = f"in the trial run that measures the Trotter error, {trial.reason}"
        return main, uncorrected, failure
    return main, subtract_bias(main, trial, steps), None
