"""Decide how many peaks there are, and whether the signal decays."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from chem_qpe.estimation.likelihood.checks import split_in_two
from chem_qpe.estimation.likelihood.fit import Data, Fit, Peaks, fit_peaks, with_tail
from chem_qpe.estimation.types import Floats, Request

# A new peak must lower the deviance by this much, a little over 4σ, since many places are tried.
ADD_PEAK = 18.0
# A peak stays while it is worth this much. The gap to ADD_PEAK stops it from flickering.
KEEP_PEAK = 10.0  # Empirical: benchmarks.quantum_cost
# A peak that would be worth this much is neither believed nor dismissed without more counts.
SUSPECT_PEAK = 7.0  # Empirical: benchmarks.quantum_cost
# The powers of k in the logarithm of the envelope, and the fall in deviance that each must bring:
# 1 for gate errors, 2 for slow dephasing, and two rarer shapes. Each is one parameter where a comb
# of peaks takes many, and missing it would make the error bars too small, so it costs less.
ADD_DECAY = {1: 8.0, 1.5: 11.0, 2: 10.0, 3: 13.0}  # Empirical: benchmarks.quantum_cost
# Decay shows once the longest circuit reaches this share of its time.
VISIBLE_DECAY = 0.2  # Empirical: benchmarks.quantum_cost
# Beyond this many peaks, or this many a circuit, the weak ones are left to the tail. Few circuits
# of many shots hold half as many again.
MAX_PEAKS = 60  # Empirical: benchmarks.quantum_cost
PEAKS_PER_CIRCUIT = 1 / 6  # Empirical: benchmarks.quantum_cost
# With more strong peaks than this, one pair cannot pass for the decay of them all.
FEW_PEAKS = 4  # Empirical: benchmarks.quantum_cost
# The search for new peaks, in units of 1 / (largest k): its grid step, how far it looks on each
# side of a known peak, and the width that it covers whole while the window fits in it.
GRID_STEP = 0.7  # Empirical: benchmarks.quantum_cost
NEIGHBOURHOOD = 14.0  # Empirical: benchmarks.quantum_cost
WHOLE = 250.0  # Empirical: benchmarks.quantum_cost
# A peak this many times min_overlap could be two that matter, given the error of its overlap.
ROOMY = 1.85  # Empirical: benchmarks.quantum_cost
# The fit may follow one of those two for some rounds before the other shows, and faint peaks may
# lead it astray as far. There the search covers these further stretches, in units of NEIGHBOURHOOD.
FURTHER = np.array([-6, -4, -2, 2, 4, 6])  # Empirical: benchmarks.quantum_cost
# Keeps the waves of a long table to some tens of megabytes.
ELEMENTS_AT_ONCE = 2_000_000

# Where to start a fit of another model, and the fall in deviance that would justify it.
Rival = tuple[Peaks, float]


def select_model(fit: Fit, request: Request) -> Fit:
    """Find the simplest model that the counts allow.

    Peaks that fall out of step decay as one decaying peak does, but they come back. So a signal
    where the envelope leaves none calls for a second search, among steady peaks.
    """
    fit = _wrap(_climb(fit, request, steady=False), request)
    if _score_revival(fit, request) > KEEP_PEAK:
        comb = _climb(fit_peaks(replace(fit.peaks, decay={}), fit.data), request, steady=True)
        price = ADD_PEAK + KEEP_PEAK * max(len(comb.peaks) - len(fit.peaks) - 1, 0)
        if comb.deviance + price < fit_peaks(fit.peaks, comb.data).deviance:
            return _wrap(comb, request)
    return fit


def _wrap(fit: Fit, request: Request) -> Fit:
    """Where times are whole multiples of a step, take the alias of each peak nearest the window."""
    if not request.k_step:
        return fit
    phases = fit.peaks.phases
    turns = np.round((phases - sum(request.window) / 2) / request.period)
    return Fit(replace(fit.peaks, phases=phases - turns * request.period), fit.data)


def _score_revival(fit: Fit, request: Request) -> float:
    """Score the best steady peak in the circuits beyond the time of the decay."""
    if not decays(fit, request):
        return 0.0
    steady, beyond = Fit(replace(fit.peaks, decay={}), fit.data), fit.envelope < np.exp(-1)
    waves = np.concatenate([steady.waves_at(row) for row in _list_places(fit, request)])
    return float(_scores(fit, waves * beyond)[0].max())


def _climb(fit: Fit, request: Request, *, steady: bool) -> Fit:
    """Add, split and drop peaks, and add decay, for as long as the counts ask for it."""
    for _ in range(MAX_PEAKS):
        fit = with_tail(_drop_weak(fit))
        best, margin = fit, 0.0
        decaying = () if steady else (*_with_decay(fit), *_swaps(fit))
        for start, price in (*_with_peak(fit, request), *decaying):
            candidate = fit_peaks(start, fit.data)
            gain = fit.deviance - candidate.deviance - price
            if gain > margin and candidate.peaks.rate <= max(request.max_rate, fit.peaks.rate):
                best, margin = candidate, gain
        if best is fit:
            break
        fit = best
    return fit


def decays(fit: Fit, request: Request) -> bool:
    """Tell whether the fitted decay shows, and is too fast for a pair that one bar could hold."""
    slowest = max(VISIBLE_DECAY / fit.data.longest, request.accuracy / 2)
    return len(fit.peaks) > 0 and fit.peaks.rate > slowest


def roomy(peaks: Peaks, longest: float, min_overlap: float) -> NDArray[np.bool_]:
    """Mark the peaks that have weight to spare for a hidden one, alone or with their neighbours."""
    near = np.abs(peaks.phases[:, None] - peaks.phases) * longest < FURTHER.max() * NEIGHBOURHOOD
    spare = np.where(peaks.overlaps > min_overlap / 2, peaks.overlaps - min_overlap, 0)
    return (spare > 0) & (np.maximum(spare, near @ spare) > (ROOMY - 1) * min_overlap)


def in_doubt(fit: Fit, wanted: list[int], request: Request) -> bool:
    """Tell whether another model, which would change the wanted peaks, fits about as well."""
    min_overlap = request.min_overlap
    strong = fit.peaks.only(np.isin(np.arange(len(fit.peaks)), wanted))
    places = _around(strong, fit, roomy(strong, fit.data.longest, min_overlap))
    scores, overlaps = _peak_scores(fit, places)
    if np.any((scores > SUSPECT_PEAK) & (overlaps > min_overlap / 2)):
        return True
    if _score_revival(fit, request) > KEEP_PEAK:
        return True
    rivals = (fit_peaks(start, fit.data) for start, _ in _swaps(fit, request.accuracy / 2))
    return any(rival.deviance < fit.deviance + KEEP_PEAK for rival in rivals)


def rejoin(fit: Fit, marked: NDArray[np.bool_], overlap: float) -> Iterator[Fit]:
    """Refit with marked neighbours as one peak between them, where that has over `overlap`."""
    peaks = fit.peaks
    for index in np.flatnonzero(marked).tolist():
        other, gap = _nearest(peaks, index)
        pair = [index, other]
        near = gap * fit.data.longest < WHOLE
        if near and marked[other] and (total := peaks.overlaps[pair].sum()) > overlap:
            count = int(gap * fit.data.longest / GRID_STEP) + 3
            places = np.linspace(peaks.phases[index], peaks.phases[other], count)
            rest = fit.model - peaks.overlaps[pair] @ fit.waves[pair]
            phases = peaks.phases.copy()
            phases[pair] = places[fit.data.deviance(rest + total * fit.waves_at(places)).argmin()]
            joined = fit_peaks(_without(replace(peaks, phases=phases), index, other), fit.data)
            there = np.abs(joined.peaks.phases - phases[index]) < gap / 2
            if np.any(joined.peaks.overlaps[there] > overlap):
                yield joined


def _drop_weak(fit: Fit) -> Fit:
    """Remove each peak, and the decay, that the fit does nearly as well without."""
    worth = (fit.peaks.overlaps / fit.spreads[1]) ** 2
    for index in np.argsort(worth)[: np.count_nonzero(worth < KEEP_PEAK)]:
        neighbour, gap = _nearest(fit.peaks, index)
        unresolved = gap * fit.data.longest < np.pi
        candidate = fit_peaks(
            _without(fit.peaks, index, neighbour if unresolved else None), fit.data
        )
        if candidate.deviance - fit.deviance < KEEP_PEAK:
            return _drop_weak(candidate)
    decay = dict(fit.peaks.decay)
    worth = np.array(list(decay.values())) / fit.spreads[2]
    if worth.min(initial=np.inf) < 1:
        del decay[list(decay)[worth.argmin()]]
        return fit_peaks(replace(fit.peaks, decay=decay), fit.data)
    return fit


def _with_decay(fit: Fit) -> Iterator[Rival]:
    """Propose the further term of the decay that the residuals point to, and plain shapes."""
    peaks = fit.peaks
    if len(peaks) and (powers := [power for power in ADD_DECAY if power not in peaks.decay]):
        scores, sizes = _scores(fit, -(fit.data.counts.k ** np.c_[powers]) * fit.model)
        best = np.argmax(scores - [ADD_DECAY[power] for power in powers])
        if scores[best] > ADD_DECAY[powers[best]] / 2:
            yield peaks.with_decay(powers[best], sizes[best]), ADD_DECAY[powers[best]]
    if peaks.decay:
        rivals = _decaying(peaks, peaks.rate)
        yield from (rival for rival in rivals if rival[0].decay.keys() != peaks.decay.keys())


def _decaying(peaks: Peaks, rate: float) -> Iterator[Rival]:
    """Propose exponential and Gaussian decay in place of any that the peaks have."""
    for power in (1, 2):
        price = ADD_DECAY[power] - max(map(ADD_DECAY.__getitem__, peaks.decay), default=0)
        yield replace(peaks, decay={power: rate**power}), price


def _with_peak(fit: Fit, request: Request) -> Iterator[Rival]:
    """Propose one more peak where the residuals point, as a newcomer or as half of a known one."""
    peaks, longest = fit.peaks, fit.data.longest
    if len(peaks) >= min(MAX_PEAKS, (1 + fit.data.few / 2) * PEAKS_PER_CIRCUIT * len(fit.model)):
        return
    places = _list_places(fit, request)
    scores, sizes = _peak_scores(fit, places)
    if scores.max(initial=0) < ADD_PEAK / 2:
        return
    best = np.argmax(scores)
    phases, overlaps = (
        np.append(peaks.phases, places.flat[best]),
        np.append(peaks.overlaps, sizes[best]),
    )
    host, gap = _nearest(Peaks(phases, overlaps), len(peaks))
    if gap * longest < NEIGHBOURHOOD:
        yield replace(split_in_two(fit, host), decay=peaks.decay), ADD_PEAK
        overlaps[-1] = min(overlaps[-1], overlaps[host] / 2)
        overlaps[host] -= overlaps[-1]
    yield Peaks(phases, np.minimum(overlaps, 1), peaks.decay), ADD_PEAK


def _swaps(fit: Fit, slowest: float = 0) -> Iterator[Rival]:
    """Propose a pair in place of decay faster than `slowest`, or decay in place of a pair.

    Up to its first beat a close pair decays much as a decaying peak does.
    """
    peaks = fit.peaks
    strong = np.flatnonzero(peaks.overlaps > peaks.overlaps.max(initial=0) / 5)
    unfinished = VISIBLE_DECAY < peaks.rate * fit.data.longest < np.pi
    if unfinished and peaks.rate > slowest and len(strong) <= FEW_PEAKS:
        yield from ((split_in_two(fit, index), ADD_PEAK) for index in strong.tolist())
    if 2 <= len(strong) <= FEW_PEAKS:
        rising = strong[np.argsort(peaks.phases[strong])]
        gaps = np.diff(peaks.phases[rising])
        first = np.argmin(gaps)
        if gaps[first] * fit.data.longest < 2 * NEIGHBOURHOOD:
            merged = _without(peaks, rising[first], rising[first + 1])
            for start, price in _decaying(merged, max(peaks.rate, gaps[first] / 4)):
                yield start, price - KEEP_PEAK


def _list_places(fit: Fit, request: Request) -> Floats:
    """Give rows of places for a new peak: the whole window while that is small enough."""
    (low, high), longest = request.window, fit.data.longest
    if (high - low) * longest > WHOLE:
        min_overlap, overlaps = request.min_overlap, fit.peaks.overlaps
        faint = fit.data.calibration.visibility - overlaps[overlaps > min_overlap / 2].sum()
        unsure = (
            overlaps > min_overlap / 2
            if faint > min_overlap / 3
            else roomy(fit.peaks, longest, min_overlap)
        )
        return _around(fit.peaks, fit, unsure)
    reach = min(WHOLE, max(request.period * longest, 2 * GRID_STEP)) / 2
    return (low + high) / 2 + np.arange(-reach, reach, GRID_STEP)[None] / longest


def _around(peaks: Peaks, fit: Fit, marked: NDArray[np.bool_]) -> Floats:
    """Give rows of evenly spaced places around each peak, and further around the marked ones."""
    strongest = np.argsort(peaks.overlaps)[-FEW_PEAKS:]
    unsure = peaks.phases[strongest][marked[strongest]]
    centres = np.append(peaks.phases, unsure[:, None] + FURTHER * NEIGHBOURHOOD / fit.data.longest)
    centres = np.append(centres, list_lost(fit.data, centres))
    return (
        centres[:, None]
        + np.arange(GRID_STEP / 2 - NEIGHBOURHOOD, NEIGHBOURHOOD, GRID_STEP) / fit.data.longest
    )


def list_lost(data: Data, phases: Floats) -> Floats:
    """List the watched phases that a search around these would not reach."""
    gaps = np.abs(np.subtract.outer(data.watched, phases)).min(axis=1, initial=np.inf)
    return np.compress(gaps * data.longest > NEIGHBOURHOOD, data.watched)


def _peak_scores(fit: Fit, places: Floats) -> tuple[Floats, Floats]:
    """Score a new peak at each place, row after row, which keeps the arrays within the cache."""
    parts = 1 + places.shape[1] * len(fit.model) // ELEMENTS_AT_ONCE
    pieces = (piece for row in places for piece in np.array_split(row, min(parts, len(row) // 2)))
    rows = [_scores(fit, fit.waves_at(piece)) for piece in pieces]
    scores, sizes = np.hstack([np.empty((2, 0)), *rows])
    return scores, sizes


def _scores(fit: Fit, waves: Floats) -> tuple[Floats, Floats]:
    """Predict the fall in deviance from adding each wave to the model, and its best size.

    Only the part of a wave that the present parameters cannot mimic counts (Rao's score test),
    so a wave on top of a known peak tests whether that peak is really two.
    """
    waves = waves * fit.scale
    mimicry, novelty = fit.project(waves)
    pull = np.maximum(waves @ fit.residuals - mimicry @ (fit.jacobian @ fit.residuals), 0)
    sizes = np.divide(pull, novelty, out=np.zeros_like(pull), where=novelty > 0)
    return pull * sizes, sizes


def _nearest(peaks: Peaks, index: int) -> tuple[int, float]:
    """Find a peak's nearest neighbour and their gap, which is infinite for a lone peak."""
    gaps = np.abs(peaks.phases - peaks.phases[index])
    gaps[index] = np.inf
    return int(np.argmin(gaps)), float(gaps.min())


def _without(peaks: Peaks, index: int, heir: int | None) -> Peaks:
    """Remove a peak. Its `heir` takes over its weight and moves to their centre."""
    phases, overlaps = peaks.phases.copy(), peaks.overlaps.copy()
    if heir is not None:
        overlaps[heir] += overlaps[index]
        phases[heir] += (phases[index] - phases[heir]) * overlaps[index] / overlaps[heir]
    return Peaks(phases, overlaps, peaks.decay).only(np.arange(len(peaks)) != index)
