"""The search for states, on spectra and CI roots that are set up to mislead it."""

from types import SimpleNamespace

import numpy as np
import pytest

from chem_qpe.chemistry.active_space import ActiveSpace, Determinant
from chem_qpe.chemistry.orbital_choice.chosen_space import ChosenSpace
from chem_qpe.chemistry.start_states.determinant_list import DeterminantList
from chem_qpe.chemistry.start_states.roots import CIRoot
from chem_qpe.chemistry.state_request import StateRequest
from chem_qpe.jobs.settings import Settings
from chem_qpe.qpe.counts import CountsLog
from chem_qpe.qpe.problem import Problem
from chem_qpe.qpe.spectrum import ErrorBudget
from chem_qpe.qpe.states.state_search import StateSearch
from chem_qpe.qpe.target import resolve_target
from chem_qpe.results import Cost

SPACE = ActiveSpace(0.0, np.eye(6), np.zeros((6,) * 4), Determinant((0,), (0,)))


def settle(count, *roots):
    """Each root is its energy, its correction, and the overlaps of its reference by energy."""
    references = [DeterminantList(6, (Determinant((p,), (p,)),)) for p in range(len(roots))]
    ci_roots = [
        CIRoot((1, 0), rank, energy, correction, references[rank], 0.9, False, frozenset([0]))
        for rank, (energy, correction, _) in enumerate(roots)
    ]

    def read(run):
        peaks = roots[references.index(run.reference)][2].items()
        peaks = [peak for peak in peaks if peak[1] >= run.settings.min_overlap]
        energies, overlaps = np.reshape(peaks, (-1, 2)).T
        return SimpleNamespace(
            reference=run.reference,
            main=SimpleNamespace(overlaps=overlaps, resolution=8 * run.settings.accuracy),
            budget=ErrorBudget(energies, np.full(len(peaks), run.settings.accuracy)),
            bias_allowance=0.0,
            formula=None,
            cost=Cost(rounds=3),
            rounds=frozenset((run.settings.min_overlap, n) for n in range(3)),
            out_of_shots=False,
            failure=None if peaks else "no peak",
        )

    problem = Problem(
        ChosenSpace(SPACE), Settings(), None, (StateRequest(count, (1,)),), tuple(ci_roots)
    )
    search = StateSearch(problem, resolve_target(Settings()), CountsLog())
    while search.result is None:
        search.tell(list(map(read, search.next_tasks())))
    return [state.energy for state in search.result.states], search.result


def test_a_root_that_cannot_reach_the_list_is_not_measured():
    energies, found = settle(1, (0.01, -0.01, {0: 0.9}), (0.3, -0.01, {0.29: 0.9}))
    assert (energies, found.failure, len(found.spectra)) == ([0], None, 1)


def test_roots_in_the_wrong_order_are_put_right():
    energies, found = settle(1, (0.03, -0.02, {0.02: 0.9}), (0.06, -0.04, {0: 0.9}))
    assert (energies, found.failure) == ([0], None)


def test_two_strong_peaks_at_one_energy_are_a_degenerate_pair():
    energies, found = settle(2, (0, 0, {0: 0.8}), (0, 0, {0: 0.75}), (0.2, 0, {0.2: 1}))
    assert (energies, found.failure) == ([0, 0], None)


def test_two_references_that_land_on_one_state_list_it_once():
    roots = (0.04, -0.03, {0: 0.5, 0.05: 0.3}), (0.09, -0.03, {0: 0.4, 0.05: 0.35})
    energies, found = settle(2, *roots)
    assert (energies, found.failure) == ([0, 0.05], None)


@pytest.mark.parametrize(
    ("count", "roots", "doubt"),
    [
        (2, [(0.04, -0.03, {0: 0.45}), (0.05, -0.03, {0: 0.4})], "other references have shown"),
        (1, [(0.08, -0.02, {0: 0.2, 0.05: 0.6}), (0.4, -0.02, {0.38: 0.9})], "may lack states"),
        (1, [(0.02, -0.02, {0: 0.01, 0.05: 0.75})], "a lower state exists"),
        (1, [(0.02, -0.02, {0: 0.01})], "no peak"),
    ],
)
def test_a_list_in_doubt_does_not_converge(count, roots, doubt):
    assert doubt in settle(count, *roots)[1].failure


def test_references_share_their_rounds_only_if_they_run_together():
    """Each run takes three rounds."""
    assert settle(2, (0, 0, {0: 0.8}), (0.1, 0, {0.1: 0.8}))[1].cost.rounds == 3
    _, spare_root = settle(1, (0.03, -0.02, {0.02: 0.9}), (0.06, -0.04, {0: 0.9}))
    assert (len(spare_root.spectra), spare_root.cost.rounds) == (2, 6)
    _, second_attempt = settle(1, (0.01, -0.01, {0: 0.5}))
    assert (len(second_attempt.spectra), second_attempt.cost.rounds) == (1, 6)
