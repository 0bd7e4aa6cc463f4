"""The `exact` column: the full-CI energy beside each measured state, once the run is over."""

import numpy as np

from chem_qpe.chemistry.fci import exact_spectrum
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.qpe.problem import Problem
from chem_qpe.qpe.spectrum import MeasuredState


def compare_with_fci(problem: Problem, states: list[MeasuredState]) -> list[float | None]:
    """Give the full-CI energy of each state, where that is cheap."""
    return [
        _find_nearest(state, exact_spectrum(problem.space, state.spectrum.reference))
        for state in states
    ]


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
