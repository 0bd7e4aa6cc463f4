import math

import cirq
import numpy as np
import pytest

from chem_qpe.circuits.hadamard_test import CONTROL_KEY
from chem_qpe.errors import InputError
from chem_qpe.simulation import measurement
from chem_qpe.simulation.measurement import count_zeros, split_into_calls
from chem_qpe.simulation.sector_sampler import SectorSampler
from tests.circuits import systems

K = np.array([5.0, -0.7, 0.0, 2.2])
ANGLE = np.array([0.0, math.pi / 2, math.pi, 1.0])


@pytest.fixture(scope="module")
def h2():
    return systems.build_test(systems.molecule("H2"), order=4, step=0.02)


@pytest.mark.parametrize(
    ("sampler", "shots"),
    [(SectorSampler(seed=1), 10**12), (cirq.Simulator(dtype=np.complex128, seed=1), 4000)],
)
def test_counts_follow_the_signal_in_the_order_asked(h2, sampler, shots):
    space = systems.molecule("H2")
    expected = [systems.exact_probability(space, *pair) for pair in zip(K, ANGLE, strict=True)]
    zeros = np.array(count_zeros(sampler, h2, K, ANGLE, [shots] * 4))
    np.testing.assert_allclose(zeros / shots, expected, atol=2 / math.sqrt(shots))


def test_circuits_share_a_call_only_for_a_sampler_that_takes_batches(monkeypatch):
    class Batching(cirq.ZerosSampler):
        def run_batch(self, programs, params_list=None, repetitions=1):
            return super().run_batch(programs, params_list, repetitions)

    monkeypatch.setattr(measurement, "SHOTS_PER_CALL", 100)
    shots = np.array([150, 0, 30, 50])
    assert split_into_calls(Batching(), K, shots) == [
        ([2, 3, 0], [30, 50, 20]), ([0], [100]), ([0], [30]),
    ]  # fmt: skip
    assert split_into_calls(cirq.ZerosSampler(), K, shots) == [
        ([2], [30]), ([3], [50]), ([0], [100]), ([0], [50]),
    ]  # fmt: skip


def test_too_many_shots_for_a_sampler_that_lists_them_are_refused():
    with pytest.raises(InputError, match=r"4e\+12 shots"):
        split_into_calls(cirq.ZerosSampler(), K, np.full(4, 10**12))


@pytest.mark.parametrize(("key", "shots"), [(CONTROL_KEY, 9), ("other", 10)])
def test_a_sampler_that_returns_other_shots_is_refused(h2, key, shots):
    class Faulty(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            return [cirq.ResultDict(measurements={key: np.zeros((shots, 1), dtype=int)})]

    with pytest.raises(InputError, match="asked for 10 shots"):
        count_zeros(Faulty(), h2, [1.0], [0.0], [10])
