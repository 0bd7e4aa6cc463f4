"""Choose each round of circuits: how long they are, their times and angles, and their shots.

Shots are given in units of 1 / overlap², in which every peak is measured equally well.
"""

import math
from collections.abc import Sequence

import numpy as np

from chem_qpe.estimation.experiment import Round
from chem_qpe.estimation.likelihood.fit import Peaks
from chem_qpe.estimation.likelihood.model_selection import FEW_PEAKS
from chem_qpe.estimation.likelihood.posterior import PhasePosterior
from chem_qpe.estimation.likelihood.state import SURE_TO_FIND, EstimatorState
from chem_qpe.estimation.types import DEFAULT_RESOLUTION, Z95, Floats, Request

# The survey reaches k = SURVEY_K / (window's width). Its short circuits are nearly free, so it
# takes enough shots to show the weakest wanted peak at 11σ.
SURVEY_K = 60.0  # Empirical: benchmarks.quantum_cost
SURVEY_SHOTS = 250.0
# The fewest shots of a round that settles a doubt.
LOOK_SHOTS = 3.0  # Empirical: benchmarks.quantum_cost
# The default resolution where k is limited, in units of 1 / k.
LIMITED_RESOLUTION = 3.0  # Empirical: benchmarks.quantum_cost
# Rounds go on until a peak of min_overlap would have a spread this many times under the resolution.
# That earns part of the resolution on the way, and `sharpen` the rest.
RESOLUTION_SPREADS = 18.0  # Empirical: benchmarks.quantum_cost
# k × spread in the last round, whose circuits average a little less. A Gaussian posterior narrows
# fastest for the cost at 1/√2.
BOLDNESS = 0.92  # Empirical: benchmarks.quantum_cost
# With d doublings left, boldness falls as 1 / √(1 + CAUTION d²) down to MIN_BOLDNESS: early rounds
# are cheap and their mistakes large. It falls by CROWDED, and circuits are not aimed, while the
# peaks themselves need testing: beside a faint one that could blend in.
CAUTION = 0.025  # Empirical: benchmarks.quantum_cost
MIN_BOLDNESS = 0.22  # Empirical: benchmarks.quantum_cost
CROWDED = 0.6  # Empirical: benchmarks.quantum_cost
# A round multiplies the information by GROWTH × 2^(HASTE d²). Small late rounds
# let each circuit be aimed with what the ones before it showed.
GROWTH = 1.4  # Empirical: benchmarks.quantum_cost
HASTE = 0.055  # Empirical: benchmarks.quantum_cost
# The most that k grows in a round. Peaks that split must be seen before they beat many times.
MAX_MULTIPLIER = 3.0  # Empirical: benchmarks.quantum_cost
# Circuits are aimed in the last doublings only; before that, finding peaks matters more.
AIMED_DOUBLINGS = 4.0  # Empirical: benchmarks.quantum_cost
# Witness circuits for each aimed one, times min_overlap²: a witness sees the whole signal, so
# their number need not grow as the peaks get weaker.
WITNESS_SHARE = 0.8  # Empirical: benchmarks.quantum_cost
# A signal that may decay is shown to last near this k × accuracy, by shots that are worth this many
# at a full signal. Its loss would then show at 6σ, where the rounds' own few shots can miss it.
DECAY_CHECK_K = 0.5  # Empirical: benchmarks.quantum_cost
DECAY_CHECK_SHOTS = 40.0
# Distinct circuits in a round, where there are shots for them.
FEW_CIRCUITS = 24  # Empirical: benchmarks.quantum_cost
MANY_CIRCUITS = 200  # Empirical: benchmarks.quantum_cost
# Each chosen circuit is the best of this many random ones, times 1 + n² for n peaks that it should
# suit at once.
CANDIDATES = 6  # Empirical: benchmarks.quantum_cost
# The ceilings of aimed circuits and the times of witnesses, as shares of the round's k. Without
# this spread they would all pick the same k, and share its aliases.
SPREAD = (0.7, 1.3)  # Empirical: benchmarks.quantum_cost
# The lowest k that an aimed circuit considers, as a share of its ceiling.
LOWEST_SHARE = 0.55  # Empirical: benchmarks.quantum_cost

