"""Ways to choose the times and angles of a batch of circuits."""

from collections.abc import Sequence

import numpy as np

from chem_qpe.estimation.likelihood.fit import Peaks
from chem_qpe.estimation.likelihood.model_selection import FEW_PEAKS
from chem_qpe.estimation.likelihood.posterior import PhasePosterior
from chem_qpe.estimation.types import Floats, Request

# Each chosen circuit is the best of this many random ones, times 1 + n² for n peaks that it should
# suit at once.
CANDIDATES = 6
# The ceilings of aimed circuits and the times of witnesses, as shares of the round's k. Without
# this spread they would all pick the same k, and share its aliases.
SPREAD = (0.7, 1.3)
# The lowest k that an aimed circuit considers, as a share of its ceiling.
LOWEST_SHARE = 0.55

Circuits = tuple[Floats, Floats]


def paired(count: int, high: float, rng: np.random.Generator) -> Circuits:
    """Measure both parts of g(k) at `count` times up to `high`, so that it can be drawn."""
    k, angle = scattered(count, 0, high, 0, rng)
    return np.tile(k, 2), np.append(angle, angle + np.pi / 2)


def scattered(
    count: int, low: float, high: float, time_per_cycle: float, rng: np.random.Generator
) -> Circuits:
    """Spread k over [low, high], at random angles: these see peaks wherever they are."""
    times = _on_cycles(_stratified(count, low, high, rng), time_per_cycle)
    return times, rng.uniform(0, 2 * np.pi, count)


def aimed(
    count: int,
    k: float,
    request: Request,
    posteriors: Sequence[PhasePosterior],
    decay: float,
    rng: np.random.Generator,
) -> Circuits:
    """Pick circuits near `k` that narrow `posteriors` the most for their cost.

    One shot lowers a phase's variance by about Re(e^{−i·angle} z)², where z is the covariance of
    that phase with its own signal A e^{ikφ}. Summed over the peaks, this is largest at
    angle = arg(Σ z²) / 2 with the value (Σ |z|² + |Σ z²|) / 2.
    """
    low, high = SPREAD
    ceilings = min(k, request.max_k / high) * _stratified(count, low, high, rng)
    times = ceilings[:, None] * rng.uniform(LOWEST_SHARE, 1, (count, _candidates(len(posteriors))))
    times = _on_cycles(times, request.time_per_cycle)
    pulls = np.array([_pull(posterior, times) for posterior in posteriors]) * np.exp(-decay * times)
    squares = (pulls**2).sum(axis=0)
    gains = ((np.abs(pulls) ** 2).sum(axis=0) + np.abs(squares)) / times
    return _best(times, np.angle(squares) / 2, gains, rng)


def witnesses(
    count: int, k: float, request: Request, peaks: Peaks, rng: np.random.Generator
) -> Circuits:
    """Pick circuits whose signal should be largest, which shows that it has not decayed.

    Aimed circuits sit where the signal crosses zero, and cannot tell.
    """
    low, high = SPREAD
    shares = rng.uniform(low, high, (count, _candidates(len(peaks))))
    times = _on_cycles(min(k, request.max_k / high) * shares, request.time_per_cycle)
    signals = np.exp(1j * times[..., None] * peaks.phases) @ peaks.overlaps
    return _best(times, np.angle(signals), np.abs(signals), rng)


def near_crests(times: Floats, angles: Floats, phase: float) -> Floats:
    """Move random angles to within π/4 of a peak's crests and troughs, which show its size."""
    half_turns, rest = np.divmod(angles, np.pi)
    return (times * phase + np.pi * half_turns + rest / 2 - np.pi / 4) % (2 * np.pi)


def _on_cycles(times: Floats, cycle: float) -> Floats:
    """Round times down to whole cycles. Short ones stay as they are, and tell the aliases apart."""
    return np.where(times > 4 * cycle, times // cycle * cycle, times) if cycle else times


def _candidates(peaks: int) -> int:
    return CANDIDATES * (1 + min(peaks, FEW_PEAKS) ** 2)


def _stratified(count: int, low: float, high: float, rng: np.random.Generator) -> Floats:
    return low + (high - low) * (np.arange(count) + rng.random(count)) / count


def _pull(posterior: PhasePosterior, times: Floats) -> np.ndarray:
    likely = posterior.chances > 1e-5
    offsets = posterior.phases[likely] - posterior.mean
    moment = np.exp(1j * times[..., None] * offsets) @ (posterior.chances[likely] * offsets)
    return posterior.overlap * moment * np.exp(1j * times * posterior.mean)


def _best(times: Floats, angles: Floats, gains: Floats, rng: np.random.Generator) -> Circuits:
    """Keep each row's best candidate. A random half turn cancels a bias in the readout."""
    best = np.arange(len(times)), np.argmax(gains, axis=1)
    return times[best], (angles[best] + np.pi * rng.integers(2, size=len(times))) % (2 * np.pi)
