"""The joining of references, on spectra and guesses that are set up to mislead it."""

from types import SimpleNamespace

import numpy as np
import pytest

from chem_qpe.chemistry.active_space import ActiveSpace, Determinant, Guess, Reference
from chem_qpe.chemistry.state_request import Want
from chem_qpe.jobs.settings import Settings
from chem_qpe.qpe.problem import Problem
from chem_qpe.qpe.state_search import inquire
from chem_qpe.qpe.trotter_extrapolation import Budget

SPACE = ActiveSpace(0.0, np.eye(6), np.zeros((6,) * 4), Determinant((0,), (0,)))


def settle(count, *roots):
    """Each root is its guess, its correction, and the overlaps of its reference by energy."""
    references = [Reference((Determinant((p,), (p,)),), (1.0,)) for p in range(len(roots))]
    guesses = [
        Guess((1, 0), rank, energy, correction, references[rank], 0.9, False, frozenset([0]))
        for rank, (energy, correction, _) in enumerate(roots)
    ]

    def read(question):
        lines = roots[references.index(question.reference)][2].items()
        lines = [line for line in lines if line[1] >= question.settings.min_overlap]
        energies, overlaps = np.reshape(lines, (-1, 2)).T
        return SimpleNamespace(
            reference=question.reference,
            main=SimpleNamespace(overlaps=overlaps, resolution=8 * question.settings.accuracy),
            budget=Budget(energies, np.full(len(lines), question.settings.accuracy)),
            failure=None if lines else "no line",
        )

    inquiry = inquire(Problem(SPACE, Settings(), None, (Want(count, (1,)),), tuple(guesses)))
    questions = next(inquiry)
    try:
        while True:
            questions = inquiry.send(list(map(read, questions)))
    except StopIteration as end:
        return [level.energy for level in end.value.levels], end.value


def test_a_root_that_cannot_reach_the_list_is_not_measured():
    energies, findings = settle(1, (0.01, -0.01, {0: 0.9}), (0.3, -0.01, {0.29: 0.9}))
    assert (energies, findings.failure, len(findings.readings)) == ([0], None, 1)


def test_guesses_in_the_wrong_order_are_put_right():
    energies, findings = settle(1, (0.03, -0.02, {0.02: 0.9}), (0.06, -0.04, {0: 0.9}))
    assert (energies, findings.failure) == ([0], None)


def test_two_strong_lines_at_one_energy_are_a_degenerate_pair():
    energies, findings = settle(2, (0, 0, {0: 0.8}), (0, 0, {0: 0.75}), (0.2, 0, {0.2: 1}))
    assert (energies, findings.failure) == ([0, 0], None)


def test_two_references_that_land_on_one_state_list_it_once():
    roots = (0.04, -0.03, {0: 0.5, 0.05: 0.3}), (0.09, -0.03, {0: 0.4, 0.05: 0.35})
    energies, findings = settle(2, *roots)
    assert (energies, findings.failure) == ([0, 0.05], None)


@pytest.mark.parametrize(
    ("count", "roots", "doubt"),
    [
        (2, [(0.04, -0.03, {0: 0.45}), (0.05, -0.03, {0: 0.4})], "other references hold"),
        (1, [(0.08, -0.02, {0: 0.2, 0.05: 0.6}), (0.4, -0.02, {0.38: 0.9})], "may lack states"),
        (1, [(0.02, -0.02, {0: 0.01, 0.05: 0.75})], "a lower state must exist"),
        (1, [(0.02, -0.02, {0: 0.01})], "no line"),
    ],
)
def test_a_list_in_doubt_does_not_converge(count, roots, doubt):
    assert doubt in settle(count, *roots)[1].failure
