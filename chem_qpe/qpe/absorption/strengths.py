"""From measured transition dipoles to oscillator strengths, f = ⅔ ΔE Σ_a |⟨j|μ_a|0⟩|²."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from chem_qpe.chemistry.active_space import CIRoot
from chem_qpe.qpe.absorption.bright_states import BrightStates
from chem_qpe.qpe.absorption.interference import Interference, allow_error
from chem_qpe.qpe.absorption.start_states import ALIGNMENT, SquaredDipole, StartStates
from chem_qpe.qpe.counts import CountsLog
from chem_qpe.qpe.problem import Problem
from chem_qpe.qpe.spectrum import MeasuredState, ReferenceSpectrum, SearchResult, Strength
from chem_qpe.qpe.states.assignment import coincide
from chem_qpe.qpe.target import ExecutionTarget

# A start state that lacks more of its weight than this gets a warning.
POOR_START = 0.03  # Judged: beyond it, what is lacking need no longer be all but orthogonal.
# In hartree: CI roots this close are one level. A geometry of four decimals splits one by less.
LEVEL_WIDTH = 1e-4

_ONE_STATES_SPACE = (
    "This is the spectrum of the active space alone, whose orbitals were not chosen for excited "
    "states. Bands may be missing, or several eV too high. To compare with experiment, give states "
    "and let active_space: {orbitals: N} choose orbitals for them."
)


class Absorption:
    """The runs that give a list of states its strengths, once that list is settled."""

    def __init__(
        self, problem: Problem, target: ExecutionTarget, log: CountsLog, found: SearchResult
    ) -> None:
        self._found, self._first = found, found.states[0]
        assert self._first.root is not None
        self._origin = StartStates(problem, target, log, self._first.root)
        self._method = (
            BrightStates(self._origin, self._first)
            if problem.seeks_bright
            else Interference(self._origin, found.states)
        )
        self.runs = self._method.runs

    def join(self, spectra: list[ReferenceSpectrum]) -> list[ReferenceSpectrum]:
        """Give all spectra of the job. The rounds of `runs` come after those of the energies."""
        earlier = self._found.spectra
        before = max(spectrum.cost.rounds for spectrum in earlier)
        costs = (
            replace(spectrum.cost, rounds=before + spectrum.cost.rounds) for spectrum in spectra
        )
        return earlier + [replace(s, cost=cost) for s, cost in zip(spectra, costs, strict=True)]

    def complete(self, spectra: list[ReferenceSpectrum]) -> SearchResult:
        """Give the result with its strengths, from the spectra of `runs`."""
        found = replace(self._found, spectra=self.join(spectra))
        if failure := next((spectrum.failure for spectrum in spectra if spectrum.failure), None):
            return replace(found, failure=f"A run for the oscillator strengths failed. {failure}")
        dipoles = self._method.read(spectra)
        strengths = {state: self._scale(state, dipole) for state, dipole in dipoles.items()}
        states = [replace(self._first, strength=Strength(0.0, 0.0))]
        for state in sorted(strengths, key=lambda state: state.energy):
            level = [strengths[other] for other in strengths if _share_level(state, other)]
            states.append(replace(state, strength=Strength(*np.mean(level, axis=0).tolist())))
        notes = list(self._warn_of_starts())
        if isinstance(self._method, BrightStates):
            found = replace(found, explained=self._method.explain(spectra))
            notes += [_ONE_STATES_SPACE] if self._origin.problem.settings.active_space else []
        else:
            notes += [*_warn_of_wide_bars(states), *self._warn_of_cut_level(states)]
        return replace(found, states=states, notes=tuple(notes))

    def _scale(self, state: MeasuredState, dipole: SquaredDipole) -> Strength:
        scale = 2 / 3 * (state.energy - self._first.energy)
        unsure = 2 / 3 * math.hypot(state.error, self._first.error)
        error = math.hypot((scale + unsure) * dipole.error, unsure * dipole.value)
        return Strength(scale * dipole.value, error)

    def _warn_of_cut_level(self, states: list[MeasuredState]) -> Iterator[str]:
        listed = [state.root for state in states]
        spare = [root for root in self._origin.problem.roots if root not in listed]
        for index, state in enumerate(states):
            root, bright = state.root, state.strength and state.strength.value
            if root and bright and any(_are_degenerate(root, other) for other in spare):
                yield (
                    f"State {index} has a degenerate partner that is not listed, so its band lacks "
                    "part of its strength. Ask for more states."
                )

    def _warn_of_starts(self) -> Iterator[str]:
        lost = [start.lost / (start.weight + start.lost) for start in self._method.starts]
        if lost and max(self._origin.root.missing, *lost) > POOR_START:
            yield (
                "The selected CI is too poor for reliable oscillator strengths. Their start states "
                f"lack over {POOR_START:.0%} of their weight, and the error bars may not cover "
                "that. A smaller active_space helps."
            )


def _warn_of_wide_bars(states: list[MeasuredState]) -> Iterator[str]:
    wide = [
        str(index)
        for index, state in enumerate(states)
        if state.strength and state.strength.error > allow_error(state.strength.value)
    ]
    if wide:
        yield (
            f"The oscillator strength of state {', '.join(wide)} has a wide error bar. Either the "
            "selected CI is poor there, which a smaller active_space helps, or a close state mixes "
            "with it."
        )


def _share_level(first: MeasuredState, second: MeasuredState) -> bool:
    """Tell whether two states are members of one level, which their energies alone cannot prove.

    Symmetry that makes them so also makes their CI roots, or their start states, equal in energy.
    """
    if first is second or not coincide(first, second):
        return first is second
    if first.root and second.root:
        return _are_degenerate(first.root, second.root)
    gap = abs(first.spectrum.mean - second.spectrum.mean)
    return first.spectrum is not second.spectrum and gap < first.error + second.error


def _are_degenerate(first: CIRoot, second: CIRoot) -> bool:
    gap = abs(first.corrected_energy - second.corrected_energy)
    same_spin = first.multiplicity == second.multiplicity
    return same_spin and gap < LEVEL_WIDTH + ALIGNMENT * abs(first.correction)
