from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from chem_qpe.qpe.planning.step_size import Steps
from chem_qpe.qpe.trotter_extrapolation import learn_bias, subtract_bias

STEPS = Steps(0.1, 1e-3, 0.4, 4e-3, weight=1 / 15, leftover=0.1)
TRUE = np.array([-1.0, -0.5, -0.49])
BIAS = np.array([2e-4, -1e-4, -2e-4])


def estimate(phases, overlaps):
    phases = np.array(phases)
    return SimpleNamespace(
        phases=phases,
        errors=np.full(len(phases), 1e-6),
        overlaps=np.array(overlaps),
        overlap_errors=np.full(len(phases), 0.01),
        resolution=0.02,
    )


MAIN = estimate(TRUE + BIAS, [0.6, 0.2, 0.2])


def test_a_bias_that_follows_the_law_is_removed():
    budget = subtract_bias(MAIN, estimate(TRUE + 16 * BIAS, MAIN.overlaps), STEPS)
    assert budget.energies == pytest.approx(TRUE, abs=1e-12)
    assert np.all(budget.errors < np.abs(BIAS))


def test_a_bias_far_beyond_the_predicted_one_is_not_trusted():
    steps, slip = replace(STEPS, expected=2e-4), np.array([0.037, 0, 0])
    sound, blended = (
        subtract_bias(MAIN, estimate(TRUE + 16 * BIAS + shift, [0.6, 0.2, 0.2]), steps)
        for shift in (0, slip)
    )
    assert np.all(sound.errors < np.abs(BIAS))
    assert abs(blended.energies[0] - TRUE[0]) > 2e-3
    assert abs(blended.energies[0] - TRUE[0]) < 1.25 * blended.errors[0]


def test_a_large_bias_is_trusted_once_two_main_runs_have_shown_it():
    steps, earlier_steps = replace(STEPS, expected=1e-6), replace(STEPS, main=2 * STEPS.main)
    learnt = learn_bias(steps, MAIN, earlier_steps, estimate(TRUE + 4 * BIAS, MAIN.overlaps))
    assert learnt.expected == pytest.approx(np.abs(BIAS).max(), rel=0.01)
    coarse = estimate(TRUE + 16 * BIAS, MAIN.overlaps)
    assert np.all(subtract_bias(MAIN, coarse, steps).errors > 0.9 * np.abs(BIAS))
    assert np.all(subtract_bias(MAIN, coarse, learnt).errors < 0.2 * np.abs(BIAS))


@pytest.mark.parametrize("phases", [MAIN.phases + 1e-6, TRUE[1:]], ids=["noise", "other peaks"])
def test_an_earlier_run_that_shows_no_bias_leaves_the_predicted_one(phases):
    steps, earlier = replace(STEPS, expected=1e-8), estimate(phases, [0.2] * len(phases))
    assert learn_bias(steps, MAIN, replace(STEPS, main=2 * STEPS.main), earlier) == steps


def test_peaks_that_the_coarse_run_merges_may_be_two_states_or_one():
    shifted = TRUE + 16 * BIAS
    budget = subtract_bias(MAIN, estimate([shifted[0], shifted[1:].mean()], [0.6, 0.4]), STEPS)
    assert np.all(np.abs(budget.energies - TRUE) < budget.errors)
    assert np.all(np.abs(budget.energies[1:] - TRUE[1:].mean()) < budget.errors[1:])
    assert budget.errors[0] < 3e-4
    assert budget.errors.max() < 0.6 * (TRUE[2] - TRUE[1])


def test_a_shared_bias_wider_than_the_gaps_pairs_each_peak_with_itself():
    shifted = estimate(TRUE + 16 * BIAS + 0.03, MAIN.overlaps)
    main = estimate(MAIN.phases + 0.03 / 16, MAIN.overlaps)
    assert subtract_bias(main, shifted, STEPS).energies == pytest.approx(TRUE, abs=1e-12)


def test_a_peak_that_the_coarse_run_loses_gets_a_wide_bar():
    budget = subtract_bias(MAIN, estimate(TRUE[1:] + 16 * BIAS[1:], [0.2, 0.2]), STEPS)
    assert budget.errors[0] > 0.01


def test_a_peak_that_the_coarse_step_splits_stays_inside_its_bar():
    # Stretched NH: a dark neighbour takes part of the peak, and pushes the rest the other way.
    main = estimate([-53.53786], [0.092])
    budget = subtract_bias(main, estimate([-53.54345, -53.52945], [0.057, 0.043]), STEPS)
    assert abs(budget.energies[0] + 53.53805) < budget.errors[0]


def test_a_split_peak_is_extrapolated_from_its_centre():
    main, centre = estimate([-1 + 2e-4], [0.9]), -1 + 16 * 2e-4
    budget = subtract_bias(main, estimate([centre - 0.004, centre + 0.008], [0.6, 0.3]), STEPS)
    assert budget.energies == pytest.approx([-1], abs=1e-12)
    assert budget.errors[0] < 5e-4
