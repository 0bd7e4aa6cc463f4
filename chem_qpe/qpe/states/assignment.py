"""Assign the peaks of several references to distinct states.

Orthonormal references hold at most all of one state between them (Bessel's inequality). So peaks
at one energy whose overlaps add to more than n are more than n states, and weaker ones may be one
state that is seen twice.
"""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from chem_qpe.chemistry.start_states.roots import CIRoot
from chem_qpe.qpe.spectrum import MeasuredState, ReferenceSpectrum, list_peaks

# Peaks further apart than this many error bars of their difference are not one state: 4σ.
DISTINCT = 2.0
# Measured overlaps must pass a whole number by this much to prove a further state.
EXCESS = 0.15  # Empirical: benchmarks.random_states


def assign_peaks(
    spectra: Mapping[CIRoot, ReferenceSpectrum],
) -> tuple[dict[CIRoot, MeasuredState], dict[CIRoot, MeasuredState]]:
    """Give each reference at most one state of its own, strongest peaks first.

    The second mapping has, for a reference with peaks that no state accounts for, the lowest.
    """
    sectors: dict[tuple[int, int], dict[CIRoot, ReferenceSpectrum]] = defaultdict(dict)
    for root, spectrum in spectra.items():
        sectors[root.sector][root] = spectrum
    assigned: dict[CIRoot, MeasuredState] = {}
    unassigned: dict[CIRoot, MeasuredState] = {}
    for members in sectors.values():
        states = _assign_sector(members)
        assigned |= states
        for root, spectrum in members.items():
            for peak in list_peaks(spectrum, root):
                # A weak peak beside a state may be that state, blended with a neighbour.
                gaps = [abs(peak.energy - state.energy) for state in states.values()]
                if min(gaps, default=math.inf) > spectrum.main.resolution:
                    unassigned.setdefault(root, peak)
    return assigned, unassigned


def _assign_sector(spectra: Mapping[CIRoot, ReferenceSpectrum]) -> dict[CIRoot, MeasuredState]:
    references = [spectrum.reference for spectrum in spectra.values()]
    # Cut roots are not quite orthogonal, which raises the bound by this factor.
    bound = np.linalg.eigvalsh([[a.overlap(b) for a in references] for b in references])[-1]
    peaks = [(g, peak) for g, spectrum in spectra.items() for peak in list_peaks(spectrum, g)]
    assigned: dict[CIRoot, MeasuredState] = {}
    for root, peak in sorted(peaks, key=lambda entry: -entry[1].overlap):
        if root in assigned:
            continue
        rivals = [state for state in assigned.values() if coincide(state, peak)]
        together = [o for _, o in peaks if any(coincide(o, one) for one in (peak, *rivals))]
        holders = [state for state in assigned.values() if state in together]
        weight = sum(min(other.overlap, 1) for other in together) / bound
        # A reference that is more than half one state cannot share that state with another such.
        strong = min(state.overlap for state in (peak, *rivals)) / bound > (1 + EXCESS) / 2
        if not rivals or weight > len(holders) + EXCESS or (strong and len(rivals) == 1):
            assigned[root] = peak
    return assigned


def coincide(first: MeasuredState, second: MeasuredState) -> bool:
    """Tell whether two peaks may have one energy."""
    return abs(first.energy - second.energy) <= DISTINCT * math.hypot(first.error, second.error)
