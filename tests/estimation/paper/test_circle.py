import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.signals import Signal
from chem_qpe.estimation.experiment import Experiment
from chem_qpe.estimation.paper.circle import Unitary, refine, wrap
from chem_qpe.estimation.phases import answer_with


@settings(derandomize=True, deadline=None)
@given(estimate=st.floats(0, 2 * np.pi), theta=st.floats(-np.pi, np.pi), k=st.floats(1, 200))
def test_refine_finds_the_winding_number_that_a_scan_finds(estimate, theta, k):
    aliases = (theta + 2 * np.pi * np.arange(-1, k + 2)) / k
    [lifted] = refine(np.array([estimate]), np.array([theta]), k)
    assert abs(wrap(k * lifted - theta)) < 1e-9
    assert abs(lifted - estimate) <= np.abs(aliases - estimate).min() + 1e-12


def test_a_shifted_unitary_has_the_shifted_phase_at_real_k():
    unitary = Unitary.for_window((-76.0, -74.0), np.inf).shifted(0.3)
    measure = Signal(np.array([-74.5]), np.ones(1)).sampler(np.random.default_rng(0))
    k = np.array([0, 0.4, 1, 7.3])
    phase = np.pi / 4 - 0.3
    signal = answer_with(measure, unitary.estimate_signal(Experiment(), k, 10**10))
    np.testing.assert_allclose(signal, np.exp(1j * k * phase), atol=1e-4)
    np.testing.assert_allclose(unitary.to_window(np.array([phase])), -74.5)
