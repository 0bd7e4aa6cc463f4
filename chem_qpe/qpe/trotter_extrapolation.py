"""Richardson extrapolation in the Trotter step: a main run, a coarse run, and an error budget."""

import math
from collections.abc import Generator

import numpy as np

from chem_qpe.estimation.types import SMALLEST_OVERLAP, Counts, Floats, PhaseEstimate, Request
from chem_qpe.qpe.counts import CountsLog, Purpose
from chem_qpe.qpe.diagnostics import qualify
from chem_qpe.qpe.planning.step_size import Steps
from chem_qpe.qpe.reference_run import ReferenceRun
from chem_qpe.qpe.resources import count_cost
from chem_qpe.qpe.rounds import RoundRequest, StepEstimator
from chem_qpe.qpe.spectrum import ErrorBudget, ReferenceSpectrum

# In resolutions of the coarse run: a peak that has moved further than this is another one.
MAX_SHIFT = 4.0  # Empirical: benchmarks.error_bars
# A bias too large for the error bar is tried again this often, each time at half the step, which
# by then has cut it 16-fold.
MAX_ATTEMPTS = 3
# A peak that loses this share of its overlap at the coarse step has mixed with a close state. Its
# shift then follows no power law, and the true bias may be as large with the other sign.
MIXED_SHARE = 0.15  # Empirical: benchmarks.state_bias


def measure_spectrum(
    run: ReferenceRun, log: CountsLog, seed: int
) -> Generator[RoundRequest, Counts, ReferenceSpectrum]:
    """Estimate the energies, with shorter steps until the Trotter error fits in the accuracy."""
    estimator, longest = StepEstimator(run, log, seed), math.inf
    for _ in range(MAX_ATTEMPTS):
        steps = run.choose_steps(longest, run.select_counts(log))
        main, budget, failure = yield from _extrapolate(estimator, steps)
        if failure or budget.errors.max(initial=0) <= run.settings.accuracy:
            break
        longest = steps.main / 2
    else:
        failure = (
            "The Trotter error stayed above the accuracy, though the step was halved twice. Ask "
            "for a coarser accuracy or a higher min_overlap."
        )
    cost = count_cost(run, run.select_counts(log), steps.main)
    circuit, mean, bias = run.describe_circuit(steps.main), run.couplings.mean, run.allow_for_bias()
    spectrum = ReferenceSpectrum(
        run.reference, main, budget, failure, mean, cost, circuit, bias, run.choice.fit
    )
    return qualify(spectrum, run)


def _extrapolate(
    estimator: StepEstimator, steps: Steps
) -> Generator[RoundRequest, Counts, tuple[PhaseEstimate, ErrorBudget, str | None]]:
    """Make the main run and the coarse one. Give the first, the energies, and any failure."""
    settings = estimator.run.settings
    request = Request(
        window=estimator.run.window,
        accuracy=steps.accuracy,
        min_overlap=settings.min_overlap,
        resolution=settings.resolution,
        max_k=settings.max_time or math.inf,
        multipliers=settings.multipliers,
        method=settings.estimator,
    )
    purpose: Purpose = "probe" if estimator.run.probe else "main"
    main = yield from estimator.estimate(steps.main, purpose, request)
    uncorrected = ErrorBudget(main.phases, main.errors)
    if steps.coarse is None and steps.departure:
        bound = np.full(len(main.phases), steps.departure)
        return main, ErrorBudget(main.phases, main.errors, bound), main.reason
    if steps.coarse is None or not main.converged:
        return main, uncorrected, main.reason
    request = Request(
        window=request.window,
        accuracy=steps.coarse_accuracy,
        min_overlap=max(_coarse_overlap(main, settings.min_overlap), SMALLEST_OVERLAP),
        max_k=request.max_k,
    )
    coarse = yield from estimator.estimate(steps.coarse, "trial", request)
    if not coarse.converged:
        failure = f"The coarse run, which measures the Trotter error, failed. {coarse.reason}"
        return main, uncorrected, failure
    return main, subtract_bias(main, coarse, steps), None


def _coarse_overlap(main: PhaseEstimate, min_overlap: float) -> float:
    """Give the min_overlap at which the coarse run finds the main run's peaks again.

    Where all are strong it need not look as hard as the user asked.
    """
    weakest = float(min(main.overlaps.min(), 1))
    return min(0.9 * weakest, max(min_overlap, weakest / 4))


def subtract_bias(main: PhaseEstimate, coarse: PhaseEstimate, steps: Steps) -> ErrorBudget:
    """Extrapolate each peak to step zero, from its energies at the two steps.

    A peak that the coarse run lost is paired with a far one, which gives it a wide error bar.
    """
    weight = steps.weight
    distances = _measure_distances(main, coarse)
    partners = distances.argmin(axis=1)
    together = partners[:, None] == partners
    centres = together @ (main.overlaps * main.phases) / (together @ main.overlaps)
    biases = weight * (coarse.phases[partners] - centres)
    # A peak can only have merged into a partner that is within the resolution.
    beyond = np.maximum(distances.min(axis=1) - coarse.resolution, 0)
    lost = main.overlaps - coarse.overlaps[partners]
    noise = np.hypot(main.overlap_errors, coarse.overlap_errors[partners])
    mixed = lost > np.maximum(noise, MIXED_SHARE * main.overlaps)
    # Peaks that the coarse run merges share one measured bias, so each could be off by all of it.
    left = np.where(
        together.sum(axis=1) > 1,
        np.abs(biases).max() + weight * beyond,
        np.where(mixed, 2, steps.leftover) * np.abs(biases),
    )
    trotter = np.sqrt((weight * coarse.errors[partners]) ** 2 + left**2 + steps.departure**2)
    return ErrorBudget(main.phases - biases, (1 + weight) * main.errors, trotter)


def _measure_distances(main: PhaseEstimate, coarse: PhaseEstimate) -> Floats:
    """Give the distance of each peak to each of the coarse run, less the bias that they share.

    That is the shift which brings the most peaks near partners of about their strength.
    """
    shifts = coarse.phases - main.phases[:, None]
    farthest = MAX_SHIFT * coarse.resolution
    unlike = farthest * (coarse.overlaps < main.overlaps[:, None] / 2)
    choices = np.array(sorted([0.0, *shifts[np.abs(shifts) < farthest]], key=abs))
    distances = np.abs(shifts - choices[:, None, None])
    misfits = (np.minimum((distances + unlike).min(axis=2), farthest) ** 2).sum(axis=1)
    return distances[misfits.argmin()]
