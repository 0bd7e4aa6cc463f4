"""How deep each round of circuits goes, and how many shots it takes.

Shots are given in units of 1 / overlap², in which every line is measured equally well.
"""

import math
from typing import NamedTuple

import numpy as np

from chem_qpe.estimation.likelihood import design
from chem_qpe.estimation.likelihood.state import SURE_TO_FIND, Knowledge
from chem_qpe.estimation.types import DEFAULT_RESOLUTION, Z95, Floats, Integers, Request

# The survey reaches k = SURVEY_DEPTH / (window's width). Its short circuits are nearly free, so it
# takes enough shots to show the weakest wanted line at 11σ.
SURVEY_DEPTH = 60.0
SURVEY_SHOTS = 250.0
# The fewest shots of a round that settles a doubt.
LOOK_SHOTS = 3.0
# The default resolution where the depth is limited, in units of 1 / k.
LIMITED_RESOLUTION = 3.0
# Orders go on until a line of min_overlap would have a spread this many times under the resolution.
# That earns part of the resolution on the way, and `sharpen` the rest.
RESOLUTION_SPREADS = 18.0
# k × spread in the last order, whose circuits average a little less. A Gaussian posterior narrows
# fastest for the cost at 1/√2.
BOLDNESS = 0.92
# With d doublings left, boldness falls as 1 / √(1 + CAUTION d²) down to MIN_BOLDNESS: early orders
# are cheap and their mistakes large. It falls by CROWDED, and circuits are not aimed, while the
# lines themselves need testing: beside a faint one that could blend in.
CAUTION = 0.025
MIN_BOLDNESS = 0.22
CROWDED = 0.6
# A round multiplies the information by GROWTH × 2^(HASTE d²). Small late rounds
# let each circuit be aimed with what the ones before it showed.
GROWTH = 1.4
HASTE = 0.055
# The most that k grows in a round. Lines that split must be seen before they beat many times.
MAX_MULTIPLIER = 3.0
# Circuits are aimed in the last doublings only; before that, finding lines matters more.
AIMED_DOUBLINGS = 4.0
# Witness circuits for each aimed one, times min_overlap²: a witness sees the whole signal, so
# their number need not grow as the lines get weaker.
WITNESS_SHARE = 0.8
# A signal that may fade is shown to last near this k × accuracy, by shots that are worth this many
# at a full signal. Its loss would then show at 6σ, where the orders' own few shots can miss it.
PROOF_DEPTH = 0.5
PROOF_SHOTS = 40.0
# Distinct circuits in a round, where there are shots for them.
FEW_CIRCUITS = 24
MANY_CIRCUITS = 200


class Round(NamedTuple):
    """The arguments of one call of `measure`."""

    k: Floats
    angle: Floats
    shots: Integers


def calibration(shots: float, offset: float | None = None) -> Round:
    """Measure g(0) at four angles, or at the two that show an error of `offset` best."""
    quarters = np.arange(4) if offset is None else np.array([1, 3])
    angles = ((offset or 0) + quarters * np.pi / 2) % (2 * np.pi)
    return _batch((np.zeros(len(angles)), angles), shots)


