"""Ways to choose the times and angles of a batch of circuits."""

from collections.abc import Sequence

import numpy as np

from chem_qpe.estimation.likelihood.fit import Lines
from chem_qpe.estimation.likelihood.model_selection import FEW_LINES
from chem_qpe.estimation.likelihood.posterior import Belief
from chem_qpe.estimation.types import Floats, Request

# Each chosen circuit is the best of this many random ones, times 1 + n² for n lines that it should
# suit at once.
CANDIDATES = 6
# The ceilings of aimed circuits and the times of witnesses, as shares of the order's k. Without
# this spread they would all pick the same k, and share its aliases.
SPREAD = (0.7, 1.3)
# The lowest k that an aimed circuit considers, as a share of its ceiling.
FLOOR = 0.55

Circuits = tuple[Floats, Floats]


def paired(count: int, high: float, rng: np.random.Generator) -> Circuits:
    """Measure both parts of g(k) at `count` times up to `high`, so that it can be drawn."""
    k, angle = scattered(count, 0, high, 0, rng)
    return np.tile(k, 2), np.append(angle, angle + np.pi / 2)


def scattered(
    count: int, low: float, high: float, tick: float, rng: np.random.Generator
) -> Circuits:
    """Spread k over [low, high], at random angles: these see lines wherever they are."""
    return _on_ticks(_stratified(count, low, high, rng), tick), rng.uniform(0, 2 * np.pi, count)


def aimed(
    count: int,
    k: float,
    request: Request,
    beliefs: Sequence[Belief],
    decay: float,
    rng: np.random.Generator,
) -> Circuits:
    """Pick circuits near `k` that narrow `beliefs` the most for their cost.

    One shot lowers a phase's variance by about Re(e^{−i·angle} z)², where z is the covariance of
    that phase with its own signal A e^{ikφ}. Summed over the lines, this peaks at
    angle = arg(Σ z²) / 2 with the value (Σ |z|² + |Σ z²|) / 2.
    """
    low, high = SPREAD
    ceilings = min(k, request.max_k / high) * _stratified(count, low, high, rng)
    times = ceilings[:, None] * rng.uniform(FLOOR, 1, (count, _candidates(len(beliefs))))
    times = _on_ticks(times, request.tick)
    pulls = np.array([_pull(belief, times) for belief in beliefs]) * np.exp(-decay * times)
    squares = (pulls**2).sum(axis=0)
    gains = ((np.abs(pulls) ** 2).sum(axis=0) + np.abs(squares)) / times
    return _best(times, np.angle(squares) / 2, gains, rng)


def witnesses(
    count: int, k: float, request: Request, lines: Lines, rng: np.random.Generator
) -> Circuits:
    """Pick circuits whose signal should be largest, which shows that it has not faded.

    Aimed circuits sit where the signal crosses zero, and cannot tell.
    """
    low, high = SPREAD
    shares = rng.uniform(low, high, (count, _candidates(len(lines))))
    times = _on_ticks(min(k, request.max_k / high) * shares, request.tick)
    signals = np.exp(1j * times[..., None] * lines.phases) @ lines.overlaps
    return _best(times, np.angle(signals), np.abs(signals), rng)


def near_crests(times: Floats, angles: Floats, phase: float) -> Floats:
    """Move random angles to within π/4 of a line's crests and troughs, which show its size."""
    half_turns, rest = np.divmod(angles, np.pi)
    return (times * phase + np.pi * half_turns + rest / 2 - np.pi / 4) % (2 * np.pi)


def _on_ticks(times: Floats, tick: float) -> Floats:
    """Round times down to whole ticks. Short ones stay as they are, and tell the aliases apart."""
    return np.where(times > 4 * tick, times // tick * tick, times) if tick else times


def _candidates(lines: int) -> int:
    return CANDIDATES * (1 + min(lines, FEW_LINES) ** 2)


def _stratified(count: int, low: float, high: float, rng: np.random.Generator) -> Floats:
    return low + (high - low) * (np.arange(count) + rng.random(count)) / count


def _pull(belief: Belief, times: Floats) -> np.ndarray:
    likely = belief.chances > 1e-5
    offsets = belief.phases[likely] - belief.mean
    moment = np.exp(1j * times[..., None] * offsets) @ (belief.chances[likely] * offsets)
    return belief.overlap * moment * np.exp(1j * times * belief.mean)


def _best(times: Floats, angles: Floats, gains: Floats, rng: np.random.Generator) -> Circuits:
    """Keep each row's best candidate. A random half turn cancels a bias in the readout."""
    best = np.arange(len(times)), np.argmax(gains, axis=1)
    return times[best], (angles[best] + np.pi * rng.integers(2, size=len(times))) % (2 * np.pi)
