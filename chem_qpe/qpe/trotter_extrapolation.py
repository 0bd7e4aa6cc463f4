"""Richardson extrapolation in the Trotter step: from the peaks of two runs to an error budget."""

from dataclasses import replace

import numpy as np

from chem_qpe.estimation.types import DEFAULT_RESOLUTION, Floats, PhaseEstimate
from chem_qpe.qpe.planning.step_size import Steps
from chem_qpe.qpe.spectrum import ErrorBudget

# In resolutions of the coarse run: a peak that has moved further than this is another one.
MAX_SHIFT = 4.0  # Empirical: benchmarks.error_bars
# A peak that loses this share of its overlap at the coarse step has mixed with a close state. Its
# shift then follows no power law, and the true bias may be as large with the other sign.
MIXED_SHARE = 0.15  # Empirical: benchmarks.state_bias
# A measured bias may be this many times the predicted one, plus this many of its error bars (3σ).
LARGEST_BIAS, CHANCE = 3.0, 1.5  # Judged: the steps are chosen with room for half that bias.


def choose_coarse_overlap(main: PhaseEstimate, min_overlap: float) -> float:
    """Give the min_overlap at which the coarse run finds the main run's peaks again.

    Where all are strong it need not look as hard as the user asked.
    """
    weakest = float(min(main.overlaps.min(), 1))
    return min(0.9 * weakest, max(min_overlap, weakest / 4))


def learn_bias(
    steps: Steps, main: PhaseEstimate, earlier_steps: Steps, earlier: PhaseEstimate
) -> Steps:
    """Raise the expected bias to what an earlier main run, at a longer step, has shown."""
    if len(main.phases) != len(earlier.phases):
        return steps
    shifts = np.abs(main.phases - earlier.phases) - np.hypot(main.errors, earlier.errors)
    # At order 4 this overstates it, which only makes the check milder.
    shown = shifts.max(initial=0) / ((earlier_steps.main / steps.main) ** 2 - 1)
    return replace(steps, expected=max(steps.expected, shown))


def subtract_bias(main: PhaseEstimate, coarse: PhaseEstimate, steps: Steps) -> ErrorBudget:
    """Extrapolate each peak to step zero, from its energies at the two steps.

    A peak that the coarse run lost is paired with a far one, which gives it a wide error bar.
    """
    weight = steps.weight
    reach = MAX_SHIFT * max(DEFAULT_RESOLUTION * steps.coarse_accuracy, coarse.resolution)
    distances = _measure_distances(main, coarse, reach)
    partners = distances.argmin(axis=1)
    together = partners[:, None] == partners
    centres = together @ (main.overlaps * main.phases) / (together @ main.overlaps)
    noise = np.hypot(main.overlap_errors, coarse.overlap_errors[partners])
    least = main.overlaps - np.maximum(noise, MIXED_SHARE * main.overlaps)
    # The step may split a peak by mixing it with a dark state. That leaves its centre in place.
    parts = partners[:, None] == np.arange(len(coarse.phases))
    spare = ~parts.any(axis=0) & (distances < reach / 2)
    spare &= distances == distances.min(axis=0)
    shares = (parts | (spare & (coarse.overlaps[partners] < least)[:, None])) * coarse.overlaps
    mixed = shares.sum(axis=1) < least
    shares /= shares.sum(axis=1, keepdims=True)
    found = shares @ coarse.phases
    split = np.sqrt((shares * (coarse.phases - found[:, None]) ** 2).sum(axis=1))
    biases = weight * (found - centres)
    # A peak can only have merged into a partner that is within the resolution.
    beyond = np.maximum(distances.min(axis=1) - coarse.resolution, 0)
    # Peaks that merge share one measured bias, and may be one state that the main step has split.
    left = np.where(
        together.sum(axis=1) > 1,
        np.abs(biases).max() + weight * beyond + np.abs(main.phases - centres),
        np.hypot(np.where(mixed, 2, steps.leftover) * biases, weight * split),
    )
    sampling = weight**2 * shares**2 @ coarse.errors**2
    # A coarse run can settle on a blend of faint peaks, so an unexplained bias is in doubt.
    noise = np.sqrt(sampling + (weight * main.errors) ** 2)
    excess = np.maximum(np.abs(biases) - LARGEST_BIAS * steps.expected - CHANCE * noise, 0)
    trotter = np.sqrt(sampling + left**2 + excess**2 + steps.departure**2)
    return ErrorBudget(main.phases - biases, (1 + weight) * main.errors, trotter)


def _measure_distances(main: PhaseEstimate, coarse: PhaseEstimate, farthest: float) -> Floats:
    """Give the distance of each peak to each of the coarse run, less the bias that they share.

    That is the shift which brings the most peaks near partners of about their strength.
    """
    shifts = coarse.phases - main.phases[:, None]
    unlike = farthest * (coarse.overlaps < main.overlaps[:, None] / 2)
    choices = np.array(sorted([0.0, *shifts[np.abs(shifts) < farthest]], key=abs))
    distances = np.abs(shifts - choices[:, None, None])
    misfits = (np.minimum((distances + unlike).min(axis=2), farthest) ** 2).sum(axis=1)
    return distances[misfits.argmin()]
