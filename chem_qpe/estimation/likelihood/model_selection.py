"""Decide how many lines there are, and whether the signal decays."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from chem_qpe.estimation.likelihood.checks import split_in_two
from chem_qpe.estimation.likelihood.fit import Fit, Lines, fit_lines, with_tail
from chem_qpe.estimation.types import Floats, Request

# A new line must lower the deviance by this much, a little over 4σ, since many places are tried.
ADD_LINE = 18.0
# A line stays while it is worth this much. The gap to ADD_LINE stops it from flickering.
KEEP_LINE = 10.0
# A line that would be worth this much is neither believed nor dismissed without more counts.
SUSPECT_LINE = 7.0
# The powers of k in the logarithm of the envelope, and the fall in deviance that each must bring:
# 1 for gate errors, 2 for slow dephasing, and two rarer shapes. Each is one parameter where a comb
# of lines takes many, and missing it would make the error bars too small, so it costs less.
ADD_DECAY = {1: 8.0, 1.5: 11.0, 2: 10.0, 3: 13.0}
# Decay shows once the longest circuit reaches this share of its time.
FADING = 0.2
# Beyond this many lines, or this many a circuit, the weak ones are left to the tail.
MAX_LINES = 60
LINES_PER_CIRCUIT = 1 / 6
# With more strong lines than this, one pair cannot pass for the decay of them all.
FEW_LINES = 4
# The search for new lines, in units of 1 / (largest k): its grid step, how far it looks on each
# side of a known line, and the width that it covers whole while the window fits in it.
GRID_STEP = 0.7
REACH = 14.0
WHOLE = 250.0
# A line this many times min_overlap could be two that matter, given the error of its overlap.
ROOMY = 1.85
# The fit may follow one of those two for some orders before the other shows, and faint lines may
# lead it astray as far. There the search covers these further stretches, in units of REACH.
FURTHER = np.array([-6, -4, -2, 2, 4, 6])

# Where to start a fit of another model, and the fall in deviance that would justify it.
Rival = tuple[Lines, float]


def revise(fit: Fit, request: Request) -> Fit:
    """Find the simplest model that the counts allow.

    Lines that fall out of step fade as one decaying line does, but they come back. So a signal
    where the envelope leaves none calls for a second search, among steady lines.
    """
    fit = _climb(fit, request, steady=False)
    if _score_revival(fit, request) > KEEP_LINE:
        comb = _climb(fit_lines(replace(fit.lines, decay={}), fit.data), request, steady=True)
        price = ADD_LINE + KEEP_LINE * max(len(comb.lines) - len(fit.lines) - 1, 0)
        if comb.deviance + price < fit_lines(fit.lines, comb.data).deviance:
            return comb
    return fit


def _score_revival(fit: Fit, request: Request) -> float:
    """Score the best steady line in the circuits beyond the time of the decay."""
    if not fades(fit, request):
        return 0.0
    steady, beyond = Fit(replace(fit.lines, decay={}), fit.data), fit.envelope < np.exp(-1)
    waves = np.concatenate([steady.waves_at(row) for row in _list_places(fit, request)])
    return float(_scores(fit, waves * beyond)[0].max())


def _climb(fit: Fit, request: Request, *, steady: bool) -> Fit:
    """Add, split and drop lines, and add decay, for as long as the counts ask for it."""
    for _ in range(MAX_LINES):
        fit = with_tail(_drop_faded(fit))
        best, margin = fit, 0.0
        fading = () if steady else (*_with_decay(fit), *_swaps(fit))
        for start, price in (*_with_line(fit, request), *fading):
            trial = fit_lines(start, fit.data)
            if fit.deviance - trial.deviance - price > margin:
                best, margin = trial, fit.deviance - trial.deviance - price
        if best is fit:
            break
        fit = best
    return fit


def fades(fit: Fit, request: Request) -> bool:
    """Tell whether the fitted decay shows, and is too fast for a pair that one bar could hold."""
    slowest = max(FADING / fit.data.longest, request.accuracy / 2)
    return len(fit.lines) > 0 and fit.lines.rate > slowest


def roomy(lines: Lines, longest: float, min_overlap: float) -> NDArray[np.bool_]:
    """Mark the lines that have weight to spare for a hidden one, alone or with their neighbours."""
    near = np.abs(lines.phases[:, None] - lines.phases) * longest < FURTHER.max() * REACH
    spare = np.where(lines.overlaps > min_overlap / 2, lines.overlaps - min_overlap, 0)
    return (spare > 0) & (np.maximum(spare, near @ spare) > (ROOMY - 1) * min_overlap)


def in_doubt(fit: Fit, request: Request) -> bool:
    """Tell whether another model, which would change the strong lines, fits about as well."""
    min_overlap = request.min_overlap
    strong = fit.lines.only(fit.lines.overlaps > min_overlap / 2)
    places = _around(strong, fit, roomy(strong, fit.data.longest, min_overlap))
    scores, overlaps = _line_scores(fit, places)
    if np.any((scores > SUSPECT_LINE) & (overlaps > min_overlap / 2)):
        return True
    if _score_revival(fit, request) > KEEP_LINE:
        return True
    rivals = (fit_lines(start, fit.data) for start, _ in _swaps(fit, request.accuracy / 2))
    return any(rival.deviance < fit.deviance + KEEP_LINE for rival in rivals)


def rejoin(fit: Fit, marked: NDArray[np.bool_], overlap: float) -> Iterator[Fit]:
    """Refit with marked neighbours that sum to `overlap` as one line, anywhere between them."""
    lines = fit.lines
    for index in np.flatnonzero(marked).tolist():
        other, gap = _nearest(lines, index)
        pair = [index, other]
        near = gap * fit.data.longest < WHOLE
        if near and marked[other] and (total := lines.overlaps[pair].sum()) > overlap:
            count = int(gap * fit.data.longest / GRID_STEP) + 3
            places = np.linspace(lines.phases[index], lines.phases[other], count)
            rest = fit.model - lines.overlaps[pair] @ fit.waves[pair]
            phases = lines.phases.copy()
            phases[pair] = places[fit.data.deviance(rest + total * fit.waves_at(places)).argmin()]
            yield fit_lines(_without(replace(lines, phases=phases), index, other), fit.data)


def _drop_faded(fit: Fit) -> Fit:
    """Remove each line, and the decay, that the fit does nearly as well without."""
    worth = (fit.lines.overlaps / fit.spreads[1]) ** 2
    for index in np.argsort(worth)[: np.count_nonzero(worth < KEEP_LINE)]:
        neighbour, gap = _nearest(fit.lines, index)
        unresolved = gap * fit.data.longest < np.pi
        trial = fit_lines(_without(fit.lines, index, neighbour if unresolved else None), fit.data)
        if trial.deviance - fit.deviance < KEEP_LINE:
            return _drop_faded(trial)
    decay = dict(fit.lines.decay)
    worth = np.array(list(decay.values())) / fit.spreads[2]
    if worth.min(initial=np.inf) < 1:
        del decay[list(decay)[worth.argmin()]]
        return fit_lines(replace(fit.lines, decay=decay), fit.data)
    return fit


def _with_decay(fit: Fit) -> Iterator[Rival]:
    """Propose the further term of the decay that the residuals point to, and plain shapes."""
    lines = fit.lines
    if len(lines) and (powers := [power for power in ADD_DECAY if power not in lines.decay]):
        scores, sizes = _scores(fit, -(fit.data.counts.k ** np.c_[powers]) * fit.model)
        best = np.argmax(scores - [ADD_DECAY[power] for power in powers])
        if scores[best] > ADD_DECAY[powers[best]] / 2:
            yield lines.with_decay(powers[best], sizes[best]), ADD_DECAY[powers[best]]
    if lines.decay:
        rivals = _fading(lines, lines.rate)
        yield from (rival for rival in rivals if rival[0].decay.keys() != lines.decay.keys())


def _fading(lines: Lines, rate: float) -> Iterator[Rival]:
    """Propose exponential and Gaussian decay in place of any that the lines have."""
    for power in (1, 2):
        price = ADD_DECAY[power] - max(map(ADD_DECAY.__getitem__, lines.decay), default=0)
        yield replace(lines, decay={power: rate**power}), price


def _with_line(fit: Fit, request: Request) -> Iterator[Rival]:
    """Propose one more line where the residuals point, as a newcomer or as half of a known one."""
    lines, longest = fit.lines, fit.data.longest
    if len(lines) >= min(MAX_LINES, LINES_PER_CIRCUIT * len(fit.model)):
        return
    places = _list_places(fit, request)
    scores, sizes = _line_scores(fit, places)
    if scores.max(initial=0) < ADD_LINE / 2:
        return
    best = np.argmax(scores)
    phases, overlaps = (
        np.append(lines.phases, places.flat[best]),
        np.append(lines.overlaps, sizes[best]),
    )
    host, gap = _nearest(Lines(phases, overlaps), len(lines))
    if gap * longest < REACH:
        yield replace(split_in_two(fit, host), decay=lines.decay), ADD_LINE
        overlaps[-1] = min(overlaps[-1], overlaps[host] / 2)
        overlaps[host] -= overlaps[-1]
    yield Lines(phases, np.minimum(overlaps, 1), lines.decay), ADD_LINE


def _swaps(fit: Fit, slowest: float = 0) -> Iterator[Rival]:
    """Propose a pair in place of decay faster than `slowest`, or decay in place of a pair.

    Up to its first beat a close pair fades much as a decaying line does.
    """
    lines = fit.lines
    strong = np.flatnonzero(lines.overlaps > lines.overlaps.max(initial=0) / 5)
    unfinished = FADING < lines.rate * fit.data.longest < np.pi
    if unfinished and lines.rate > slowest and len(strong) <= FEW_LINES:
        yield from ((split_in_two(fit, index), ADD_LINE) for index in strong.tolist())
    if 2 <= len(strong) <= FEW_LINES:
        rising = strong[np.argsort(lines.phases[strong])]
        gaps = np.diff(lines.phases[rising])
        first = np.argmin(gaps)
        if gaps[first] * fit.data.longest < 2 * REACH:
            merged = _without(lines, rising[first], rising[first + 1])
            for start, price in _fading(merged, max(lines.rate, gaps[first] / 4)):
                yield start, price - KEEP_LINE


def _list_places(fit: Fit, request: Request) -> Floats:
    """Give rows of places for a new line: the whole window while that is small enough."""
    (low, high), longest = request.window, fit.data.longest
    if (high - low) * longest > WHOLE:
        floor, overlaps = request.min_overlap, fit.lines.overlaps
        faint = fit.data.calibration.visibility - overlaps[overlaps > floor / 2].sum()
        unsure = overlaps > floor / 2 if faint > floor / 3 else roomy(fit.lines, longest, floor)
        return _around(fit.lines, fit, unsure)
    return (low + high) / 2 + np.arange(-WHOLE / 2, WHOLE / 2, GRID_STEP)[None] / longest


def _around(lines: Lines, fit: Fit, marked: NDArray[np.bool_]) -> Floats:
    """Give rows of evenly spaced places around each line, and further around the marked ones."""
    strongest = np.argsort(lines.overlaps)[-FEW_LINES:]
    unsure = lines.phases[strongest][marked[strongest]]
    centres = np.append(lines.phases, unsure[:, None] + FURTHER * REACH / fit.data.longest)
    return centres[:, None] + np.arange(GRID_STEP / 2 - REACH, REACH, GRID_STEP) / fit.data.longest


def _line_scores(fit: Fit, places: Floats) -> tuple[Floats, Floats]:
    """Score a new line at each place, row after row."""
    waves = np.array([fit.waves_at(row) for row in places])
    return _scores(fit, waves.reshape(-1, len(fit.model)))


def _scores(fit: Fit, waves: Floats) -> tuple[Floats, Floats]:
    """Predict the fall in deviance from adding each wave to the model, and its best size.

    Only the part of a wave that the present parameters cannot mimic counts (Rao's score test),
    so a wave on top of a known line tests whether that line is really two.
    """
    waves = waves * fit.scale
    mimicry, novelty = fit.project(waves)
    pull = np.maximum(waves @ fit.residuals - mimicry @ (fit.jacobian @ fit.residuals), 0)
    sizes = np.divide(pull, novelty, out=np.zeros_like(pull), where=novelty > 0)
    return pull * sizes, sizes


def _nearest(lines: Lines, index: int) -> tuple[int, float]:
    """Find a line's nearest neighbour and their gap, which is infinite for a lone line."""
    gaps = np.abs(lines.phases - lines.phases[index])
    gaps[index] = np.inf
    return int(np.argmin(gaps)), float(gaps.min())


def _without(lines: Lines, index: int, heir: int | None) -> Lines:
    """Remove a line. Its `heir` takes over its weight and moves to their centre."""
    phases, overlaps = lines.phases.copy(), lines.overlaps.copy()
    if heir is not None:
        overlaps[heir] += overlaps[index]
        phases[heir] += (phases[index] - phases[heir]) * overlaps[index] / overlaps[heir]
    return Lines(phases, overlaps, lines.decay).only(np.arange(len(lines)) != index)
