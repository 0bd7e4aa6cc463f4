"""From measured transition dipoles to oscillator strengths, f = ⅔ ΔE Σ_a |⟨j|μ_a|0⟩|²."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from chem_qpe.chemistry.start_states.roots import CIRoot
from chem_qpe.chemistry.state_request import name_spin
from chem_qpe.qpe.absorption.bright_states import BrightStates
from chem_qpe.qpe.absorption.interference import Interference, allow_error
from chem_qpe.qpe.absorption.start_states import ALIGNMENT, SquaredDipole, StartStates
from chem_qpe.qpe.problem import Problem
from chem_qpe.qpe.protocols import TaskMaker
from chem_qpe.qpe.run import Task
from chem_qpe.qpe.spectrum import MeasuredState, SearchResult, Strength
from chem_qpe.qpe.states.assignment import coincide
from chem_qpe.results import Cost, add_costs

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

    def __init__(self, problem: Problem, found: SearchResult, make_task: TaskMaker) -> None:
        self._found, self._first = found, found.states[0]
        assert self._first.root is not None
        self._origin = StartStates(problem, self._first.root)
        self._method = (
            BrightStates(self._origin, self._first, make_task)
            if problem.seeks_bright
            else Interference(self._origin, found.states, make_task)
        )
        self.tasks: Sequence[Task] = self._method.tasks

    def add_cost(self, outcomes: list[Any]) -> SearchResult:
        """Give the result with the cost of `tasks`, whose rounds follow those of the energies."""
        earlier, later = self._found.cost, add_costs([Cost(), *(each.cost for each in outcomes)])
        cost = replace(add_costs([earlier, later]), rounds=earlier.rounds + later.rounds)
        return replace(self._found, cost=cost)

    def complete(self, outcomes: list[Any]) -> SearchResult:
        """Give the result with its strengths, from the outcomes of `tasks`."""
        found = self.add_cost(outcomes)
        if failure := next((each.failure for each in outcomes if each.failure), None):
            return replace(found, failure=f"A run for the oscillator strengths failed. {failure}")
        dipoles = self._method.read(outcomes)
        strengths = {state: self._scale(state, dipole) for state, dipole in dipoles.items()}
        states = [replace(self._first, strength=Strength(0.0, 0.0))]
        for state in sorted(strengths, key=lambda state: state.energy):
            level = [strengths[other] for other in strengths if _share_level(state, other)]
            states.append(replace(state, strength=Strength(*np.mean(level, axis=0).tolist())))
        notes = [*self._warn_of_first_state(), *self._warn_of_starts()]
        if isinstance(self._method, BrightStates):
            found = replace(found, explained=self._method.explain(outcomes))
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

    def _warn_of_first_state(self) -> Iterator[str]:
        """Warn if a state of another level could be the lowest, by its counts or its CI root."""
        first, root, found = self._first, self._origin.root, self._found.states
        listed = [state.root for state in found]
        measured = (
            state.energy - first.energy < math.hypot(state.error, first.error)
            for state in found
            if not _share_level(first, state)
        )
        spare = (
            other.corrected_energy - root.corrected_energy < first.error
            for other in self._origin.problem.roots
            if other not in listed and not _are_degenerate(root, other)
        )
        if any(measured) or any(spare):
            yield (
                f"The spectrum starts from a {name_spin(root.multiplicity)}, and another state "
                "lies within its error bar. That one may be the ground state, with other "
                "oscillator strengths. Ask for a finer accuracy, or for the states of one spin."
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
