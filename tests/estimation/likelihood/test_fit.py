from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from benchmarks.signals import Signal
from chem_qpe.estimation.likelihood.fit import Data, Fit, Peaks, fit_peaks, tail_of
from chem_qpe.estimation.types import Counts

PEAKS = Peaks(np.array([-0.7, 1.1]), np.array([0.2, 0.1]), decay={1: 0.01})


def draw(signal, seed, circuits=300, shots=200):
    rng = np.random.default_rng(seed)
    k, angle = rng.uniform(0, 60, circuits), rng.uniform(0, 2 * np.pi, circuits)
    shots = np.full(circuits, shots)
    return Data(Counts(k, angle, shots, signal.sampler(rng)(k, angle, shots)))


def data(seed=0):
    return draw(Signal(PEAKS.phases, PEAKS.overlaps, 100), seed)


def test_the_jacobian_matches_finite_differences():
    fit = Fit(PEAKS.with_decay(2, 1e-4), data())
    for index, step in enumerate(1e-9 * np.eye(6)):
        slope = (Fit(fit.peaks.moved(step), fit.data).model - fit.model) / 1e-9
        assert slope * fit.scale == pytest.approx(fit.jacobian[index], rel=1e-4, abs=1e-2)


def test_the_rate_is_where_a_mixed_envelope_falls_to_one_over_e():
    peaks = PEAKS.with_decay(3, 2e-6).with_decay(2, 1e-4)
    assert peaks.envelope(np.array(1 / peaks.rate)) == pytest.approx(np.exp(-1), rel=1e-3)


def test_differences_of_deviance_follow_the_binomial_law():
    fits = [Fit(replace(PEAKS, phases=PEAKS.phases + shift), data()) for shift in (0, 0.02)]
    counts = fits[0].data.counts
    exact = [-2 * binom.logpmf(counts.zeros, counts.shots, (1 + f.model) / 2).sum() for f in fits]
    assert fits[1].deviance - fits[0].deviance == pytest.approx(exact[1] - exact[0], rel=0.05)


@pytest.mark.parametrize("count", [2, 3, 16, 73])
def test_waves_by_doubling_are_plain_cosines(count):
    fit, phases = Fit(PEAKS, data()), np.linspace(-3, 8, count)
    k, angle = fit.data.counts.k, fit.data.counts.angle
    plain = np.cos(np.outer(phases, k) - angle) * np.exp(-0.01 * k)
    assert fit.waves_at(phases) == pytest.approx(plain, abs=1e-11)


def test_fits_scatter_as_their_covariance_says():
    start = Peaks(PEAKS.phases + 0.01, PEAKS.overlaps / 2, decay={1: 0.005})
    fits = [fit_peaks(start, data(seed)) for seed in range(200)]
    pulls = np.array([(fit.peaks.phases - PEAKS.phases) / fit.spreads[0] for fit in fits])
    # 400 pulls give their spread to 3.5% and their mean to 0.05.
    assert pulls.std() == pytest.approx(1, abs=0.12)
    assert pulls.mean() == pytest.approx(0, abs=0.16)


def test_unfitted_peaks_show_as_a_tail_of_half_their_squared_overlaps():
    signal = Signal(np.array([-0.7, 1.1, 3.0, 5.0]), np.array([0.2, 0.1, 0.05, 0.05]))
    fit = Fit(replace(PEAKS, decay={}), draw(signal, 0, circuits=3000, shots=5000))
    assert tail_of(fit)[0] == pytest.approx(0.05**2, rel=0.1)


@pytest.mark.parametrize("seed", range(10))
def test_a_fit_comes_back_from_signals_that_no_qubit_can_give(seed):
    counts = draw(Signal(np.array([0.5]), np.array([1.0]), 30), seed, shots=10)
    found = [
        fit_peaks(Peaks(np.array([0.5]), np.array([overlap]), {1: overlap / 30}), counts)
        for overlap in (0.9, 1.4)
    ]
    assert found[1].peaks.overlaps == pytest.approx(found[0].peaks.overlaps, abs=0.03)
