"""The flaws of real devices, and peaks that merge. `benchmarks.quantum_cost` has more seeds."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.quantum_cost import ACCURACY, decaying, flawed
from benchmarks.signals import CIRCLE, Signal
from chem_qpe import estimate_phases
from chem_qpe.estimation.experiment import Experiment
from chem_qpe.estimation.likelihood.fit import calibrate
from chem_qpe.estimation.phases import answer_with, find_phases
from chem_qpe.estimation.types import Counts, Request

TWO = Signal(np.array([1.0, 3.3]), np.array([0.7, 0.3]))


@pytest.mark.parametrize("study", list(flawed()), ids=lambda study: study.label)
def test_a_flaw_gives_no_false_peak_and_bars_that_hold(study):
    scores = [study.score(seed) for seed in range(4)]
    assert all(score.converged and not score.invented and not score.outlier for score in scores)
    # Bars that hold 95% of the time fail this once in 70 tries.
    assert np.mean([score.held for score in scores]) > 0.7


@pytest.mark.parametrize("shape", [1, 2])
def test_the_decay_time_is_where_the_signal_falls_to_one_over_e(shape):
    measure = replace(TWO, decay_time=300, shape=shape).sampler(np.random.default_rng(0))
    found = estimate_phases(measure, window=CIRCLE, accuracy=2e-3, min_overlap=0.2, seed=0)
    assert found.decay_time == pytest.approx(300, rel=0.15)


def test_circuits_at_time_zero_give_offset_visibility_and_bias():
    angle, shots = np.array([0.3, 1.0, 2.5, 4.0, 5.5]), np.full(5, 10**9)
    chances = (1 + 0.04 + 0.8 * np.cos(-2.9 - angle)) / 2
    found = calibrate(Counts(np.zeros(5), angle, shots, np.round(shots * chances)))
    assert (found.offset, found.visibility, found.bias) == pytest.approx((-2.9, 0.8, 0.04))


def test_min_overlap_is_a_share_of_the_visibility():
    measure = replace(TWO, visibility=0.4).sampler(np.random.default_rng(0))
    found = estimate_phases(measure, window=CIRCLE, accuracy=1e-2, min_overlap=0.3, seed=0)
    assert found.visibility == pytest.approx(0.4, abs=0.03)
    assert found.overlaps == pytest.approx(0.4 * TWO.overlaps, abs=0.03)


def test_a_min_overlap_below_the_true_one_costs_little_more():
    def cost(min_overlap):
        keys = {"window": CIRCLE, "accuracy": 1e-2, "min_overlap": min_overlap}
        measure = Signal(np.array([2.0]), np.array([1.0])).sampler(np.random.default_rng(0))
        return np.median([estimate_phases(measure, seed=seed, **keys).cost for seed in range(20)])

    assert cost(0.6) < 1.3 * cost(1.0)


def test_long_circuits_take_whole_cycles():
    request = Request(CIRCLE, accuracy=1e-3, min_overlap=0.3, max_k=900, time_per_cycle=2.7)
    rng = np.random.default_rng(0)
    found = answer_with(TWO.sampler(rng), find_phases(Experiment(), request, rng))
    cycles = found.counts.k[found.counts.k > 11] / 2.7
    assert cycles == pytest.approx(np.round(cycles))
    assert found.phases == pytest.approx(TWO.phases, abs=2e-3)
    assert found.counts.k.max() <= 900


@pytest.mark.parametrize("visibility", [1, 0.8])
def test_the_visibility_is_known_as_well_as_the_overlaps(visibility):
    for seed in range(5):
        measure = replace(TWO, visibility=visibility).sampler(np.random.default_rng(seed))
        found = estimate_phases(measure, window=CIRCLE, accuracy=1e-2, min_overlap=0.01, seed=seed)
        misses = np.abs(found.overlaps - visibility * TWO.overlaps)
        assert np.all(misses < 1.7 * found.overlap_errors)  # 3.3 standard deviations.
        assert np.all(found.overlap_errors < TWO.overlaps / 20)
        assert abs(found.visibility - visibility) < found.overlap_errors.min()


@pytest.mark.parametrize("seed", range(5))
def test_a_decay_that_is_expected_holds_the_depth_before_the_counts_show_it(seed):
    def longest(decay):
        rng = np.random.default_rng(seed)
        request = Request((1, 3), accuracy=1e-3, min_overlap=0.7, decay=decay)
        steady = Signal(np.array([2.0]), np.array([1.0]))
        found = answer_with(steady.sampler(rng), find_phases(Experiment(), request, rng))
        assert found.converged
        assert abs(found.phases[0] - 2) < 2 * found.errors[0]
        return np.average(found.counts.k, weights=found.counts.k * found.counts.shots)

    assert longest(1 / 200) < 300 < longest(0)


def test_a_signal_that_may_decay_is_followed_until_its_decay_shows():
    # Without the closing proof, one run in eight misses this decay.
    study = decaying("1", 0.3, 0, min_overlap=0.7)
    runs = [study.run(seed) for seed in range(40)]
    assert all(found.converged and found.decay_time for _, found in runs)
    # Under one run in 1,000 ends this far off. `benchmarks.quantum_cost` counts the bars that hold.
    assert all(abs(found.phases - signal.phases) < 3 * found.errors for signal, found in runs)


@pytest.mark.parametrize("flaws", [{}, {"visibility": 0.3}], ids=["clean", "faint"])
@pytest.mark.parametrize("max_k", [np.inf, 0.2 / ACCURACY])
def test_a_steady_signal_passes_the_proof_at_a_bounded_cost(flaws, max_k):
    def cost(steady):
        study = replace(decaying("1", np.inf, 0, steady=steady), flaws=flaws, max_k=max_k)
        runs = [study.run(seed)[1] for seed in range(6)]
        assert all(found.converged and found.counts.k.max() <= max_k for found in runs)
        return np.mean([found.cost for found in runs])

    assert cost(True) <= cost(False) < 3 * cost(True)
