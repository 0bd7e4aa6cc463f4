"""The rounds at times that no fit chooses: the calibration, the survey, and those for a doubt."""

import math

import numpy as np

from chem_qpe.estimation.experiment import Round
from chem_qpe.estimation.likelihood.checks import EVEN_ODDS
from chem_qpe.estimation.likelihood.fit import Calibration
from chem_qpe.estimation.likelihood.hidden import BEAT, SURE_TO_FIND, widen
from chem_qpe.estimation.likelihood.state import SUSPECT_TENSION, EstimatorState
from chem_qpe.estimation.likelihood.targets import MAX_MULTIPLIER, Prediction
from chem_qpe.estimation.types import Counts, Floats, Request

# The survey reaches k = SURVEY_K / (window's width).
SURVEY_K = 60.0  # Empirical: benchmarks.quantum_cost
# Its first round shows a peak of min_overlap at 11σ, or one of the overlap STRONG if that is more.
# Weaker ones are far cheaper to find at the crests of those.
SURVEY_DEVIANCE, STRONG = 125.0, 0.2
# The least deviance of a peak of min_overlap in a round that settles a doubt.
LOOK_DEVIANCE = 3.0  # Empirical: benchmarks.quantum_cost
# Distinct circuits in a round, where there are shots for them.
FEW_CIRCUITS, MANY_CIRCUITS = 24, 200  # Empirical: benchmarks.quantum_cost
# The most that the error of the offset may add to a phase's variance, in the last rounds.
OFFSET_SHARE = 0.2  # Judged: it widens an error bar by a tenth.


def calibration(shots: float, *angles: float) -> Round:
    """Measure g(0) at these angles, and half a turn from each."""
    every = np.append(angles, np.add(angles, np.pi)) % (2 * np.pi)
    return _merge(np.zeros(len(every)), every, np.full(len(every), math.ceil(shots / len(every))))


def missing_calibration(
    counts: Counts, found: Calibration, state: EstimatorState | None
) -> Round | None:
    """Give the circuits at k = 0 that these others still need, judged by the fit of `state`.

    The offset must be known as well as they could show it, or its error would look like a weak
    peak. The visibility and the bias matter less, and may have twice that error.
    """
    on_offset = on_size = counts.shots.astype(float)
    if state:
        signal = state.fit.peaks.signal(counts.k) * np.exp(1j * (found.offset - counts.angle))
        weights = 1 / widen(state.fit.data.find_variance(signal.real), state.request.min_overlap)
        on_offset = counts.shots * np.minimum((signal.imag / found.visibility) ** 2 * weights, 1)
        on_size = counts.shots * weights
    shared = (on_offset @ counts.k) ** 2 / (on_offset @ counts.k**2 + 1e-300)
    last = state is not None and state.shortfall < 2
    if (needed := max(on_offset.sum(), last * shared / OFFSET_SHARE)) * found.noise**2 > 1:
        return calibration(1.3 * needed - found.noise**-2, found.offset + np.pi / 2)
    if (needed := on_size.sum() / 4) * found.visibility_noise**2 > 1:
        return calibration(needed * (1 - found.visibility**2) + 4 * needed**0.5, found.offset)
    return None


def survey_k(request: Request) -> float:
    """Give the time up to which the whole window is searched."""
    # In a narrow window, or at a coarse accuracy, the full k would outweigh all later rounds.
    affordable = min(0.003 / request.min_overlap, 0.02) / request.accuracy
    whole = FEW_CIRCUITS * request.k_step  # Fewer distinct times could not tell peaks from a tail.
    return float(min(max(min(SURVEY_K / np.ptp(request.window), affordable), whole), request.max_k))


def survey(request: Request, rng: np.random.Generator) -> Round:
    """Measure both parts of g at random times, so that it can be drawn too."""
    count = min(int(3 * FEW_CIRCUITS + 4 / request.min_overlap), MANY_CIRCUITS) // 2
    times, angles = stratify(count, 0, survey_k(request), rng), rng.uniform(0, 2 * np.pi, count)
    shots = max(round(SURVEY_DEVIANCE / max(request.min_overlap, STRONG) ** 2 / count), 1)
    angles = np.append(angles, angles + np.pi / 2) % (2 * np.pi)
    return _merge(np.tile(request.round_times(times), 2), angles, np.full(2 * count, shots))


def extend_survey(state: EstimatorState, rng: np.random.Generator, least: float = 0) -> Round:
    """Add a step to the survey. Each may show peaks that leave no room, or make shots quieter."""
    had = state.lone_deviance
    missing = max(min(2.5 * SURE_TO_FIND - had, 2 * had), least)
    return scatter(state, (0, survey_k(state.request)), missing, rng)


def scatter(
    state: EstimatorState,
    span: tuple[float, float],
    deviance: float,
    rng: np.random.Generator,
    least: float = 0,
) -> Round:
    """Give `least` shots or more at random times, to which a lone weakest peak adds `deviance`.

    The angles are random too, but keep as near to the crests as the signal is to ±1.
    """
    overlap, find_variance = state.request.min_overlap, state.fit.data.find_variance
    cycle = state.request.time_per_cycle * (span[0] > 0)  # A survey must see the cycle's aliases.

    def draw(count: int) -> tuple[Floats, Floats, float]:
        times = state.request.round_times(on_cycles(stratify(count, *span, rng), cycle))
        signal = Prediction(state, times).signal
        reach = np.pi / 2 * np.sqrt(widen(find_variance(np.abs(signal)), overlap))
        turns = reach * rng.uniform(-1, 1, count)
        variances = widen(find_variance(np.abs(signal) * np.cos(turns)), overlap)
        return times, np.angle(signal) + turns, float(np.mean(1 / variances))

    weight = draw(MANY_CIRCUITS)[2]
    shots = max(2 * deviance / (weight * overlap**2), least)
    times, angles, _ = draw(count := count_circuits(state, shots * weight))
    return round_off(state, times, angles, np.full(count, shots / count), rng)


