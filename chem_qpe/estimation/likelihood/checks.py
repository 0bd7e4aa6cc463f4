"""Tests of a fit against the counts: its residuals, and the pairs that one peak could hide."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from chem_qpe.estimation.likelihood.fit import Fit, Peaks, Rows, tail_of
from chem_qpe.estimation.types import Z95, Floats

# The share of a fitted overlap that faint neighbours and unseen decay can add or take away.
OVERLAP_BIAS = 0.08  # Empirical: benchmarks.quantum_cost
# From one range of k to another, a peak may change by this share of min_overlap, as faint peaks
# beside it drift in and out of step.
BLEND = 0.3  # Empirical: benchmarks.quantum_cost
# The ranges of k, as shares of the longest, in which each peak must look the same.
BANDS = np.array([1 / 40, 1 / 15, 1 / 6, 1 / 2.5, 1])  # Empirical: benchmarks.quantum_cost
# A pair is ruled out by this much deviance, which is 95% on one side.
RULED_OUT = 2.7
# Pairs are tried first on this many circuits, for speed, and dropped if they lose this much
# deviance there. A true pair does so with a chance under e^(−HOPELESS / 2), as any likelihood ratio
# shows.
FIRST_CIRCUITS = 48
HOPELESS = 40.0
# A peak of this overlap is as likely to be a band as not. Peaks crowd as 1 / overlap² or so, and a
# band takes two, so the odds grow as 1 / overlap⁴.
EVEN_ODDS = 0.063  # Empirical: benchmarks.quantum_cost
# In standard deviations: a peak this far below min_overlap in the long circuits is not listed.
SURELY_WEAK = 2.5  # Judged: it loses one peak in 500 that has just that overlap.


def tension(fit: Fit, indices: list[int], min_overlap: float) -> float:
    """Measure how far the counts exceed what any spectrum with these peaks could give."""
    return float(max(*_excesses(fit, min_overlap), *_drifts(fit, indices, min_overlap)))


def _excesses(fit: Fit, min_overlap: float) -> Iterator[float]:
    """Test that the overlaps sum to at most g(0), and that the rest accounts for the residuals.

    Unfitted peaks of total weight w add a variance of at most w² / 2.
    """
    n, unexplained = len(fit.peaks), fit.data.calibration.visibility - fit.peaks.overlaps.sum()
    if unexplained < -OVERLAP_BIAS:
        yield (-unexplained - OVERLAP_BIAS) / np.sqrt(fit.covariance[n : 2 * n, n : 2 * n].sum())
    allowed = (max(unexplained, 0) + OVERLAP_BIAS * min_overlap) ** 2 / 2
    long = fit.data.counts.k > BANDS[2] * fit.data.longest
    for tail, spread in (tail_of(fit), tail_of(fit, long)):
        yield (tail - allowed) / spread


def _drifts(fit: Fit, indices: list[int], min_overlap: float) -> Iterator[float]:
    """Test that each peak has its fitted size and phase in every band of k."""
    k, edges = fit.data.counts.k, BANDS * fit.data.longest
    bands = (edges[:-1] < k[:, None]) & (k[:, None] <= edges[1:])
    blends = BLEND * min_overlap + OVERLAP_BIAS * fit.peaks.overlaps[indices]
    # The largest variance of a shot is assumed, since one stray count near ±1 is no drift.
    scale = np.sqrt(fit.data.shots)
    residuals = (fit.data.signal - fit.model) * scale
    for part in (np.cos, np.sin):
        waves = part(fit.turns[indices]) * fit.envelope * scale
        norms = np.sqrt(waves**2 @ bands) + 1e-100
        pulls = np.abs((waves * residuals) @ bands) / norms
        yield (pulls - blends[:, None] * norms).max(initial=0)


def split_in_two(fit: Fit, index: int) -> Peaks:
    """Replace a peak, and any decay, by the two equal peaks that fit the counts best."""
    members, misfit = _list_pairs(fit, index)
    peaks, (first, second) = fit.peaks, members[:, misfit.argmin()] + fit.peaks.phases[index]
    phases, overlaps = np.append(peaks.phases, second), np.append(peaks.overlaps, 0)
    phases[index], overlaps[[index, -1]] = first, peaks.overlaps[index] / 2
    return Peaks(phases, overlaps)


def pair_width(fit: Fit, index: int) -> float:
    """Give the furthest member of any pair that fits as well as this peak and any decay."""
    # Each term of the decay is a parameter that the pair lacks.
    limit = RULED_OUT * (1 + len(fit.peaks.decay))
    members, misfit = _list_pairs(fit, index, limit)
    allowed = misfit < misfit.min(initial=0) + limit
    return float(np.abs(members[:, allowed]).max(initial=0))


def _list_pairs(fit: Fit, index: int, limit: float = np.inf) -> tuple[Floats, Floats]:
    """Give the offsets of pairs that could stand for a peak, and what each adds to the deviance.

    The fit may have settled on either one, or anywhere between. Gaps that a few circuits already
    show to add far more than `limit` are left out, which saves most of the work.
    """
    k, wave = fit.data.counts.k, fit.peaks.overlaps[index] * np.exp(1j * fit.turns[index])
    halves = np.geomspace(0.08, 25, 44) / fit.data.longest
    rest, leans = fit.model - wave.real * fit.envelope, range(-2, 3)

    def deviance(halves: Floats, rows: Rows) -> Floats:
        turn = np.exp(0.5j * np.outer(halves, k[rows]))
        square = turn * turn
        factors = square.conj(), turn.conj(), 1, turn, square
        pairs = ((wave[rows] * factor).real * square.real for factor in factors)
        return np.array([fit.data.deviance(rest[rows] + pair, rows) for pair in pairs])

    if limit < np.inf and len(k) > 2 * FIRST_CIRCUITS:
        first = np.argsort(k)[:: -(len(k) // FIRST_CIRCUITS)]
        least = deviance(halves, first).min(axis=0)
        halves = halves[least < fit.data.deviance(fit.model[first], first) + limit + HOPELESS]
    members = np.hstack([np.outer([lean / 2 - 1, lean / 2 + 1], halves) for lean in leans])
    return members, deviance(halves, slice(None)).ravel() - fit.deviance


def band_width(fit: Fit, index: int, least: float) -> float:
    """Give the 95% limit on the width of a peak that may be a band, at `least` this wide.

    A band decays from the long circuits. The fit then follows their noise, and its phase only seems
    to narrow. So each width is also weighed by the range of phases that it leaves open.
    """
    widths, overlap = np.geomspace(least, 6 * least, 6), fit.peaks.overlaps[index]
    profiles = np.exp(-(np.outer(widths, fit.data.counts.k) ** 2) / 2)
    misfit = np.append(0, _misfit(fit, overlap * fit.waves[index] * (profiles - 1)))
    left_open = np.sqrt(
        fit.information[index, index] / (profiles**2 @ fit.jacobian[index] ** 2 + 1e-300)
    )
    prior = np.append((overlap / EVEN_ODDS) ** 4, left_open / len(widths))
    chances = np.cumsum(prior * np.exp((misfit.min() - misfit) / 2))
    return float(np.append(0, widths)[np.searchsorted(chances, 0.95 * chances[-1])])


def blend_variance(fit: Fit, index: int) -> float:
    """Give the further variance of a likely blend, of which the long circuits see only a part.

    Its phase is then known as a weaker peak's is. That part is taken 1σ low, and at least half.
    """
    overlap, long = fit.peaks.overlaps[index], fit.data.counts.k > fit.data.longest / 4
    if overlap > EVEN_ODDS:
        return 0.0
    wave = (fit.waves[index] * fit.scale)[long]
    norm = np.linalg.norm(wave) + 1e-100
    part = np.clip(1 + (wave @ fit.residuals[long] / norm - 1) / (norm * overlap), 0.5, 1)
    return float(fit.spreads[0][index] ** 2 * (part**-2 - 1))


def weigh_overlaps(
    fit: Fit, indices: list[int], min_overlap: float, resolution: float
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """Give the overlaps of these peaks, their 95% half-widths, and whether each may be wanted.

    Short circuits see a peak together with its faint neighbours. So the bar reaches what the long
    ones see, and a likely blend that they show to be too weak is left out.
    """
    overlaps = fit.peaks.overlaps[indices]
    long = fit.data.counts.k > min(fit.data.longest / 8, 1 / resolution)
    waves = (fit.waves[indices] * fit.scale)[:, long]
    spreads = 1 / (np.linalg.norm(waves, axis=1) + 1e-100)
    changes = waves @ fit.residuals[long] * spreads**2
    beyond_noise = np.sqrt(np.maximum(changes**2 - spreads**2, 0))
    unexplained = max(fit.data.calibration.visibility - fit.peaks.overlaps.sum(), 0)
    faint = min(BLEND * min_overlap, unexplained) / 2
    errors = np.sqrt((Z95 * fit.spreads[1][indices]) ** 2 + beyond_noise**2 + faint**2)
    highest = np.minimum(overlaps + errors, overlaps + changes + SURELY_WEAK * spreads)
    return overlaps, errors, (overlaps > EVEN_ODDS) | (highest > (1 - OVERLAP_BIAS) * min_overlap)


def _misfit(fit: Fit, changes: Floats) -> Floats:
    return fit.data.deviance(fit.model + changes) - fit.deviance
