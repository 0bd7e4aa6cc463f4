"""Where a weak peak could hide: beside a strong one, or at an image of its own place."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chem_qpe.estimation.likelihood.fit import Fit, fit_peaks
from chem_qpe.estimation.likelihood.model_selection import (
    ELEMENTS_AT_ONCE,
    FEW_PEAKS,
    FURTHER,
    NEIGHBOURHOOD,
)
from chem_qpe.estimation.types import Complexes, Floats

# The deviance that a peak must cause to be all but sure to be suspected, and then found.
SURE_TO_FIND = 36.0  # Empirical: benchmarks.quantum_cost
# Two peaks are furthest out of step at a time of about this over their distance.
BEAT = 3.0
# The distances at which a neighbour is tried, in units of 1 / (largest k), as far as the fit looks
# for new peaks. Those further off were ruled out while the circuits were shorter.
REACH = (FURTHER.max() + 1) * NEIGHBOURHOOD
DISTANCES = np.append(np.geomspace(0.02, 4, 24), np.arange(5.5, REACH, BEAT / 2))
# A rival is ruled out once it has this much more deviance than the fit. However often that is
# tested, a true one loses as much with a chance under e^(−RULED_OUT / 2).
RULED_OUT = 16.0


def widen(variance: Floats, overlap: float) -> Floats:
    """Give the variance that a peak of this overlap must show against.

    Shots are quiet where the signal is near ±1, but such a peak would itself end that. Out of step
    it adds up to 4 × its overlap to their variance, and a test sees about half of its mean share.
    """
    return np.minimum(variance + 1.5 * overlap, 1)


def weigh_hidden(fit: Fit, overlap: float) -> Floats:
    """Give one over the variance of each circuit's signal, for a further peak of this overlap."""
    return fit.data.weigh(widen(fit.shot_variance, overlap))