def second_look(state: EstimatorState, rng: np.random.Generator) -> Round:
    """Repeat the last rounds at random times, past the decay time where a pair would revive."""
    longest = state.fit.data.longest
    k = min(longest, 1 / _finest(state))
    if state.decaying:
        k = min(_revival(state), MAX_MULTIPLIER * longest)
    # An early doubt is cheap to settle well, and later rounds would build on a wrong answer.
    deviance = max(LOOK_DEVIANCE, min(SURVEY_DEVIANCE, 0.25 / (k * _finest(state))))
    if state.tension > SUSPECT_TENSION:  # A few shots would let a comb of peaks imitate a flaw.
        deviance = max(deviance, SURE_TO_FIND / 2)
    least = _spent(state, k / 3) / (1 if decay_unfollowed(state) else 4)
    long = scatter(state, (k / 5, k), deviance, rng, least)
    # The doubt may come from a fluke in an earlier round, which is cheap to outweigh.
    short = scatter(state, (k / 40, k / 5), deviance / 2, rng, least / 2)
    return _merge(*np.hstack([short[:3], long[:3]]))


def weigh_blends(state: EstimatorState, rng: np.random.Generator) -> Round | None:
    """Measure the weakest peaks again, at times that part them from faint neighbours.

    Circuits that were aimed at such a peak could all fall where the members of a blend are in step.
    """
    fit, start = state.fit, 1 / state.wanted_resolution
    weak = [index for index, each in state.posteriors.items() if each.overlap < EVEN_ODDS]
    if not weak or state.request.known or fit.data.longest < BEAT * start / 2:
        return None
    waves = fit.waves[weak] * fit.scale * (fit.data.counts.k > start)
    had = (waves**2).sum(axis=1)
    faded = waves @ fit.residuals < -np.sqrt(had)
    missing = (1 + 2 * faded) * SURE_TO_FIND / fit.peaks.overlaps[weak] ** 2 - had
    deviance = missing.max() * state.request.min_overlap**2
    if deviance < SURE_TO_FIND / 4:
        return None
    # It goes in steps, since each may show that the peak is too weak to be wanted.
    span = start, min(BEAT * start, state.request.max_k)
    return scatter(state, span, min(deviance, SURE_TO_FIND), rng)


def check_envelope(state: EstimatorState, rng: np.random.Generator) -> Round | None:
    """Test the shape of a decay near its time τ, since the cheapest circuits stay below that."""
    if not (state.decaying and state.may_hide_peaks):
        return None
    tau = 1 / state.fit.peaks.rate
    missing = _spent(state, tau / 4) / 5 - _spent(state, tau / 1.5)
    fits = tau < state.request.max_k and missing > _spent(state, tau / 1.5) / 2
    return scatter(state, (tau / 1.5, tau), 0, rng, missing) if fits else None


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
    return min(state.request.accuracy, state.wanted_resolution)


def _spent(state: EstimatorState, low: float) -> float:
    """Count the shots taken so far above k = `low`."""
    counts = state.fit.data.counts
    return float(counts.shots[counts.k > low].sum(dtype=float))


def count_circuits(state: EstimatorState, weight: float) -> int:
    """Outnumber the parameters, and average out the tail in shots of this Σ 1 / variance."""
    least = FEW_CIRCUITS * (3 if state.may_hide_peaks else 1)
    needed = max(least, 8 * len(state.fit.peaks), 2 * weight * state.fit.data.tail)
    return round(min(needed, MANY_CIRCUITS))


def round_off(
    state: EstimatorState, times: Floats, angles: Floats, shots: Floats, rng: np.random.Generator
) -> Round:
    """Make the shots whole numbers of the same sum. A random half turn cancels a readout's bias."""
    shots = np.minimum(shots / min(shots.sum(), 1), 1e15)
    whole = np.diff(np.floor(np.cumsum(shots % 1) + rng.random()), prepend=0) + shots // 1
    angles = angles + state.fit.data.calibration.offset + np.pi * rng.integers(2, size=len(times))
    return _merge(times[whole > 0], angles[whole > 0] % (2 * np.pi), whole[whole > 0])


def on_cycles(times: Floats, cycle: float) -> Floats:
    """Round times down to whole cycles. Short ones stay as they are, and tell the aliases apart."""
    return np.where(times > 4 * cycle, times // cycle * cycle, times) if cycle else times


def stratify(count: int, low: float, high: float, rng: np.random.Generator) -> Floats:
    """Draw one number from each of `count` equal parts of a range."""
    return low + (high - low) * (np.arange(count) + rng.random(count)) / count


def _merge(times: Floats, angles: Floats, shots: np.ndarray) -> Round:
    """Make circuits that coincide one, as they would be in a record."""
    (k, angle), rows = np.unique([times, angles], axis=1, return_inverse=True)
    return Round(k, angle, np.bincount(rows.ravel(), shots).astype(np.int64))
