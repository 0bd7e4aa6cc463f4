"""The posterior of one phase, aliases included."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chem_qpe.estimation.likelihood.fit import Fit
from chem_qpe.estimation.records import Z95, Floats

# The posterior is held at these many standard deviations from the best fit. The nearest aliases
# lie 10 to 20 away.
GRID = np.linspace(-36, 36, 73)
# Circuits this much shorter than the longest see that grid as a parabola.
SHORT = 1 / 25
# The likelihood is raised to this power. That gives aliases more than their due, since a wrong
# energy costs more than its squared error, and covers what a one-line posterior leaves out.
TEMPER = 0.8
# The share of the decay that the counts cannot rule out that is taken as real.
UNSEEN_DECAY = 0.7


@dataclass(frozen=True)
class Belief:
    """The chance of each value of one phase, with the other lines held at their best fit.

    Attributes:
        coupling: The further variance that comes from not knowing the other parameters.
    """

    overlap: float
    phases: Floats
    chances: Floats
    coupling: float

    @cached_property
    def mean(self) -> float:
        """The estimate with the least squared error."""
        return float(self.phases[0] + self.chances @ (self.phases - self.phases[0]))

    @cached_property
    def spread(self) -> float:
        """The standard deviation, scaled so that tempering leaves a lone peak's unchanged."""
        return float(np.sqrt(TEMPER * self.chances @ (self.phases - self.mean) ** 2))

    @property
    def error(self) -> float:
        """The 95% half-width."""
        return Z95 * float(np.sqrt(self.spread**2 + self.coupling))


def belief_in(fit: Fit, index: int) -> Belief:
    """Work out the posterior of line `index`."""
    k = fit.data.counts.k
    rows = k > SHORT * (k * fit.envelope).max()
    variance = 1 / fit.information[index, index]
    offsets = GRID * np.sqrt(variance)
    phases, overlap = fit.lines.phases[index] + offsets, fit.lines.overlaps[index]
    waves = fit.waves_at(phases, rows)
    deviance = fit.data.deviance(fit.model[rows] + overlap * (waves - fit.waves[index, rows]), rows)
    slopes = fit.jacobian[index, ~rows]
    deviance += offsets * (offsets * (slopes @ slopes) - 2 * slopes @ fit.residuals[~rows])
    chances = np.exp(TEMPER * (deviance.min() - deviance) / 2)
    coupling = max(fit.covariance[index, index] - variance, 0.0)
    return Belief(overlap, phases, chances / chances.sum(), coupling)


def with_unseen_decay(fit: Fit) -> Fit:
    """Add the decay that may be there unnoticed, so that long circuits are not over-trusted.

    It is the posterior mean of the further rate, under a flat prior on rates above zero.
    """
    k = fit.data.counts.k
    rates = np.linspace(0, 5, 12) ** 1.5 / np.linalg.norm(k * fit.model * fit.scale)
    deviance = fit.data.deviance(fit.model * np.exp(-np.outer(rates, k)))
    chances = np.exp((deviance.min() - deviance) / 2)
    further = np.trapezoid(chances * rates, rates) / np.trapezoid(chances, rates)
    return Fit(replace(fit.lines, decay=(fit.lines.decay or 0) + UNSEEN_DECAY * further), fit.data)
