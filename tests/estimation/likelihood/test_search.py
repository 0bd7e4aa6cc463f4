"""Statistical tests of the default estimator. Bounds are about 3σ from the measured figures."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.quantum_cost import ACCURACY, Study, case, cluster
from benchmarks.signals import CIRCLE, Signal, misses
from chem_qpe import estimate_phases

# The resolution is a number of accuracies, and a coarser one takes fewer rounds to reach.
COARSE = 25 * ACCURACY


def close_peaks(overlaps, gap, seeds):
    """Describe peaks that are `gap` coarse accuracies apart."""
    draw = partial(cluster, overlaps, gap * COARSE / ACCURACY)
    return Study("", draw, min(overlaps), seeds, accuracy=COARSE)


def run(study):
    """Give the estimates, and each wanted peak's distance and error bar."""
    runs = [study.run(seed) for seed in range(study.seeds)]
    pairs = [misses(s.wanted(study.min_overlap), f.phases, f.errors) for s, f in runs]
    return [found for _, found in runs], *np.concatenate(pairs, axis=1)


def rms(values):
    return np.sqrt(np.mean(values**2))


def estimate(measure, **options):
    options = {"window": CIRCLE, "accuracy": 1e-3, "min_overlap": 0.3, "seed": 0} | options
    return estimate_phases(measure, **options)


@pytest.mark.parametrize(
    ("name", "seeds", "typical", "most"),
    [
        ("1", 120, np.mean, 7.7),
        ("2", 50, np.mean, 36),
        ("4", 15, np.mean, 190),
        ("tail", 12, np.median, 1000),  # One run in 40 costs 7 to 12 times the median.
    ],
)
def test_cost_and_error_bars_on_the_standard_cases(name, seeds, typical, most):
    found, distances, bars = run(case(name, seeds, steady=True))
    assert all(f.converged and f.resolution <= 8 * ACCURACY for f in found)
    assert len(bars) == sum(len(f.phases) for f in found)
    assert typical([f.cost for f in found]) * rms(distances) < most
    assert rms(distances) < 0.55 * ACCURACY
    assert bars.max() <= ACCURACY
    assert np.mean(distances <= bars) > 0.89


def test_cost_grows_as_one_over_accuracy_and_circuits_as_its_logarithm():
    coarse, fine = (run(case("2", 15, accuracy=accuracy))[0] for accuracy in (1e-3, 1e-7))
    assert np.median([f.cost for f in fine]) / np.median([f.cost for f in coarse]) < 1.5e4
    assert max(len(f.counts.k) for f in fine) < 3 * np.median([len(f.counts.k) for f in coarse])


@pytest.mark.parametrize("gap", [0.5, 2, 3, 5, 20, 60])
def test_an_equal_pair_is_within_twice_the_accuracy_at_any_gap(gap):
    _, distances, _ = run(close_peaks((0.5, 0.5), gap, 8))
    assert rms(distances) < 2 * COARSE


@pytest.mark.parametrize("overlaps", [(0.5, 0.5), (0.9, 0.1), (0.6, 0.3, 0.1), (0.33, 0.33, 0.33)])
def test_peaks_beyond_the_resolution_come_back_apart(overlaps):
    found, distances, _ = run(close_peaks(overlaps, 8, 15))
    assert sum(len(f.phases) == len(overlaps) for f in found) >= 14
    assert np.mean(distances < COARSE) > 0.88


def test_a_peak_is_found_whose_weight_two_neighbours_share():
    found, _, _ = run(close_peaks((0.33, 0.33, 0.33), 16, 34))
    assert sum(len(f.phases) == 3 for f in found) >= 32


def test_a_finer_resolution_can_be_asked_for():
    signal = Signal(np.array([2.0, 2.0005]), np.array([0.6, 0.4]))
    for seed in range(8):
        found = estimate(signal.sampler(np.random.default_rng(seed)), resolution=4e-4, seed=seed)
        assert found.resolution <= 4e-4
        assert found.phases == pytest.approx(signal.phases, abs=2.5e-4)


@pytest.mark.parametrize("decay_time", [100, 1000])
def test_decay_is_fitted_and_limits_the_depth(decay_time):
    draw = partial(cluster, (0.6, 0.4), 4000)
    flaws = {"decay_time": decay_time}
    found, distances, bars = run(Study("", draw, 0.3, 12, accuracy=0.2 / decay_time, flaws=flaws))
    assert all(f.converged for f in found)
    assert np.median([f.decay_time for f in found]) == pytest.approx(decay_time, rel=0.1)
    # One run in 70 goes further, so two of these do once in 90 tries.
    assert sum(f.counts.k.max() >= 15 * decay_time for f in found) <= 1
    assert np.mean(distances <= bars) > 0.85


