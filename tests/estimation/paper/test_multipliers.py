from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chem_qpe.estimation.paper.adaptive import Parameters, choose_next_k, valid_multipliers
from chem_qpe.estimation.paper.circle import Failure, refine, wrap
from chem_qpe.estimation.types import Request

quick = settings(derandomize=True, deadline=None)
spectra = st.lists(st.floats(0, np.pi), min_size=2, max_size=5).map(np.array)
depths = st.floats(0.5, 6).map(lambda exponent: 10**exponent)


def parameters(multipliers="largest", min_overlap=0.5):
    return Parameters.from_request(Request((0, np.pi), 1e-9, min_overlap, multipliers=multipliers))


@quick
@given(spectra)
def test_half_of_the_first_multipliers_are_valid(estimates):
    """`lem:phase_matching_solution`, at the ε_0 of `eq:eps-n0`."""
    count = len(estimates)
    multipliers = 3 * count + np.random.default_rng(0).random(2000)
    assert valid_multipliers(estimates, 1, multipliers, 2 * np.pi / (300 * count**4)).mean() >= 0.5


@quick
@given(spectra, depths)
def test_three_quarters_of_the_later_multipliers_are_valid(estimates, k):
    """`lem:phase_matching_solution`, at the ε of `eq:eps-n`."""
    multipliers = 2 + np.random.default_rng(0).random(2000)
    epsilon = 2 * np.pi / (300 * len(estimates) ** 2)
    assert valid_multipliers(estimates, k, multipliers, epsilon).mean() >= 0.75


@pytest.mark.parametrize("rule", ["largest", "proven"])
def test_matching_keeps_the_error_bound_under_the_worst_errors(rule):
    """`lem:phase_matching_checks`: each order errs by almost 2ε, one way or the other."""
    chosen = parameters(rule, 0.25)
    rng = np.random.default_rng(0)
    for _ in range(50):
        phases = 1 + np.cumsum(10 ** rng.uniform(-7, 0, 4))
        k, estimates = 1.0, phases + 1.999 * chosen.epsilon * rng.choice([-1, 1], 4)
        while k < 1e6:
            k = choose_next_k(estimates, k, chosen)
            measured = wrap(k * phases + 1.999 * chosen.epsilon * rng.choice([-1, 1], 4))
            estimates = refine(estimates, measured, k)
            assert np.abs(estimates - phases).max() <= 2 * chosen.epsilon / k


def test_a_multiplier_that_aliases_a_pair_is_not_valid():
    valid = valid_multipliers(np.array([1, 1 + np.pi / 20]), 10, np.array([2.0, 4.0]), 0.05)
    assert valid.tolist() == [True, False]


def test_the_proven_rule_keeps_to_its_ranges():
    estimates = np.array([1.0, 2.3])
    assert 6 <= choose_next_k(estimates, 1, parameters("proven")) <= 7
    assert 200 <= choose_next_k(estimates, 100, parameters("proven")) <= 300


def test_the_largest_rule_nears_the_papers_ceiling():
    chosen = parameters()
    ceiling = np.pi / (2 * chosen.epsilon) - 1
    assert choose_next_k(np.ones(1), 10, chosen) == pytest.approx(10 * ceiling, rel=2e-3)


def test_the_last_order_goes_no_deeper_than_it_must():
    chosen = parameters()
    assert choose_next_k(np.ones(1), chosen.final_k / 5, chosen) == chosen.final_k


def test_the_last_multiplier_may_be_under_two_to_fit_under_max_k():
    chosen = replace(parameters(), largest_k=1.1 * parameters().final_k)
    assert choose_next_k(np.ones(1), chosen.final_k / 1.5, chosen) == chosen.final_k


def test_crowded_estimates_have_no_multiplier():
    assert choose_next_k(np.linspace(0, 3, 20), 10, parameters()) is Failure.NO_MULTIPLIER
