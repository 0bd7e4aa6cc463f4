"""Tests of a fit against the counts, in standard deviations."""

from collections.abc import Iterator

import numpy as np

from chem_qpe.estimation.likelihood.fit import Fit, tail_of

# The share of a fitted overlap that faint neighbours and unseen decay can add or take away.
OVERLAP_BIAS = 0.08
# From one range of k to another, a line may change by this share of min_overlap, as faint lines
# beside it drift in and out of step.
BLEND = 0.3
# The ranges of k, as shares of the longest, in which each line must look the same.
BANDS = np.array([1 / 40, 1 / 15, 1 / 6, 1 / 2.5, 1])


def strain(fit: Fit, indices: list[int], min_overlap: float) -> float:
    """Measure how far the counts exceed what any spectrum with these lines could give."""
    return float(max(*_excesses(fit, min_overlap), *_drifts(fit, indices, min_overlap)))


def _excesses(fit: Fit, min_overlap: float) -> Iterator[float]:
    """Test that the overlaps sum to at most g(0), and that the rest accounts for the residuals.

    Unfitted lines of total weight w add a variance of at most w² / 2.
    """
    n, unexplained = len(fit.lines), fit.data.calibration.visibility - fit.lines.overlaps.sum()
    if unexplained < -OVERLAP_BIAS:
        yield (-unexplained - OVERLAP_BIAS) / np.sqrt(fit.covariance[n : 2 * n, n : 2 * n].sum())
    allowed = (max(unexplained, 0) + OVERLAP_BIAS * min_overlap) ** 2 / 2
    long = fit.data.counts.k > BANDS[2] * fit.data.longest
    for tail, spread in (tail_of(fit), tail_of(fit, long)):
        yield (tail - allowed) / spread


def _drifts(fit: Fit, indices: list[int], min_overlap: float) -> Iterator[float]:
    """Test that each line has its fitted size and phase in every band of k."""
    k, edges = fit.data.counts.k, BANDS * fit.data.longest
    bands = (edges[:-1] < k[:, None]) & (k[:, None] <= edges[1:])
    blends = BLEND * min_overlap + OVERLAP_BIAS * fit.lines.overlaps[indices]
    # The largest variance of a shot is assumed, since one stray count near ±1 is no drift.
    scale = np.sqrt(fit.data.shots)
    residuals = (fit.data.signal - fit.model) * scale
    for part in (np.cos, np.sin):
        waves = part(fit.turns[indices]) * fit.envelope * scale
        norms = np.sqrt(waves**2 @ bands) + 1e-100
        pulls = np.abs((waves * residuals) @ bands) / norms
        yield (pulls - blends[:, None] * norms).max(initial=0)
