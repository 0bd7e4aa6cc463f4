"""The four methods through `estimate_phases`, on signals that meet their assumptions or do not."""

import numpy as np
import pytest

from benchmarks.signals import CIRCLE, Signal, equal_peaks, misses
from chem_qpe.errors import InputError
from chem_qpe.estimation.phases import estimate_phases

MANY_PEAKS = ["pencil", "qeep", "dense"]
ALL = [*MANY_PEAKS, "single_phase"]

# The strong peaks of Hartree-Fock states: energies, then overlaps.
MOLECULES = {
    "LiH": ([-7.882403, -6.791692], [0.974, 0.012]),
    "stretched H2": ([-0.948641, -0.376432], [0.712, 0.288]),
    "stretched H4": ([-1.897781, -1.368871, -1.354169, -1.324635], [0.482, 0.138, 0.172, 0.109]),
}


def estimate(method, signal, rng, *, window=CIRCLE, accuracy=1e-2, min_overlap=0.5, **options):
    return estimate_phases(
        signal.sampler(rng),
        window=window,
        accuracy=accuracy,
        min_overlap=min_overlap,
        method=method,
        **options,
    )


def peak_at(phase):
    return Signal(np.array([phase]), np.ones(1))


def assert_true_to(signal, result, min_overlap):
    """Each bar holds a peak, and if the run converged, each wanted peak is accounted for."""
    nearest = np.abs(result.phases[:, None] - signal.phases).min(axis=1)
    assert np.all(nearest <= result.errors)
    if result.converged:
        distances, _ = misses(signal.wanted(min_overlap), result.phases, result.errors)
        assert np.all(distances <= result.resolution)
        assert 0 < len(result.phases) <= len(signal.phases)


def ensemble(method, count, accuracy, seeds, **options):
    """Give the mean cost and RMS error on equal peaks. Every run must converge and be right."""
    costs, errors = [], []
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        signal = equal_peaks(count, rng)
        result = estimate(method, signal, rng, accuracy=accuracy, min_overlap=1 / count, **options)
        distances, bars = misses(signal.phases, result.phases, result.errors)
        assert result.converged
        assert np.all(distances <= bars) and np.all(bars <= accuracy)
        costs.append(result.cost)
        errors.extend(distances)
    return np.mean(costs), np.sqrt(np.mean(np.square(errors)))


def slope(coarse, fine):
    return np.log(fine[1] / coarse[1]) / np.log(fine[0] / coarse[0])


@pytest.mark.parametrize(("method", "authors"), [("pencil", 1.2e5), ("qeep", 3.7e9)])
def test_two_phases_are_heisenberg_limited_near_the_authors_constant(method, authors):
    coarse, fine = (ensemble(method, 2, accuracy, 20) for accuracy in (1e-3, 1e-7))
    assert slope(coarse, fine) == pytest.approx(-1, abs=0.1)
    assert max(np.prod(coarse), np.prod(fine)) < 2.5 * authors


@pytest.mark.parametrize(("method", "authors"), [("pencil", 1.9e7), ("qeep", 5.6e13)])
def test_four_phases_come_near_the_authors_constant(method, authors):
    assert np.prod(ensemble(method, 4, 1e-4, 10)) < 2.5 * authors


@pytest.mark.parametrize("method", ["pencil", "qeep"])
def test_the_proven_multipliers_work_too(method):
    ensemble(method, 2, 1e-3, 10, multipliers="proven")


def test_dense_follows_the_dense_limit():
    coarse, fine = (ensemble("dense", 1, accuracy, 30) for accuracy in (5e-2, 2e-3))
    assert slope(coarse, fine) == pytest.approx(-0.75, abs=0.1)


def test_single_phase_is_heisenberg_limited_and_rarely_fails():
    """Of 300 runs, 98% must converge. C, the check included, is within 2.5× of the authors' 13."""
    rng = np.random.default_rng(0)
    for accuracy in (1e-3, 1e-6):
        phases = rng.uniform(*CIRCLE, 300)
        results = [
            estimate("single_phase", peak_at(phase), rng, accuracy=accuracy, min_overlap=1)
            for phase in phases
        ]
        errors = np.array([result.orders[-1].phases[0] for result in results]) - phases
        converged = np.array([result.converged for result in results])
        assert converged.mean() >= 0.98
        assert np.abs(errors[converged]).max() <= accuracy
        assert results[0].cost * np.sqrt(np.mean(errors**2)) < 2.5 * 13


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("window", [CIRCLE, (-75.4, -74.1), (100.0, 130.0)])
@pytest.mark.parametrize("edge", [0, 1])
def test_a_phase_on_the_windows_edge_comes_back_on_its_side(method, window, edge):
    result = estimate(method, peak_at(window[edge]), np.random.default_rng(0), window=window)
    assert result.converged
    assert result.phases == pytest.approx([window[edge]], abs=1e-2)
    assert result.overlaps == pytest.approx([1], abs=0.05)


@pytest.mark.parametrize("method", ALL)
def test_an_accuracy_wider_than_the_window_is_met(method):
    result = estimate(method, peak_at(2.0), np.random.default_rng(0), accuracy=50)
    assert result.converged
    assert abs(result.phases[0] - 2) <= result.errors[0] <= 50


