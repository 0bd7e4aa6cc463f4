"""The `exact` column: the full-CI energy beside each measured state, once the run is over."""

import numpy as np

from chem_qpe.chemistry.fci import exact_levels, exact_spectrum
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.qpe.problem import Problem
from chem_qpe.qpe.spectrum import MeasuredState


def compare_with_fci(problem: Problem, states: list[MeasuredState]) -> list[float | None]:
    """Give the full-CI energy of each state, where that is cheap.

    A state that was asked for is matched by its spin and rank, so that a skipped state shows. Any
    other is matched to the nearest eigenvalue that its reference overlaps.
    """
    peaks = [state for state in states if not state.root]
    starts = {peak.spectrum.reference for peak in peaks}
    exact = {reference: exact_spectrum(problem.space, reference) for reference in starts}
    matched = {peak: _find_nearest(peak, exact[peak.spectrum.reference]) for peak in peaks}
    for index, request in enumerate(problem.requests):
        for multiplicity in request.multiplicities:
            rising = [
                state
                for state in states
                if state.root and index in state.root.requests
                if state.root.multiplicity == multiplicity
            ][: request.count]
            if references := [state.spectrum.reference for state in rising]:
                levels = exact_levels(problem.space, multiplicity, request.irrep, references)
                matched |= {} if levels is None else dict(zip(rising, levels.tolist(), strict=True))
    return [matched.get(state) for state in states]


def _find_nearest(state: MeasuredState, exact: tuple[Array, Array] | None) -> float | None:
    """Find the nearest eigenvalue that is not far weaker, unless it may be one that is left out."""
    if exact is None:
        return None
    (energies, overlaps), weakest = exact, min(state.overlap, 1.0) / 4
    distances = np.abs(energies - state.energy)
    best = np.lexsort((distances, overlaps < weakest))[0]
    if distances[best] > state.spectrum.main.resolution and 1 - overlaps.sum() > weakest:
        return None
    return float(energies[best])