def test_decay_too_slow_to_be_noticed_leaves_most_bars_holding():
    _, distances, bars = run(case("1", 60, flaws={"decay_time": 1 / ACCURACY}))
    assert np.mean(distances <= bars) > 0.85


def test_max_k_is_kept_and_shots_make_up_for_it():
    found, distances, bars = run(case("2", 30, max_k=300))
    assert all(f.converged and f.counts.k.max() <= 300 for f in found)
    assert np.mean(distances <= bars) > 0.86


def test_a_depth_too_short_for_a_crowded_spectrum_is_reported():
    _, found = replace(case("tail", 1), max_k=10).run(0)
    assert not found.converged
    assert "before nearby energies can be told apart" in found.reason


@pytest.mark.parametrize("limit", [{"max_k": 1}, {"max_k": 15}, {"decay_time": 3}], ids=str)
@pytest.mark.parametrize(("gap", "overlap"), [(0.07, 0.1), (0.5, 0.1), (1.6, 0.013)])
def test_a_weak_neighbour_at_limited_depth_gives_no_false_certainty(limit, gap, overlap):
    phases, overlaps = np.array([0, gap]), np.array([1 - overlap, overlap])
    signal = Signal(phases, overlaps, limit.get("decay_time", np.inf))
    for seed in range(2):
        measure = signal.sampler(np.random.default_rng(seed))
        found = estimate(measure, window=(-0.5, 0.5), max_k=limit.get("max_k"), seed=seed)
        assert not found.converged or abs(found.phases[0]) < 1.7 * found.errors[0]


def noisy(signal_of, seed):
    rng = np.random.default_rng(seed)
    return lambda k, angle, shots: rng.binomial(shots, (1 + signal_of(k, angle)) / 2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "signal_of",
    [
        lambda k, angle: 0 * k,
        lambda k, angle: 1 + 0 * k,
        lambda k, angle: np.cos(2 * k + 2e-3 * k**2 - angle),
        lambda k, angle: np.cos(2 * k - angle) * (k < 40),
        lambda k, angle: np.cos(2 * k + 2 * (k > 50) - angle),
    ],
    ids=["coin flips", "stuck at 0", "chirp", "sudden death", "phase jump"],
)
def test_a_signal_that_fits_no_model_does_not_converge(signal_of, seed):
    found = estimate(noisy(signal_of, seed), seed=seed)
    assert not found.converged
    assert found.reason


def test_coin_flips_stop_after_the_survey():
    found = estimate(noisy(lambda k, angle: 0 * k, 0), accuracy=1e-6)
    assert len(found.orders) <= 3
    assert len(found.phases) == 0


def test_a_biased_readout_lowers_the_overlap_and_leaves_the_phase():
    found = estimate(noisy(lambda k, angle: 0.05 + 0.9 * np.cos(2 * k - angle), 0))
    assert found.converged
    assert found.phases == pytest.approx([2], abs=1e-3)
    assert found.overlaps == pytest.approx([0.9], abs=0.05)


def test_a_strong_peak_outside_the_window_is_not_reported_and_does_no_harm():
    signal = Signal(np.array([1.0, 7.5]), np.array([0.3, 0.7]))
    found = estimate(signal.sampler(np.random.default_rng(0)), window=(0, 2))
    assert found.converged
    assert found.phases == pytest.approx([1], abs=2e-3)


def test_many_equal_peaks_are_all_found():
    signal = Signal(np.linspace(0.2, 6, 16), np.full(16, 1 / 16))
    found = estimate(signal.sampler(np.random.default_rng(0)), min_overlap=0.06)
    assert found.phases == pytest.approx(signal.phases, abs=2e-3)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(
    low=st.floats(-1e3, 1e3),
    width=st.floats(1e-2, 1e2),
    place=st.floats(0, 1),
    digits=st.floats(0.5, 6),
)
def test_a_peak_anywhere_in_any_window_is_found(low, width, place, digits):
    phase, accuracy = low + place * width, width * 10**-digits
    measure = Signal(np.array([phase]), np.array([0.8])).sampler(np.random.default_rng(0))
    found = estimate(measure, window=(low, low + width), accuracy=accuracy)
    assert found.converged
    assert found.phases == pytest.approx([phase], abs=2 * accuracy, rel=0)
