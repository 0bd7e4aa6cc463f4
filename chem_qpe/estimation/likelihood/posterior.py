"""The posterior of one phase, aliases included."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chem_qpe.estimation.likelihood.fit import Fit
from chem_qpe.estimation.likelihood.model_selection import ADD_PEAK
from chem_qpe.estimation.types import Z95, Floats, Request

# The posterior is held at these many standard deviations from the best fit. The nearest aliases
# lie 10 to 20 away.
GRID = np.linspace(-36, 36, 73)
# Circuits this much shorter than the longest see that grid as a parabola.
SHORT = 1 / 25  # Empirical: benchmarks.quantum_cost
# The likelihood is raised to this power. That gives aliases more than their due, since a wrong
# energy costs more than its squared error, and covers what a one-peak posterior leaves out.
TEMPER = 0.7  # Empirical: benchmarks.quantum_cost
# Before the counts, no further decay is as likely as any rate up to this many over the largest k.
STEADY = 1.5  # Empirical: benchmarks.quantum_cost
# Where a hidden neighbour is tried, in units of 1 / (largest k). Further off it averages out.
DISTANCES = np.geomspace(1e-3, 12, 40)
# A 95% error bar need not cover the worst places for it, which make up this share of the window.
RARE = 0.02  # Empirical: benchmarks.quantum_cost


@dataclass(frozen=True)
class PhasePosterior:
    """The chance of each value of one phase, with the other peaks held at their best fit.

    Attributes:
        coupling: The further variance from the other peaks, fitted or hidden, and the offset.
        width: How far the peaks that it could be a blend of may lie from it.
    """

    overlap: float
    phases: Floats
    chances: Floats
    coupling: float
    width: float = 0.0

    @cached_property
    def mean(self) -> float:
        """The estimate with the least squared error."""
        return float(self.phases[0] + self.chances @ (self.phases - self.phases[0]))

    @cached_property
    def spread(self) -> float:
        """The standard deviation, scaled so that tempering leaves a lone maximum's unchanged."""
        variance = TEMPER * self.chances @ (self.phases - self.mean) ** 2
        # The grid cannot show less than the variance within one of its cells.
        return float(np.sqrt(max(variance, (self.phases[1] - self.phases[0]) ** 2 / 12)))

    @property
    def deviation(self) -> float:
        """The standard deviation, with the coupling."""
        return float(np.sqrt(self.spread**2 + self.coupling))

    @property
    def error(self) -> float:
        """The 95% half-width, which holds the members of a blend too."""
        return max(Z95 * self.deviation, self.width + self.deviation)


def find_posterior(fit: Fit, index: int, further: float, width: float) -> PhasePosterior:
    """Work out the posterior of peak `index`, with a `further` variance in its error."""
    k = fit.data.counts.k
    rows = k > SHORT * (k * fit.envelope).max()
    variance = 1 / fit.information[index, index]
    offsets = GRID * np.sqrt(variance)
    phases, overlap = fit.peaks.phases[index] + offsets, fit.peaks.overlaps[index]
    waves = fit.waves_at(phases, rows)
    deviance = fit.data.deviance(fit.model[rows] + overlap * (waves - fit.waves[index, rows]), rows)
    slopes = fit.jacobian[index, ~rows]
    deviance += offsets * (offsets * (slopes @ slopes) - 2 * slopes @ fit.residuals[~rows])
    chances = np.exp(TEMPER * (deviance.min() - deviance) / 2)
    coupling = max(fit.covariance[index, index] - variance, 0.0) + further
    return PhasePosterior(overlap, phases, chances / chances.sum(), coupling, width)


def offset_variances(fit: Fit) -> Floats:
    """Give the variance that the error of the calibrated offset adds to each phase."""
    n, calibration = len(fit.peaks), fit.data.calibration
    mimicry, _ = fit.project(fit.jacobian[:n].sum(axis=0)[None] / fit.data.counts.k)
    return (mimicry[0, :n] * calibration.noise / calibration.visibility) ** 2


def with_unseen_decay(fit: Fit, expected: float, *, plausible: bool = False) -> Fit:
    """Add the decay that may be there unnoticed, so that long circuits are not over-trusted.

    It is the posterior mean of the further rate, under a prior that is flat but for `STEADY`.
    While no decay has been noticed, it is at least the `expected` rate. With `plausible`, that is
    only as far as the counts allow within 2σ.
    """
    k = fit.data.counts.k
    rates = np.linspace(0, 5, 12) ** 1.5 / np.linalg.norm(k * fit.model * fit.scale)
    deviance = fit.data.deviance(fit.model * np.exp(-np.outer(rates, k)))
    chances = np.exp((deviance.min() - deviance) / 2)
    total = np.trapezoid(chances, rates) + chances[0] * STEADY / fit.data.longest
    further = np.trapezoid(chances * rates, rates) / total
    if plausible:
        expected = min(expected, rates[deviance < deviance.min() + 4].max())
    further = further if fit.peaks.decay else max(further, expected)
    overlaps = np.minimum(fit.peaks.overlaps, fit.data.calibration.visibility)
    return Fit(replace(fit.peaks, overlaps=overlaps).with_decay(1, further), fit.data)


def hidden_peak_variance(fit: Fit, index: int, request: Request) -> float:
    """Give the mean squared pull on a peak of a weaker one that the counts could not have shown.

    That one may lie anywhere in the window, with any overlap up to the largest that would go
    unnoticed there. Its pull is negligible unless short circuits leave the window barely resolved.
    """
    counts, overlap = fit.data.counts, fit.peaks.overlaps[index]
    longest = (counts.k * fit.envelope).max()
    offsets = np.concatenate([-DISTANCES[::-1], DISTANCES]) / longest
    waves = np.cos(fit.turns[index] + np.outer(offsets, counts.k)) * fit.envelope * fit.scale
    mimicry, novelty = fit.project(waves)
    heaviest = np.clip(overlap - 0.8 * request.min_overlap, 0, request.min_overlap)
    pulls = mimicry[:, index] * np.minimum(np.sqrt(ADD_PEAK / (novelty + 1e-300)), heaviest)
    width = max(request.window[1] - request.window[0], np.pi / longest)
    largest_first = np.argsort(-np.abs(pulls))
    chances = np.gradient(offsets)[largest_first] / width
    counted = np.clip(np.cumsum(chances) - RARE, 0, chances)
    return float(counted @ pulls[largest_first] ** 2 / 3)
