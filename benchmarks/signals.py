"""Signals with known peaks, and the cases on which estimators are compared."""

from dataclasses import dataclass

import numpy as np

from chem_qpe.estimation.phases import Measure
from chem_qpe.estimation.types import Floats, Integers

CIRCLE = (0.0, 2 * np.pi)


@dataclass(frozen=True)
class Signal:
    """g(k) = visibility × e^{i·offset − (|k|/decay_time)^shape} Σ overlaps[j] e^{ik·phases[j]}."""

    phases: Floats
    overlaps: Floats
    decay_time: float = np.inf
    shape: float = 1.0
    offset: float = 0.0
    visibility: float = 1.0

    def sampler(self, rng: np.random.Generator) -> Measure:
        """Give a `measure` that draws the control qubit's counts."""

        def measure(k: Floats, angle: Floats, shots: Integers) -> Integers:
            turns = np.outer(k, self.phases) + self.offset - angle[:, None]
            envelope = self.visibility * np.exp(-((np.abs(k) / self.decay_time) ** self.shape))
            signal = np.cos(turns) @ self.overlaps * envelope
            return rng.binomial(shots, np.clip((1 + signal) / 2, 0, 1))

        return measure

    def wanted(self, min_overlap: float) -> Floats:
        """Give the phases that an estimator must find."""
        return np.asarray(self.phases)[np.asarray(self.overlaps) >= min_overlap]


def equal_peaks(count: int, rng: np.random.Generator) -> Signal:
    """Draw `count` phases, uniform on the circle, with equal overlaps."""
    return Signal(rng.uniform(*CIRCLE, count), np.full(count, 1 / count))


def peaks_with_tail(rng: np.random.Generator) -> Signal:
    """Draw peaks of 0.70, 0.15 and 0.08, about 0.85 apart, and 30 more that share 0.07."""
    strong = rng.uniform(0.5, 3.5) + 0.85 * np.arange(3) + rng.uniform(-0.05, 0.05, 3)
    return Signal(
        np.append(strong, rng.uniform(*CIRCLE, 30)),
        np.append([0.70, 0.15, 0.08], 0.07 * rng.dirichlet(np.ones(30))),
    )


MIN_OVERLAPS = {"1": 1.0, "2": 0.5, "4": 0.25, "tail": 0.08}


def draw_case(case: str, rng: np.random.Generator) -> Signal:
    """Draw a signal of one of the cases in `MIN_OVERLAPS`."""
    return peaks_with_tail(rng) if case == "tail" else equal_peaks(int(case), rng)


def blend(rng: np.random.Generator) -> Signal:
    """Draw a peak of 0.9, and a band of five weak ones that short circuits see as one of 0.08."""
    band = rng.uniform(3, 5) + rng.uniform(0, rng.choice([0.01, 0.03, 0.1]), 5)
    overlaps = 0.08 * rng.dirichlet(np.full(5, 5))
    return Signal(np.append(rng.uniform(1, 2), band), np.append(0.9, overlaps))


def misses(truth: Floats, phases: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Give each true phase's distance to the nearest estimate, and that estimate's error bar.

    With no estimate at all, each phase counts as missed by π.
    """
    if not len(phases):
        return np.full(len(truth), np.pi), np.zeros(len(truth))
    distances = np.abs(truth[:, None] - phases)
    return distances.min(axis=1), errors[distances.argmin(axis=1)]
