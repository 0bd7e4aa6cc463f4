"""How deep each round of circuits goes, and how many shots it takes.

Shots are given in units of 1 / overlap², in which every line is measured equally well.
"""

import math
from typing import NamedTuple

import numpy as np

from chem_qpe.estimation.likelihood import design
from chem_qpe.estimation.likelihood.knowledge import Knowledge
from chem_qpe.estimation.types import DEFAULT_RESOLUTION, Floats, Integers, Request

# The survey reaches k = SURVEY_DEPTH / (window's width). Its short circuits are nearly free, so it
# takes enough shots to show the weakest wanted line at 11σ.
SURVEY_DEPTH = 60.0
SURVEY_SHOTS = 250.0
# The fewest shots of a round that settles a doubt.
SECOND_LOOK_SHOTS = 15.0
# The fewest shots of a round that earns the resolution.
SHARPEN_SHOTS = 2.0
# The default resolution where the depth is limited, in units of 1 / k.
LIMITED_RESOLUTION = 3.0
# Orders go on until a line of min_overlap would have a spread this many times under the resolution.
# While a weak line is being narrowed, going that deep earns most of the resolution on the way.
# With strong lines alone it is cheaper to stop early and `sharpen`.
RESOLUTION_SPREADS = 28.0
STRONG_RESOLUTION_SPREADS = 18.0
# k × spread in the last order. A Gaussian posterior narrows fastest for the cost at 1/√2.
BOLDNESS = 0.75
# With d doublings left, boldness falls as 1 / √(1 + CAUTION d²) down to MIN_BOLDNESS: early orders
# are cheap and their mistakes large. It falls by CROWDED, and circuits are not aimed, while the
# lines themselves need testing: beside a faint one that could blend in, or after a late change.
CAUTION = 0.03
MIN_BOLDNESS = 0.22
CROWDED = 0.6
# A round multiplies the information by GROWTH × 2^(HASTE d²), up to MAX_GROWTH. Small late rounds
# let each circuit be aimed with what the ones before it showed.
GROWTH = 1.4
HASTE = 0.055
MAX_GROWTH = 9.0
# The most that k grows in a round. Lines that split must be seen before they beat many times.
MAX_MULTIPLIER = 3.0
# Circuits are aimed in the last doublings only; before that, finding lines matters more.
AIMED_DOUBLINGS = 4.0
# Witness circuits for each aimed one, times min_overlap²: a witness sees the whole signal, so
# their number need not grow as the lines get weaker.
WITNESS_SHARE = 0.8
# Distinct circuits in a round, where there are shots for them.
FEW_CIRCUITS = 24
MANY_CIRCUITS = 200


class Round(NamedTuple):
    """The arguments of one call of `measure`."""

    k: Floats
    angle: Floats
    shots: Integers


