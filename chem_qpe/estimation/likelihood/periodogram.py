"""A search of the whole window for where a peak would fit, by one Fourier transform."""

import numpy as np

from chem_qpe.estimation.likelihood.fit import Fit
from chem_qpe.estimation.likelihood.model_selection import GRID_STEP
from chem_qpe.estimation.types import Floats

# The grid of times is this much finer than the window needs. Sharing each circuit between its two
# nearest times then adds images of at most a ninth, which a refit tells from true peaks.
OVERSAMPLING = 2


def find_places(fit: Fit, residuals: Floats, window: tuple[float, float], count: int) -> Floats:
    """Give the phases at which one more peak would explain the most of these scaled residuals."""
    (low, high), counts = window, fit.data.counts
    centre, step = (low + high) / 2, 2 * np.pi / (OVERSAMPLING * (high - low))
    size = 1 << max(int(2 * np.pi * fit.data.longest / (GRID_STEP * step)), 64).bit_length()
    turns = counts.angle - centre * counts.k
    weights = residuals * fit.scale * fit.envelope * np.exp(1j * turns)
    before, share = np.divmod(counts.k / step, 1)
    grid = np.zeros(size, dtype=complex)
    np.add.at(grid, before.astype(int), weights * (1 - share))
    np.add.at(grid, before.astype(int) + 1, weights * share)
    reach = size // (2 * OVERSAMPLING)
    places = np.arange(-reach, reach + 1)
    pulls = np.fft.fft(grid, out=grid).real[places] / np.sinc(places / size) ** 2
    tops = np.flatnonzero(np.diff(np.sign(np.diff(pulls, prepend=-np.inf, append=-np.inf))) < 0)
    best = tops[np.argsort(-pulls[tops], kind="stable")[:count]]
    return centre + places[best] * 2 * np.pi / (size * step)