def survey(request: Request, shrink: float, rng: np.random.Generator) -> Round:
    """Look at the whole window, at a depth divided by `shrink`."""
    width, accuracy = request.window[1] - request.window[0], request.accuracy
    # In a narrow window, or at a coarse accuracy, the full depth would outweigh all later orders.
    affordable = min(0.003 / request.min_overlap, 0.02) / accuracy
    k = min(SURVEY_DEPTH / width, affordable, request.max_k) / shrink
    count = min(int(3 * FEW_CIRCUITS + 4 / request.min_overlap), MANY_CIRCUITS)
    return _batch(design.paired(count // 2, k, rng), SURVEY_SHOTS / request.min_overlap**2)


def depth_limit(known: Knowledge) -> float:
    """Give the largest k worth running: information per cost peaks at half the decay time."""
    decay = known.fit.lines.rate
    return min(known.request.max_k, 1 / decay if decay else math.inf)


def wanted_resolution(known: Knowledge) -> float:
    """Give the resolution asked for, or the default one."""
    request = known.request
    default = max(DEFAULT_RESOLUTION * request.accuracy, LIMITED_RESOLUTION / depth_limit(known))
    return request.resolution or default


def shortfall(known: Knowledge) -> float:
    """Give the factor by which the estimates must still narrow."""
    factor = max(Z95 * b.deviation for b in known.beliefs.values()) / known.request.accuracy
    if known.may_hide_lines:
        factor = max(factor, RESOLUTION_SPREADS * known.weakest_spread / wanted_resolution(known))
    return float(factor)


def next_order(known: Knowledge, rng: np.random.Generator) -> Round:
    """Narrow the estimates: as deep as they allow, and with more shots where depth is limited."""
    lines, request, min_overlap = known.fit.lines, known.request, known.request.min_overlap
    beliefs = list(known.beliefs.values())
    doublings = math.log2(shortfall(known))
    spread = max(belief.spread for belief in beliefs)
    if known.may_hide_lines:
        spread = max(spread, known.weakest_spread)
    boldness = max(BOLDNESS / math.sqrt(1 + CAUTION * doublings**2), MIN_BOLDNESS)
    crowded = known.faint.max(initial=0) > min_overlap / 3
    if crowded:
        boldness *= CROWDED
    limit = min(request.max_k, request.depth, 1 / known.wary_decay)
    k = min(boldness / spread, MAX_MULTIPLIER * known.fit.data.longest, limit)

    # A shot at time t brings information (overlap × t × envelope)², and t is about 3k/4.
    growth = min(GROWTH * 2 ** (HASTE * doublings**2), MAX_MULTIPLIER**2, 1.05 * 4**doublings)
    overlap = min(known.table[2].min(), min_overlap if known.may_hide_lines else 1)
    time = 0.75 * k
    shots = (growth - 1) / (spread * overlap * time * float(lines.envelope(np.array(time)))) ** 2
    count = _circuit_count(known, shots)

    if doublings > AIMED_DOUBLINGS or crowded or not known.weak:
        return _batch(design.scattered(count, k / 2.5, k, request.tick, rng), shots)
    circuits = design.aimed(count, k, request, known.weak, known.wary_decay, rng)
    extra = 0 if known.may_hide_lines else rng.binomial(count, WITNESS_SHARE * overlap**2)
    times, angles = np.hstack([circuits, design.witnesses(extra, k, request, lines, rng)])
    return _batch((times, angles), shots * (1 + extra / count))


def fade_unfollowed(known: Knowledge) -> bool:
    """Tell whether circuits have yet to look where lines that only beat would be back in step."""
    if not known.fading or not known.beliefs:
        return False
    needed = 6 * SURE_TO_FIND / (known.table[2].max() * known.request.min_overlap)
    return _spent(known, _revival(known) / 2.5) < (needed if known.may_hide_lines else 1)


def _revival(known: Knowledge) -> float:
    return min(4 / max(known.fit.lines.rate, _finest(known)), known.request.max_k)


def _finest(known: Knowledge) -> float:
    """Give the distance within which lines need not be told apart."""
    return min(known.request.accuracy, wanted_resolution(known))


def second_look(known: Knowledge, rng: np.random.Generator) -> Round:
    """Repeat the last orders at random angles, past the decay time where a pair would revive."""
    longest, tick = known.fit.data.longest, known.request.tick
    k = min(longest, 1 / _finest(known))
    if known.fading:
        k = min(_revival(known), MAX_MULTIPLIER * longest)
    # An early doubt is cheap to settle well, and later orders would build on a wrong answer.
    cheap = min(SURVEY_SHOTS, 0.5 / (k * _finest(known)))
    shots = max(2 * LOOK_SHOTS, cheap) / known.request.min_overlap**2
    shots = max(shots, _spent(known, k / 3) / 4)
    if fade_unfollowed(known):
        shots = max(shots, _spent(known, k / 3))
    count = _circuit_count(known, shots)
    # The doubt may come from a fluke in an earlier order, which is cheap to outweigh.
    long = design.scattered(count, k / 5, k, tick, rng)
    times, angles = np.hstack([long, design.scattered(count // 2, k / 40, k / 5, tick, rng)])
    return _batch((times, angles), 1.5 * shots)


def sharpen(known: Knowledge, rng: np.random.Generator) -> Round:
    """Add shots where two lines at the wanted resolution would be most out of step."""
    wanted = wanted_resolution(known)
    k = min(3 / wanted, 2 * depth_limit(known))
    # Short of the first beat, a hidden line's deviance grows as the fourth power of its distance.
    share = min((known.resolution / wanted) ** 4 - 1, 1) / 2
    return _batch(*_look(known, k, share, known.request.min_overlap, rng))


def probe(known: Knowledge, rng: np.random.Generator) -> Round:
    """Look where the line with the widest bar would have faded or beaten, were it a blend."""
    widest = max(known.beliefs.values(), key=lambda belief: belief.error)
    k = min(3 / widest.width, MAX_MULTIPLIER * known.fit.data.longest)
    (times, angles), shots = _look(known, k, 1 / 4, widest.overlap, rng)
    # A shot near a crest tells 1 + 2/π times as much of a line's size as one at a random angle.
    return _batch((times, design.near_crests(times, angles, widest.mean)), shots / (1 + 2 / np.pi))


def missing_proof(known: Knowledge) -> float:
    """Give the shots at a full signal that are still needed to show that it has not faded."""
    fit = known.fit
    if not known.request.may_fade or fit.lines.decay or not known.beliefs:
        return 0.0
    deep = fit.data.counts.k > _proof_depth(known) / 2
    return max(PROOF_SHOTS - float(fit.data.counts.shots[deep] @ fit.model[deep] ** 2), 0.0)


def prove(known: Knowledge, rng: np.random.Generator) -> Round:
    """Look where the signal should be largest, deep enough to vouch for the last orders."""
    shots = (missing_proof(known) + LOOK_SHOTS) / known.table[2].max() ** 2
    count, lines = min(round(shots), MANY_CIRCUITS), known.fit.lines
    return _batch(design.witnesses(count, _proof_depth(known), known.request, lines, rng), shots)


def _proof_depth(known: Knowledge) -> float:
    return min(PROOF_DEPTH / known.request.accuracy, known.fit.data.longest / design.SPREAD[1])


def _look(
    known: Knowledge, k: float, share: float, overlap: float, rng: np.random.Generator
) -> tuple[design.Circuits, float]:
    """Give circuits near `k`, and this share of the shots there, for a line of this overlap."""
    k = min(k, known.request.max_k)
    shots = max(LOOK_SHOTS / overlap**2, share * _spent(known, k / 2))
    count = _circuit_count(known, shots)
    return design.scattered(count, k / 2, k, known.request.tick, rng), shots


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
    """Share the shots out. Circuits that coincide become one, as they would in a record."""
    (k, angle), copies = np.unique(circuits, axis=1, return_counts=True)
    return Round(k, angle, copies * round(min(max(shots / copies.sum(), 1), 1e15)))
