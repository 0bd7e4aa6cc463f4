import numpy as np
import pytest

from benchmarks import cramer_rao


def fisher_bound(k, shots, decay_time=np.inf):
    """The cost and least RMS error of X and Y circuits, from their outcome probabilities."""
    turned = k[:, None] * 0.7 - np.array([0, np.pi / 2])
    damping = np.exp(-k / decay_time)[:, None]
    chance = (1 + damping * np.cos(turned)) / 2
    slope = -k[:, None] * damping * np.sin(turned) / 2
    return 2 * shots * k.sum(), (shots * np.sum(slope**2 / (chance * (1 - chance)))) ** -0.5


def test_one_x_and_one_y_shot_come_within_root_two_of_the_heisenberg_limit():
    cost, error = fisher_bound(np.array([1000.0]), 1)
    assert error == pytest.approx(np.sqrt(2) * cramer_rao.heisenberg_limit(cost))


def test_a_dense_signal_meets_the_dense_limit():
    cost, error = fisher_bound(np.arange(1.0, 2001), 30)
    assert error == pytest.approx(cramer_rao.dense_limit(cost, 30), rel=1e-3)


def test_sampling_meets_the_sampling_limit():
    cost, error = fisher_bound(np.ones(1), 500)
    assert error == pytest.approx(cramer_rao.sampling_limit(cost))


def test_no_depth_beats_the_depolarising_limit_and_the_best_comes_near():
    """The limit is for the best angle. Half of the X and Y shots are at a poor one."""
    designs = [fisher_bound(np.array([k]), 100, 50) for k in np.linspace(1, 200, 400)]
    ratios = [error / cramer_rao.depolarising_limit(cost, 50) for cost, error in designs]
    assert 1 <= min(ratios) <= np.sqrt(2)