def survey(request: Request, shrink: float, rng: np.random.Generator) -> Round:
    """Look at the whole window, at a depth divided by `shrink`."""
    width, accuracy = request.window[1] - request.window[0], request.accuracy
    # At a coarse accuracy the full depth would outweigh all later orders.
    affordable = min(max(0.02 / accuracy, 6 / width), 0.2 / accuracy)
    k = min(SURVEY_DEPTH / width, affordable, request.max_k) / shrink
    count = min(int(3 * FEW_CIRCUITS + 4 / request.min_overlap), MANY_CIRCUITS)
    return _batch(design.paired(count // 2, k, rng), SURVEY_SHOTS / request.min_overlap**2)


def depth_limit(known: Knowledge) -> float:
    """Give the largest k worth running: information per cost peaks at half the decay time."""
    decay = known.fit.lines.decay
    return min(known.request.max_k, 1 / decay if decay else math.inf)


def wanted_resolution(known: Knowledge) -> float:
    """Give the resolution asked for, or the default one."""
    request = known.request
    default = max(DEFAULT_RESOLUTION * request.accuracy, LIMITED_RESOLUTION / depth_limit(known))
    return request.resolution or default


def shortfall(known: Knowledge) -> float:
    """Give the factor by which the estimates must still narrow."""
    factor = known.table[1].max() / known.request.accuracy
    if known.may_hide_lines:
        spreads = RESOLUTION_SPREADS if known.weak else STRONG_RESOLUTION_SPREADS
        factor = max(factor, spreads * known.weakest_spread / wanted_resolution(known))
    return float(factor)


def next_order(known: Knowledge, rng: np.random.Generator) -> Round:
    """Narrow the estimates: as deep as they allow, and with more shots where depth is limited."""
    lines, min_overlap = known.fit.lines, known.request.min_overlap
    beliefs = list(known.beliefs.values())
    doublings = math.log2(shortfall(known))
    spread = max(belief.spread for belief in beliefs)
    if known.may_hide_lines:
        spread = max(spread, known.weakest_spread)
    boldness = max(BOLDNESS / math.sqrt(1 + CAUTION * doublings**2), MIN_BOLDNESS)
    crowded = known.surprised or known.faint.max(initial=0) > min_overlap / 3
    if crowded:
        boldness *= CROWDED
    limit = min(known.request.max_k, 1 / known.wary_decay)
    k = min(boldness / spread, MAX_MULTIPLIER * known.fit.data.longest, limit)

    # A shot at time t brings information (overlap × t × envelope)², and t is about 3k/4.
    growth = min(GROWTH * 2 ** (HASTE * doublings**2), MAX_GROWTH)
    overlap = min(min_overlap, known.table[2].min())
    time = 0.75 * k
    shots = (growth - 1) / (spread * overlap * time * math.exp(-(lines.decay or 0) * time)) ** 2
    count = _circuit_count(known, shots)

    if doublings > AIMED_DOUBLINGS or crowded or not known.weak:
        return _batch(design.scattered(count, k / 2.5, k, rng), shots)
    circuits = design.aimed(count, k, known.request.max_k, known.weak, known.wary_decay, rng)
    extra = 0 if known.may_hide_lines else rng.binomial(count, WITNESS_SHARE * min_overlap**2)
    times, angles = np.hstack(
        [circuits, design.witnesses(extra, k, known.request.max_k, lines, rng)]
    )
    return _batch((times, angles), shots * (1 + extra / count))


def second_look(known: Knowledge, rng: np.random.Generator) -> Round:
    """Repeat the last orders at random angles, past the decay time where a pair would revive."""
    request, k = known.request, known.fit.data.longest
    if known.fit.fading:
        # A pair that needs more depth than this to revive is too close to matter.
        deepest = min(2 / min(request.accuracy, wanted_resolution(known)), request.max_k)
        k = min(3 / known.wary_decay, 3 * k, deepest)
    shots = max(SECOND_LOOK_SHOTS / request.min_overlap**2, _spent(known, k / 5) / 5)
    count = _circuit_count(known, shots)
    # The doubt may come from a fluke in an earlier order, which is cheap to outweigh.
    times, angles = np.hstack(
        [design.scattered(count, k / 5, k, rng), design.scattered(count // 2, k / 40, k / 5, rng)]
    )
    return _batch((times, angles), 1.5 * shots)


def sharpen(known: Knowledge, rng: np.random.Generator) -> Round:
    """Add shots where two lines at the wanted resolution would be most out of step."""
    wanted = wanted_resolution(known)
    k = min(4 / wanted, known.request.max_k, 2 * depth_limit(known))
    # Short of the first beat, a hidden line's deviance grows as the fourth power of its distance.
    share = min((known.resolution / wanted) ** 4 - 1, 3)
    shots = max(SHARPEN_SHOTS / known.request.min_overlap**2, share * _spent(known, k / 2) / 2)
    return _batch(design.scattered(_circuit_count(known, shots), k / 2, k, rng), shots)


def _spent(known: Knowledge, low: float) -> float:
    """Count the shots taken so far above k = `low`."""
    counts = known.fit.data.counts
    return float(counts.shots[counts.k > low].sum(dtype=float))


def _circuit_count(known: Knowledge, shots: float) -> int:
    """Use enough circuits to outnumber the parameters and to average out the tail."""
    least = FEW_CIRCUITS * (3 if known.may_hide_lines else 1)
    needed = max(least, 8 * len(known.fit.lines), 2 * shots * known.fit.data.tail)
    return max(1, round(min(needed, MANY_CIRCUITS, shots)))


def _batch(circuits: design.Circuits, shots: float) -> Round:
    k, angle = circuits
    each = round(min(max(shots / len(k), 1), 1e15))
    return Round(k, angle, np.full(len(k), each))
