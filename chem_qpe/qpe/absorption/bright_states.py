"""Find the states that absorb as the peaks of μ|0⟩ itself, with no classical guess of them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chem_qpe.chemistry.start_states.dipoles import DipoleSector, DipoleState
from chem_qpe.qpe.absorption.start_states import ALIGNMENT, SquaredDipole, StartStates
from chem_qpe.qpe.protocols import TaskMaker
from chem_qpe.qpe.spectrum import MeasuredState, ReferenceSpectrum, list_peaks
from chem_qpe.qpe.states.assignment import coincide


class _Component(NamedTuple):
    """One principal direction of the dipole, and the peaks that its start state has shown."""

    sector: DipoleSector
    start: DipoleState
    peaks: list[MeasuredState]

    @property
    def unexplained(self) -> float:
        """The share of the start state that may be in none of the peaks."""
        error = math.hypot(*(peak.overlap_error for peak in self.peaks))
        return max(1 - sum(peak.overlap for peak in self.peaks), 0) + error


class BrightStates:
    """One run for each principal direction of the dipole in each symmetry sector."""

    def __init__(self, origin: StartStates, first: MeasuredState, make_task: TaskMaker) -> None:
        self._origin, self._first = origin, first
        self._parts = [
            (sector, sector.cut(direction))
            for sector in origin.sectors.values()
            for direction in np.eye(sector.vectors.shape[1])
        ]
        self.starts = [start for _, start in self._parts]
        self.tasks = [make_task(start.reference, origin.problem.settings) for start in self.starts]

    def read(self, spectra: list[ReferenceSpectrum]) -> dict[MeasuredState, SquaredDipole]:
        """Give the bright states and their transition dipoles, from the spectra of `tasks`."""
        components = [
            _Component(*part, list_peaks(spectrum))
            for part, spectrum in zip(self._parts, spectra, strict=True)
        ]
        own = self._origin.find_sector(self._first.spectrum.reference)
        return {
            state: dipole
            for sector in self._origin.sectors.values()
            for state, dipole in self._join([c for c in components if c.sector is sector])
            if not (sector is own and coincide(state, self._first))
        }

    def explain(self, spectra: list[ReferenceSpectrum]) -> float:
        """Give the share of the dipole's whole weight that the peaks hold."""
        total = sum(sector.weight for sector in self._origin.sectors.values())
        held = (
            start.weight * min(float(spectrum.main.overlaps.sum()), 1)
            for start, spectrum in zip(self.starts, spectra, strict=True)
        )
        return sum(held) / total if total else 0.0

    def _join(self, components: list[_Component]) -> Iterator[tuple[MeasuredState, SquaredDipole]]:
        """Take the peaks of one sector that lie at one energy as one state, strongest first."""
        weights = {peak: c.start.weight * peak.overlap for c in components for peak in c.peaks}
        left = sorted(weights, key=lambda peak: -weights[peak])
        while left:
            state = left[0]
            together = [
                min(near, key=lambda peak: abs(peak.energy - state.energy))
                for c in components
                if (near := [peak for peak in c.peaks if peak in left and coincide(state, peak)])
            ]
            left = [peak for peak in left if peak not in together]
            yield state, self._add_up(components, together)

    def _add_up(self, components: list[_Component], peaks: list[MeasuredState]) -> SquaredDipole:
        """Add a state's weights. A direction that shows none may hold up to min_overlap of it."""
        value, unseen, errors = 0.0, 0.0, []
        min_overlap = self._origin.problem.settings.min_overlap
        for component in components:
            weight = component.start.weight
            if peak := next((peak for peak in component.peaks if peak in peaks), None):
                value += weight * peak.overlap
                errors.append(weight * peak.overlap_error)
            else:
                unseen += weight * min(min_overlap, component.unexplained)
        squared_bias = self._origin.bound_squared_bias(components[0].sector)
        squared_bias += ALIGNMENT**2 * sum(component.start.lost for component in components)
        from_bias = 2 * math.sqrt(value * squared_bias) + squared_bias
        return SquaredDipole(value, math.hypot(*errors, from_bias) + unseen)
