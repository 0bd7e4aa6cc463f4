"""Signals with known lines, and the cases on which estimators are compared."""

from dataclasses import dataclass

import numpy as np

from chem_qpe.estimation.experiment import Measure
from chem_qpe.estimation.types import Floats, Integers

CIRCLE = (0.0, 2 * np.pi)


@dataclass(frozen=True)
class Signal:
    """g(k) = e^{−|k|/decay_time} Σ overlaps[j] e^{ik·phases[j]}."""

    phases: Floats
    overlaps: Floats
    decay_time: float = np.inf

    def sampler(self, rng: np.random.Generator) -> Measure:
        """Give a `measure` that draws the control qubit's counts."""

        def measure(k: Floats, angle: Floats, shots: Integers) -> Integers:
            signal = np.cos(np.outer(k, self.phases) - angle[:, None]) @ self.overlaps
            signal *= np.exp(-np.abs(k) / self.decay_time)
            return rng.binomial(shots, np.clip((1 + signal) / 2, 0, 1))

        return measure

    def wanted(self, min_overlap: float) -> Floats:
        """Give the phases that an estimator must find."""
        return np.asarray(self.phases)[np.asarray(self.overlaps) >= min_overlap]


def equal_lines(count: int, rng: np.random.Generator) -> Signal:
    """Draw `count` phases, uniform on the circle, with equal overlaps."""
    return Signal(rng.uniform(*CIRCLE, count), np.full(count, 1 / count))


def lines_with_tail(rng: np.random.Generator) -> Signal:
    """Draw lines of 0.70, 0.15 and 0.08, about 0.85 apart, and 30 more that share 0.07."""
    strong = rng.uniform(0.5, 3.5) + 0.85 * np.arange(3) + rng.uniform(-0.05, 0.05, 3)
    return Signal(
        np.append(strong, rng.uniform(*CIRCLE, 30)),
        np.append([0.70, 0.15, 0.08], 0.07 * rng.dirichlet(np.ones(30))),
    )


MIN_OVERLAPS = {"1": 1.0, "2": 0.5, "4": 0.25, "tail": 0.08}


def draw_case(case: str, rng: np.random.Generator) -> Signal:
    """Draw a signal of one of the cases in `MIN_OVERLAPS`."""
    return lines_with_tail(rng) if case == "tail" else equal_lines(int(case), rng)


def misses(truth: Floats, phases: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Give each true phase's distance to the nearest estimate, and that estimate's error bar.

    With no estimate at all, each phase counts as missed by π.
    """
    if not len(phases):
        return np.full(len(truth), np.pi), np.zeros(len(truth))
    distances = np.abs(truth[:, None] - phases)
    return distances.min(axis=1), errors[distances.argmin(axis=1)]