@pytest.mark.parametrize("method", MANY_PEAKS)
def test_a_finer_resolution_parts_a_close_pair(method):
    signal = Signal(np.array([2.0, 2.005]), np.array([0.6, 0.4]))
    rng = np.random.default_rng(0)
    result = estimate(method, signal, rng, accuracy=0.1, min_overlap=0.4, resolution=0.004)
    assert result.converged
    assert result.resolution <= 0.004
    assert result.phases == pytest.approx(signal.phases, abs=0.002)
    assert result.overlaps == pytest.approx(signal.overlaps, abs=0.02)


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("max_k", [3.0, 200.0, 2000.0])
def test_max_k_is_kept_and_named_when_it_is_too_small(method, max_k):
    signal = peak_at(2.0)
    result = estimate(method, signal, np.random.default_rng(0), accuracy=1e-5, max_k=max_k)
    assert np.abs(result.counts.k).max() <= max_k
    assert result.reason.startswith("depth_limit:")
    assert result.errors[0] > 1e-5
    assert_true_to(signal, result, 0.5)


@pytest.mark.parametrize("method", ALL)
def test_a_max_k_that_is_large_enough_does_no_harm(method):
    result = estimate(method, peak_at(2.0), np.random.default_rng(0), max_k=3000)
    assert result.converged
    assert np.abs(result.counts.k).max() <= 3000


@pytest.mark.parametrize(
    ("method", "options", "key"),
    [
        ("pencil", {"min_overlap": 1e-3}, "min_overlap"),
        ("qeep", {"min_overlap": 1e-3}, "min_overlap"),
        ("dense", {"accuracy": 1e-6}, "estimator"),
    ],
)
def test_an_absurd_signal_is_refused_before_any_circuit_runs(method, options, key):
    def measure(k, angle, shots):
        pytest.fail("a circuit was run")

    request = {"window": CIRCLE, "accuracy": 1e-3, "min_overlap": 0.5} | options
    with pytest.raises(InputError, match="likelihood") as refusal:
        estimate_phases(measure, method=method, **request)
    assert refusal.value.key == key


def molecule_like(name, min_overlap, rng):
    """Add a tail of weak peaks, and give the window that the mean and variance allow."""
    energies, overlaps = MOLECULES[name]
    energies = np.append(energies, energies[0] + 0.3 + rng.exponential(1.5, 20))
    overlaps = np.append(overlaps, max(1 - sum(overlaps), 0) * rng.dirichlet(np.full(20, 0.4)))
    mean = overlaps @ energies
    reach = np.sqrt(overlaps @ (energies - mean) ** 2 / min_overlap)
    return Signal(energies, overlaps), (mean - reach, mean + reach)


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("name", MOLECULES)
def test_a_molecule_gets_the_right_energies_or_a_failure_mode(method, name):
    converged = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        signal, window = molecule_like(name, 0.05, rng)
        result = estimate(method, signal, rng, window=window, accuracy=1.6e-3, min_overlap=0.05)
        assert_true_to(signal, result, 0.05)
        assert result.converged or np.all(result.errors > 1.6e-3)
        converged.append(result.converged)
    if method == "single_phase" and name != "LiH":
        assert not any(converged)
    else:
        assert any(converged)


def weak_peaks_from_outside(rng):
    phases = np.append(rng.uniform(*CIRCLE), rng.uniform(-60, 60, 4))
    return Signal(phases, np.array([0.5, 0.16, 0.14, 0.1, 0.1]))


def strong_peak_from_outside(rng):
    return Signal(np.array([rng.uniform(*CIRCLE), rng.uniform(7, 60)]), np.array([0.65, 0.35]))


def decaying_pair(rng):
    return Signal(rng.uniform(*CIRCLE, 2), np.array([0.6, 0.4]), 10 ** rng.uniform(0, 5))


def close_pair(rng):
    return Signal(2 + np.array([0, 10 ** rng.uniform(-5, -1)]), np.array([0.6, 0.4]))


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize(
    "draw", [weak_peaks_from_outside, strong_peak_from_outside, decaying_pair, close_pair]
)
def test_no_broken_assumption_gives_a_false_answer(method, draw):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        signal = draw(rng)
        assert_true_to(signal, estimate(method, signal, rng, min_overlap=0.4), 0.4)


@pytest.mark.parametrize("method", ALL)
def test_coin_flips_give_no_phases(method):
    rng = np.random.default_rng(0)
    for _ in range(40):
        result = estimate(method, Signal(np.zeros(1), np.zeros(1)), rng, min_overlap=1)
        assert not result.converged
        assert not len(result.phases)


def test_single_phase_notices_a_second_peak():
    rng = np.random.default_rng(0)
    for _ in range(100):
        signal = Signal(rng.uniform(0, 3) + np.array([0, rng.uniform(0.1, 3)]), [0.95, 0.05])
        result = estimate("single_phase", signal, rng, min_overlap=0.05)
        assert result.reason.startswith("not_one_line:")
        assert not len(result.phases)
