"""The spectrum that a dry run measures: the expected peaks, and a tail for the variance."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from chem_qpe.backends.base import SignalSampler
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.start_states.reference import Moments
from chem_qpe.circuits.hadamard_test import Contents
from chem_qpe.qpe.planning.predictors import ExpectedPeaks

# A tail has at least this many peaks, and none has more than this share of min_overlap.
TAIL_PEAKS, TAIL_SHARE = 30, 0.2  # Judged: the estimator then takes them as noise.
# Their heights above the lowest peak follow a gamma distribution of this shape.
TAIL_SHAPE = 4.0  # Judged: double excitations spread by about half their mean height.


class ModelSpectrum(NamedTuple):
    """Energies and their overlaps."""

    energies: Array
    overlaps: Array


def build_spectrum(peaks: ExpectedPeaks, moments: Moments, min_overlap: float) -> ModelSpectrum:
    """Take known peaks as they are. Give a lone one the tail that has the reference's moments."""
    if peaks.energies is not None:
        kept = peaks.overlaps > 1e-6
        return ModelSpectrum(peaks.energies[kept], peaks.overlaps[kept])
    overlap = min(peaks.overlaps.item(), 1.0)
    count = max(TAIL_PEAKS, math.ceil((1 - overlap) / (TAIL_SHARE * min_overlap)))
    # Uneven steps, since a comb of peaks would come back in step as no molecule's do.
    shares = (np.arange(count) + np.random.default_rng(0).uniform(0.1, 0.9, count)) / count
    heights = np.append(0, gammaincinv(TAIL_SHAPE, shares))
    overlaps = np.append(overlap, np.full(count, (1 - overlap) / count))
    heights -= overlaps @ heights
    scale = math.sqrt(moments.variance / (overlaps @ heights**2 or math.inf))
    return ModelSpectrum(moments.mean + scale * heights, overlaps)


class ModelSampler(SignalSampler):
    """Shows a model spectrum at every Trotter step."""

    def __init__(
        self, spectrum: ModelSpectrum, decay_time: float | None, depolarizing: float
    ) -> None:
        super().__init__(decay_time=decay_time, depolarizing=depolarizing)
        self._spectrum = spectrum

    def _signal(self, contents: Contents) -> complex:
        return np.exp(1j * contents.k * self._spectrum.energies) @ self._spectrum.overlaps
