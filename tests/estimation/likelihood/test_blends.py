import numpy as np

from benchmarks.signals import CIRCLE, Signal
from chem_qpe import estimate_phases
from chem_qpe.estimation.likelihood.checks import blend_variance
from chem_qpe.estimation.likelihood.fit import Data, Peaks, fit_peaks
from chem_qpe.estimation.types import Counts


def growth_of_variance(phases, overlaps, seed):
    rng = np.random.default_rng(seed)
    k = np.append(rng.uniform(0, 10, 100), rng.uniform(300, 1000, 200))
    angle, shots = rng.uniform(*CIRCLE, 300), np.repeat([100_000, 1000], [100, 200])
    zeros = Signal(np.array(phases), np.array(overlaps)).sampler(rng)(k, angle, shots)
    fit = fit_peaks(Peaks(np.ones(1), np.array([0.05])), Data(Counts(k, angle, shots, zeros)))
    return 1 + blend_variance(fit, 0) / fit.spreads[0][0] ** 2


def test_a_blend_is_known_only_as_well_as_the_part_that_long_circuits_see():
    lone = [growth_of_variance([1.0], [0.05], seed) for seed in range(30)]
    blend = [growth_of_variance([0.98, 1.0, 1.02], [0.01, 0.03, 0.01], seed) for seed in range(30)]
    # The long circuits see 3/5 of the blend, which makes (5/3)² = 2.8, and more for the 1σ margin.
    assert np.mean(lone) < 1.4
    assert 2.8 < np.mean(blend) <= 4


def test_the_error_bars_of_the_overlaps_contain_the_true_ones():
    signal, held = Signal(np.array([1.0, 2.5, 2.6]), np.array([0.6, 0.25, 0.15])), []
    for seed in range(25):
        measure = signal.sampler(np.random.default_rng(seed))
        found = estimate_phases(measure, window=CIRCLE, accuracy=3e-3, min_overlap=0.1, seed=seed)
        assert found.overlap_errors.max() < 0.06
        held += list(np.abs(found.overlaps - signal.overlaps) <= found.overlap_errors)
    assert np.mean(held) >= 0.88  # Three standard deviations under 95%.