Circuits = tuple[Floats, Floats]


def calibration(shots: float, offset: float | None = None) -> Round:
    """Measure g(0) at four angles, or at the two that show an error of `offset` best."""
    quarters = np.arange(4) if offset is None else np.array([1, 3])
    angles = ((offset or 0) + quarters * np.pi / 2) % (2 * np.pi)
    return _share_shots((np.zeros(len(angles)), angles), shots)


def survey(request: Request, shrink: float, rng: np.random.Generator) -> Round:
    """Look at the whole window, with its k divided by `shrink`."""
    width, accuracy = request.window[1] - request.window[0], request.accuracy
    # In a narrow window, or at a coarse accuracy, the full k would outweigh all later rounds.
    affordable = min(0.003 / request.min_overlap, 0.02) / accuracy
    k = min(SURVEY_K / width, affordable, request.max_k) / shrink
    count = min(int(3 * FEW_CIRCUITS + 4 / request.min_overlap), MANY_CIRCUITS)
    return _share_shots(_paired(count // 2, k, rng), SURVEY_SHOTS / request.min_overlap**2)


def k_limit(state: EstimatorState) -> float:
    """Give the largest k worth running: information per cost is largest at half the decay time."""
    decay = state.fit.peaks.rate
    return min(state.request.max_k, 1 / decay if decay else math.inf)


def wanted_resolution(state: EstimatorState) -> float:
    """Give the resolution asked for, or the default one."""
    request = state.request
    default = max(DEFAULT_RESOLUTION * request.accuracy, LIMITED_RESOLUTION / k_limit(state))
    return request.resolution or default


def shortfall(state: EstimatorState) -> float:
    """Give the factor by which the estimates must still narrow."""
    factor = max(Z95 * b.deviation for b in state.posteriors.values()) / state.request.accuracy
    if state.may_hide_peaks:
        factor = max(factor, RESOLUTION_SPREADS * state.weakest_spread / wanted_resolution(state))
    return float(factor)


def next_round(state: EstimatorState, rng: np.random.Generator) -> Round:
    """Narrow the estimates: with k as large as they allow, and more shots where it is limited."""
    peaks, request, min_overlap = state.fit.peaks, state.request, state.request.min_overlap
    posteriors = list(state.posteriors.values())
    doublings = math.log2(shortfall(state))
    spread = max(posterior.spread for posterior in posteriors)
    if state.may_hide_peaks:
        spread = max(spread, state.weakest_spread)
    boldness = max(BOLDNESS / math.sqrt(1 + CAUTION * doublings**2), MIN_BOLDNESS)
    crowded = state.faint.max(initial=0) > min_overlap / 3
    if crowded:
        boldness *= CROWDED
    limit = min(request.max_k, request.preferred_k, 1 / state.wary.peaks.rate)
    k = min(boldness / spread, MAX_MULTIPLIER * state.fit.data.longest, limit)

    # A shot at time t brings information (overlap × t × envelope)², and t is about 3k/4.
    growth = min(GROWTH * 2 ** (HASTE * doublings**2), MAX_MULTIPLIER**2, 1.05 * 4**doublings)
    overlap = min(state.table[2].min(), min_overlap if state.may_hide_peaks else 1)
    time = 0.75 * k
    shots = (growth - 1) / (spread * overlap * time * float(peaks.envelope(np.array(time)))) ** 2
    count = _circuit_count(state, shots)

    if doublings > AIMED_DOUBLINGS or crowded or not state.weak:
        return _share_shots(_scattered(count, k / 2.5, k, request.time_per_cycle, rng), shots)
    circuits = _aimed(count, k, request, state.weak, state.wary.peaks.rate, rng)
    extra = 0 if state.may_hide_peaks else rng.binomial(count, WITNESS_SHARE * overlap**2)
    times, angles = np.hstack([circuits, _witnesses(extra, k, request, peaks, rng)])
    return _share_shots((times, angles), shots * (1 + extra / count))


def decay_unfollowed(state: EstimatorState) -> bool:
    """Tell whether circuits have yet to look where peaks that only beat would be back in step."""
    if not state.decaying or not state.posteriors:
        return False
    needed = 6 * SURE_TO_FIND / (state.table[2].max() * state.request.min_overlap)
    return _spent(state, _revival(state) / 2.5) < (needed if state.may_hide_peaks else 1)


def _revival(state: EstimatorState) -> float:
    return min(4 / max(state.fit.peaks.rate, _finest(state)), state.request.max_k)


def _finest(state: EstimatorState) -> float:
    """Give the distance within which peaks need not be told apart."""
    return min(state.request.accuracy, wanted_resolution(state))


def second_look(state: EstimatorState, rng: np.random.Generator) -> Round:
    """Repeat the last rounds at random angles, past the decay time where a pair would revive."""
    longest, time_per_cycle = state.fit.data.longest, state.request.time_per_cycle
    k = min(longest, 1 / _finest(state))
    if state.decaying:
        k = min(_revival(state), MAX_MULTIPLIER * longest)
    # An early doubt is cheap to settle well, and later rounds would build on a wrong answer.
    cheap = min(SURVEY_SHOTS, 0.5 / (k * _finest(state)))
    shots = max(2 * LOOK_SHOTS, cheap) / state.request.min_overlap**2
    shots = max(shots, _spent(state, k / 3) / 4)
    if decay_unfollowed(state):
        shots = max(shots, _spent(state, k / 3))
    count = _circuit_count(state, shots)
    # The doubt may come from a fluke in an earlier round, which is cheap to outweigh.
    long = _scattered(count, k / 5, k, time_per_cycle, rng)
    times, angles = np.hstack([long, _scattered(count // 2, k / 40, k / 5, time_per_cycle, rng)])
    return _share_shots((times, angles), 1.5 * shots)


def sharpen(state: EstimatorState, rng: np.random.Generator) -> Round:
    """Add shots where two peaks at the wanted resolution would be most out of step."""
    wanted = wanted_resolution(state)
    k = min(3 / wanted, 2 * k_limit(state))
    # Short of the first beat, a hidden peak's deviance grows as the fourth power of its distance.
    share = min((state.resolution / wanted) ** 4 - 1, 1) / 2
    return _share_shots(*_look(state, k, share, state.request.min_overlap, rng))


def probe(state: EstimatorState, rng: np.random.Generator) -> Round:
    """Look where the peak with the widest bar would have decayed or beaten, were it a blend."""
    widest = max(state.posteriors.values(), key=lambda posterior: posterior.error)
    k = min(3 / widest.width, MAX_MULTIPLIER * state.fit.data.longest)
    (times, angles), shots = _look(state, k, 1 / 4, widest.overlap, rng)
    # A shot near a crest tells 1 + 2/π times as much of a peak's size as one at a random angle.
    return _share_shots((times, _near_crests(times, angles, widest.mean)), shots / (1 + 2 / np.pi))


def missing_decay_check(state: EstimatorState) -> float:
    """Give the shots at a full signal that are still needed to show that it has not decayed."""
    fit = state.fit
    if not state.request.may_decay or fit.peaks.decay or not state.posteriors:
        return 0.0
    long = fit.data.counts.k > _decay_check_k(state) / 2
    return max(DECAY_CHECK_SHOTS - float(fit.data.counts.shots[long] @ fit.model[long] ** 2), 0.0)


def check_decay(state: EstimatorState, rng: np.random.Generator) -> Round:
    """Look where the signal should be largest, late enough to vouch for the last rounds."""
    shots = (missing_decay_check(state) + LOOK_SHOTS) / state.table[2].max() ** 2
    count, peaks = min(round(shots), MANY_CIRCUITS), state.fit.peaks
    return _share_shots(_witnesses(count, _decay_check_k(state), state.request, peaks, rng), shots)


def _decay_check_k(state: EstimatorState) -> float:
    return min(DECAY_CHECK_K / state.request.accuracy, state.fit.data.longest / SPREAD[1])


def _look(
    state: EstimatorState, k: float, share: float, overlap: float, rng: np.random.Generator
) -> tuple[Circuits, float]:
    """Give circuits near `k`, and this share of the shots there, for a peak of this overlap."""
    k = min(k, state.request.max_k)
    shots = max(LOOK_SHOTS / overlap**2, share * _spent(state, k / 2))
    count = _circuit_count(state, shots)
    return _scattered(count, k / 2, k, state.request.time_per_cycle, rng), shots


def _spent(state: EstimatorState, low: float) -> float:
    """Count the shots taken so far above k = `low`."""
    counts = state.fit.data.counts
    return float(counts.shots[counts.k > low].sum(dtype=float))


def _circuit_count(state: EstimatorState, shots: float) -> int:
    """Use enough circuits to outnumber the parameters and to average out the tail."""
    least = FEW_CIRCUITS * (3 if state.may_hide_peaks else 1)
    needed = max(least, 8 * len(state.fit.peaks), 2 * shots * state.fit.data.tail)
    return max(1, round(min(needed, MANY_CIRCUITS, shots)))


def _share_shots(circuits: Circuits, shots: float) -> Round:
    """Share the shots out. Circuits that coincide become one, as they would in a record."""
    (k, angle), copies = np.unique(circuits, axis=1, return_counts=True)
    return Round(k, angle, copies * round(min(max(shots / copies.sum(), 1), 1e15)))


def _paired(count: int, high: float, rng: np.random.Generator) -> Circuits:
    """Measure both parts of g(k) at `count` times up to `high`, so that it can be drawn."""
    k, angle = _scattered(count, 0, high, 0, rng)
    return np.tile(k, 2), np.append(angle, angle + np.pi / 2)


def _scattered(
    count: int, low: float, high: float, time_per_cycle: float, rng: np.random.Generator
) -> Circuits:
    """Spread k over [low, high], at random angles: these see peaks wherever they are."""
    times = on_cycles(_stratified(count, low, high, rng), time_per_cycle)
    return times, rng.uniform(0, 2 * np.pi, count)


def _aimed(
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
    times = on_cycles(times, request.time_per_cycle)
    pulls = np.array([_pull(posterior, times) for posterior in posteriors]) * np.exp(-decay * times)
    squares = (pulls**2).sum(axis=0)
    gains = ((np.abs(pulls) ** 2).sum(axis=0) + np.abs(squares)) / times
    return _best(times, np.angle(squares) / 2, gains, rng)


def _witnesses(
    count: int, k: float, request: Request, peaks: Peaks, rng: np.random.Generator
) -> Circuits:
    """Pick circuits whose signal should be largest, which shows that it has not decayed.

    Aimed circuits sit where the signal crosses zero, and cannot tell.
    """
    low, high = SPREAD
    shares = rng.uniform(low, high, (count, _candidates(len(peaks))))
    times = on_cycles(min(k, request.max_k / high) * shares, request.time_per_cycle)
    signals = np.exp(1j * times[..., None] * peaks.phases) @ peaks.overlaps
    # One peak is equally large at all times, and rounding must not choose among them.
    return _best(times, np.angle(signals), np.abs(signals).round(9), rng)


def _near_crests(times: Floats, angles: Floats, phase: float) -> Floats:
    """Move random angles to within π/4 of a peak's crests and troughs, which show its size."""
    half_turns, rest = np.divmod(angles, np.pi)
    return (times * phase + np.pi * half_turns + rest / 2 - np.pi / 4) % (2 * np.pi)


def on_cycles(times: Floats, cycle: float) -> Floats:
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
