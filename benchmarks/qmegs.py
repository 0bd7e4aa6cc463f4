"""QMEGS, the multiple-eigenvalue Gaussian filtered search of Ding and co-authors, as a baseline.

Unlike the package's estimators it is told the number of peaks, and gives no error bars.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.stats import truncnorm

from chem_qpe.estimation.experiment import Estimation, Experiment, Round
from chem_qpe.estimation.types import Floats

# The search grid's step, over the longest time. Rounding to it adds about 1% to the RMS error.
GRID_STEP = 0.1
# The RMS error near which `SETTINGS` were tuned.
TUNED_ERROR = 1e-4


@dataclass(frozen=True)
class Settings:
    """The parameters of QMEGS.

    Attributes:
        peaks: How many peaks to return.
        samples: N, the number of times. Each gets one X and one Y shot.
        truncation: σ: no time is longer than σT.
        blocking: α: no two peaks are closer than α / T.
        width: T, the standard deviation of the times before truncation.
        time_step: Times are rounded to its multiples, so that millions of samples can be summed.
    """

    peaks: int
    samples: int
    truncation: float
    blocking: float
    width: float
    time_step: float = 0.0


# Tuned for the least cost × error on each case of `benchmarks.signals`.
SETTINGS = {
    "1": Settings(1, 50, 1.0, 5.0, 1310.0),
    "2": Settings(2, 262, 0.5, 4.0, 3920.0),
    "4": Settings(4, 1062, 0.5, 10.0, 4220.0),
    "tail": Settings(3, 9375, 2.0, 12.0, 960.0),
}


def qmegs(
    experiment: Experiment,
    window: tuple[float, float],
    settings: Settings,
    error: float,
    rng: np.random.Generator,
) -> Estimation[Floats]:
    """Give the highest peaks of |Σ z_n e^{−iθt_n}|, with T scaled for an RMS error near `error`."""
    width = settings.width * TUNED_ERROR / error
    cut = settings.truncation
    times = truncnorm.rvs(-cut, cut, scale=width, size=settings.samples, random_state=rng)
    shots = np.ones(settings.samples, int)
    if step := settings.time_step:
        times, shots = np.unique(np.round(times / step) * step, return_counts=True)
    x = (yield from experiment.run(Round(times, np.zeros(len(times)), shots))).signal
    y = (yield from experiment.run(Round(times, np.full(len(times), np.pi / 2), shots))).signal
    blocked, step = settings.blocking / width, GRID_STEP / (cut * width)
    return find_highest(times, shots * (x + 1j * y), window, settings.peaks, blocked, step)


def find_highest(
    times: Floats,
    signal: np.ndarray,
    window: tuple[float, float],
    count: int,
    blocked: float,
    step: float,
) -> Floats:
    """Take the highest point of a grid, block the points beside it, and repeat."""
    grid, heights = _filtered_density(times, signal, window, step)
    peaks = np.empty(count)
    for index in range(count):
        peaks[index] = grid[heights.argmax()]
        heights[np.abs(grid - peaks[index]) < blocked] = 0
    return peaks


def _filtered_density(
    times: Floats, signal: np.ndarray, window: tuple[float, float], step: float
) -> tuple[Floats, Floats]:
    """Evaluate |Σ z_n e^{−iθt_n}| on a grid. With θ = coarse + fine it is one matrix product."""
    low, high = window
    side = math.ceil(math.sqrt((high - low) / step))
    fine = step * np.arange(side)
    coarse = low + side * fine
    sums = (np.exp(-1j * np.outer(coarse, times)) * signal) @ np.exp(-1j * np.outer(times, fine))
    return np.add.outer(coarse, fine).ravel(), np.abs(sums).ravel()
