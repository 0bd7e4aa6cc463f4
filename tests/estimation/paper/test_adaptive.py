"""Each failure mode of `alg:adaptive`, brought on by a signal that breaks its assumptions."""

import numpy as np
import pytest

from benchmarks.signals import CIRCLE, Signal
from chem_qpe.estimation.paper.adaptive import Stage, check_cut, shift
from chem_qpe.estimation.paper.circle import Unitary
from chem_qpe.estimation.phases import estimate_phases

ACCURACY = 1e-5


def estimate(method, *signals, min_overlap=0.5, **options):
    """Give each order the next of `signals` in turn, and then stay with the last."""
    rng = np.random.default_rng(0)
    samplers = [Signal(np.array(p), np.array(a)).sampler(rng) for p, a in signals]

    def measure(k, angle, shots):
        return (samplers.pop(0) if len(samplers) > 1 else samplers[0])(k, angle, shots)

    return estimate_phases(
        measure, window=CIRCLE, accuracy=ACCURACY, min_overlap=min_overlap, method=method, **options
    )


def failure(result):
    assert not result.converged
    return result.reason.split(":")[0]


@pytest.mark.parametrize("count", [1, 2, 4])
def test_the_shift_keeps_phases_in_the_window_clear_of_the_cut(count):
    """`lem:shifting_unitary`, with phases at the window's two edges among them."""
    rng = np.random.default_rng(count)
    for _ in range(200):
        phases = np.clip(rng.uniform(-2, 2, count), -np.pi / 2, np.pi / 2)
        shifted = shift(Stage(Unitary(1, 0), 1, np.ones(1), phases, 0.1), 0.05)
        np.testing.assert_allclose(shifted.unitary.to_window(shifted.phases), phases, atol=1e-12)
        assert check_cut(shifted.phases, 4 + rng.exponential(3)) is None


@pytest.mark.parametrize("method", ["pencil", "qeep"])
class TestFailureModes:
    def test_no_lines(self, method):
        result = estimate(method, ([1.0], [0.0]))
        assert failure(result) == "no_lines"
        assert not len(result.phases)

    def test_too_many_lines(self, method):
        result = estimate(method, ([1.0, 2.5, 4.0], [0.34, 0.33, 0.33]))
        assert failure(result) == "too_many_lines"
        assert not len(result.phases)

    def test_lost_line_keeps_the_last_sound_order_with_wider_bars(self, method):
        pair = ([1.0, 4.0], [0.5, 0.5])
        result = estimate(method, pair, pair, ([1.0], [0.0]), pair)
        assert failure(result) == "lost_line"
        assert len(result.orders) == 2
        np.testing.assert_allclose(result.phases, result.orders[-1].phases)
        np.testing.assert_allclose(result.errors, 7 * result.orders[-1].errors)
        assert np.all(np.abs(result.phases - pair[0]) < result.errors)

    def test_unmatched_line(self, method):
        result = estimate(method, ([1.0], [1.0]), ([1.0, 2.5], [0.5, 0.5]), multipliers="proven")
        assert failure(result) == "unmatched_line"

    def test_near_cut(self, method):
        """The peaks lie almost half a window outside it, at both ends."""
        result = estimate(method, ([-2.9, 9.2], [0.5, 0.5]))
        assert failure(result) == "near_cut"

    def test_no_multiplier(self, method):
        """So many peaks leave no room in the proven range of k_1."""
        phases = np.linspace(0.2, 6, 12)
        result = estimate(
            method, (phases, np.full(12, 1 / 12)), min_overlap=1 / 12, multipliers="proven"
        )
        assert failure(result) == "no_multiplier"
        assert result.errors.min() > ACCURACY

    def test_unconfirmed(self, method):
        """A peak 2π / 0.5 above the window's peak passes for it on the grid of order 0."""
        measure = Signal(np.array([1 + 4 * np.pi]), np.ones(1)).sampler(np.random.default_rng(0))
        result = estimate_phases(measure, window=CIRCLE, accuracy=0.3, min_overlap=1, method=method)
        assert failure(result) == "unconfirmed"
        assert not len(result.phases)