@dataclass(frozen=True)
class Neighbours:
    """The deviance that a neighbour would add to the fit's, by its host and its offset from that.

    Its signal relative to its host's is e^{ikΔ}. It shows by the part that no change of the host's
    overlap, phase and decay absorbs.

    Attributes:
        offsets: The Δ, as rising distances above the host and then the same below it.
        needed: The deviance that rules one out.
        mimicry: The changes that absorb the most, as [host, offset, change].
    """

    fit: Fit
    hosts: list[int]
    offsets: Floats
    deviances: Floats
    needed: float
    mimicry: Floats

    @cached_property
    def resolution(self) -> float:
        """The distance beyond which every neighbour is ruled out."""
        distances = self.offsets[: len(self.offsets) // 2]
        least = self.deviances.reshape(-1, len(distances)).min(axis=0, initial=np.inf)
        return float(np.interp(self.needed, np.minimum.accumulate(least[::-1])[::-1], distances))

    def unabsorbed(self, hosts: np.ndarray, places: np.ndarray, k: Floats) -> Complexes:
        """Give what is left of these neighbours' signals at new times, relative to their hosts'."""
        absorbed = self.mimicry[hosts, places] @ _list_changes(self.fit, k)
        return np.exp(1j * np.outer(self.offsets[places], k)) - absorbed


def find_neighbours(
    fit: Fit, hosts: list[int], overlap: float, span: tuple[float, float]
) -> Neighbours:
    """Try a neighbour of this overlap beside each host, at many distances.

    They include the first of `span`, and stop at the second unless that is within two beats.
    """
    k = fit.data.counts.k
    longest = (k * fit.envelope).max()
    count = np.searchsorted(DISTANCES, max(span[1] * longest, 2 * BEAT))
    distances = np.sort(np.append(DISTANCES[:count] / longest, span[0]))
    pieces = np.array_split(
        distances, min(1 + len(distances) * len(k) // ELEMENTS_AT_ONCE, len(distances))
    )
    parts = zip(*(_try_distances(fit, hosts, overlap, piece) for piece in pieces), strict=True)
    deviances, mimicry = (np.concatenate(part, axis=2) for part in parts)
    offsets = np.append(distances, -distances)
    # A faint peak nearby may be a misplaced neighbour, and has then taken two thirds of its signal.
    phases = fit.peaks.phases
    gaps = np.abs(phases[fit.peaks.overlaps > overlap / 3, None] - phases[hosts])
    gaps = gaps.min(axis=1, initial=np.inf)
    needed = RULED_OUT * (3 if np.any((gaps > 0) & (gaps < distances[-1])) else 1)
    shape = len(hosts), len(offsets)
    return Neighbours(
        fit, hosts, offsets, deviances.reshape(shape), needed, mimicry.reshape(*shape, -1)
    )


def _try_distances(
    fit: Fit, hosts: list[int], overlap: float, distances: Floats
) -> tuple[Floats, Floats]:
    """Give the deviances and the mimicry, as [host, above or below, distance, ...]."""
    k = fit.data.counts.k
    cosines, sines = np.cos(turns := np.outer(distances, k)), np.sin(turns)
    weights, changes = np.sqrt(weigh_hidden(fit, overlap)), _list_changes(fit, k)
    scale, residuals = overlap * fit.envelope * weights, (fit.data.signal - fit.model) * weights
    deviances, mimicry = [], []
    for host in scale * np.exp(1j * fit.turns[hosts]):
        even, odd = cosines * host.real, sines * host.imag
        waves, basis = np.vstack([even - odd, even + odd]), (changes * host).real
        norms = np.linalg.norm(basis, axis=1) + 1e-100
        basis = basis / norms[:, None]
        shared = waves @ basis.T
        best = shared @ np.linalg.pinv(basis @ basis.T, hermitian=True)
        expected = np.einsum("ij,ij->i", waves, waves) - (best * shared).sum(axis=1)
        deviances.append(expected - 2 * (waves @ residuals - best @ (basis @ residuals)))
        mimicry.append(best / norms)
    shape = len(hosts), 2, len(distances)
    return np.reshape(deviances, shape), np.reshape(mimicry, (*shape, len(changes)))


def _list_changes(fit: Fit, k: Floats) -> Complexes:
    """Give the relative change of a peak's signal with its overlap, its phase and its decay."""
    return np.array([k**0, 1j * k, *(k**power for power in fit.peaks.decay)])


def fit_images(fit: Fit, indices: list[int], period: float) -> Iterator[Fit]:
    """Refit with a weak peak at each image that the counts do not rule out.

    At the crests of a strong peak, a weak one above it looks like one as far below. At times when
    two strong peaks are in step, it could also be as far from the other. Places a `period` apart
    are the same.
    """
    phases, overlaps = fit.peaks.phases, fit.peaks.overlaps
    strongest = np.argsort(overlaps)[-FEW_PEAKS:]
    for index in indices:
        strong = phases[strongest[overlaps[strongest] > 2 * overlaps[index]]]
        gaps = phases[index] - strong
        places = np.add.outer(strong, np.append(gaps, -gaps)).ravel()
        apart = 2 * np.pi / fit.data.longest
        gaps = np.abs(places[:, None] - phases) % period
        places = places[np.minimum(gaps, period - gaps).min(axis=1) > apart / 4]
        # With the peak's own overlap free, this falls short of the deviance that a move would add.
        turns = fit.turns[index] + np.outer(places - phases[index], fit.data.counts.k)
        waves = overlaps[index] * np.cos(turns) * fit.envelope * fit.scale
        mimicry, novelty = fit.project(waves)
        added = novelty - 2 * (waves - mimicry @ fit.jacobian) @ fit.residuals
        for place in places[added < RULED_OUT]:
            moved = np.where(np.arange(len(phases)) == index, place, phases)
            rival = fit_peaks(replace(fit.peaks, phases=moved), fit.data)
            back = np.abs(rival.peaks.phases - phases[index]).min() < abs(place - phases[index]) / 4
            if not back and rival.deviance < fit.deviance + RULED_OUT:
                yield rival
