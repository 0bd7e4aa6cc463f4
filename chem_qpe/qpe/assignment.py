"""From the lines of several references to distinct states.

Orthonormal references hold at most all of one state between them (Bessel's inequality). So lines
at one energy whose overlaps add to more than n are more than n states, and weaker ones may be one
state that is seen twice.
"""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from chem_qpe.chemistry.active_space import Guess
from chem_qpe.chemistry.references import overlap
from chem_qpe.qpe.spectrum import Level, Reading, list_levels

# Lines further apart than this many error bars of their difference are not one state.
DISTINCT = 2.0
# Measured overlaps must pass a whole number by this much to prove a further state.
EXCESS = 0.15


def join(readings: Mapping[Guess, Reading]) -> tuple[dict[Guess, Level], dict[Guess, Level]]:
    """Give each reference at most one state of its own, strongest lines first.

    The second mapping has, for a reference with lines that no state accounts for, the lowest.
    """
    sectors: dict[tuple[int, int], dict[Guess, Reading]] = defaultdict(dict)
    for guess, reading in readings.items():
        sectors[guess.sector][guess] = reading
    owned: dict[Guess, Level] = {}
    strays: dict[Guess, Level] = {}
    for members in sectors.values():
        states = _claim(members)
        owned |= states
        for guess, reading in members.items():
            for line in list_levels(reading, guess):
                # A weak line beside a state may be that state, blended with a neighbour.
                gaps = [abs(line.energy - state.energy) for state in states.values()]
                if min(gaps, default=math.inf) > reading.main.resolution:
                    strays.setdefault(guess, line)
    return owned, strays


def _claim(readings: Mapping[Guess, Reading]) -> dict[Guess, Level]:
    references = [reading.reference for reading in readings.values()]
    # Cut roots are not quite orthogonal, which raises the bound by this factor.
    bound = np.linalg.eigvalsh([[overlap(a, b) for a in references] for b in references])[-1]
    lines = [(g, line) for g, reading in readings.items() for line in list_levels(reading, g)]
    owned: dict[Guess, Level] = {}
    for guess, line in sorted(lines, key=lambda entry: -entry[1].overlap):
        if guess in owned:
            continue
        rivals = [state for state in owned.values() if _coincide(state, line)]
        together = [o for _, o in lines if any(_coincide(o, one) for one in (line, *rivals))]
        holders = [state for state in owned.values() if state in together]
        weight = sum(min(other.overlap, 1) for other in together) / bound
        # A reference that is more than half one state cannot share that state with another such.
        strong = min(state.overlap for state in (line, *rivals)) / bound > (1 + EXCESS) / 2
        if not rivals or weight > len(holders) + EXCESS or (strong and len(rivals) == 1):
            owned[guess] = line
    return owned


def _coincide(first: Level, second: Level) -> bool:
    return abs(first.energy - second.energy) <= DISTINCT * math.hypot(first.error, second.error)
