"""`fit_phases`, and `k_step`."""

import re

import numpy as np
import pytest

from benchmarks import table_fits
from benchmarks.signals import Signal, draw_case
from benchmarks.table_fits import measure
from chem_qpe import InputError, estimate_phases, fit_phases
from chem_qpe.estimation.types import Counts

PAIR = Signal(np.array([-1.1, 0.7]), np.array([0.6, 0.4]))
TIMES = np.arange(1.0, 41)


def fit(counts, window=(-3, 3), **options):
    return fit_phases(*counts.columns, window=window, **options)


def sample(signal, k, angle, shots, seed=0):
    k, angle, shots = (np.array(column) for column in np.broadcast_arrays(k, angle, shots))
    return Counts(k, angle, shots, signal.sampler(np.random.default_rng(seed))(k, angle, shots))


def assert_found(found, phases):
    assert found.converged, found.reason
    assert np.all(np.abs(found.phases - phases) < 2 * found.errors)  # 4σ


@pytest.mark.parametrize("kind", table_fits.SHOTS)
def test_the_error_bars_hold_and_the_errors_are_below_those_of_qmegs(kind):
    runs = [table_fits.judge(kind, decay, seed) for seed in range(12) for decay in (np.inf, 64)]
    converged, held, ours, qmegs, _ = np.mean(runs, axis=0)
    assert converged > 0.9
    assert held > 0.85  # Three standard deviations under 95%.
    assert ours < qmegs


def test_coin_flips_and_aliased_tables_never_converge():
    assert not np.any([table_fits.converges_wrongly(seed) for seed in range(9)])


@pytest.mark.parametrize(
    ("angles", "window", "rival"), [([0], (-3, 3), -0.7), ([0, 1.5], (-7, 3), 0.7 - 2 * np.pi)]
)
def test_the_rivals_are_listed_and_the_named_circuits_settle_them(angles, window, rival):
    signal = Signal(np.array([0.7]), np.ones(1))
    counts = sample(signal, np.repeat(TIMES, len(angles)), np.tile(angles, 40), 100)
    found = fit(counts, window)
    listed, advice = found.reason.split("Narrow")
    assert sorted(map(float, re.findall(r"-?\d\.\d+", listed))) == pytest.approx(
        [rival, 0.7], abs=0.01
    )
    times, shots = (
        np.array(re.findall(r"k = ([\d.]+\d)", advice), float),
        re.search(r"with (\d+)", advice)[1],
    )
    assert_found(
        fit(counts + measure(signal, times, int(shots), np.random.default_rng(1)), window), [0.7]
    )


@pytest.mark.parametrize("phase", [-3.1, 0.2, 3.1])
def test_a_window_of_one_period_has_no_aliases(phase):
    counts = measure(Signal(np.array([phase]), np.ones(1)), TIMES, 100, np.random.default_rng(0))
    assert_found(fit(counts, (-np.pi, np.pi)), [phase])


@pytest.mark.parametrize("angles", [[0, np.pi / 2], [0, 2, 4]], ids=str)
def test_rows_at_time_zero_calibrate_times_of_both_signs(angles):
    flawed = Signal(PAIR.phases, PAIR.overlaps, decay_time=60, offset=0.5, visibility=0.7)
    counts = measure(flawed, np.append(TIMES, -TIMES[::3] - 0.3), 3000, np.random.default_rng(0))
    found = fit(counts + sample(flawed, 0.0, angles, 20_000))
    assert_found(found, PAIR.phases)
    assert (found.visibility, found.decay_time) == pytest.approx((0.7, 60), rel=0.2)
    k = np.array([[-20.0, 0, 7.5]])
    exact = 0.7 * np.exp(1j * k[..., None] * PAIR.phases) @ PAIR.overlaps * np.exp(-np.abs(k) / 60)
    np.testing.assert_allclose(found.signal(k), exact, atol=0.04)
    assert found.signal(7.5) == pytest.approx(found.signal(k)[0, 2])


def test_long_times_alone_are_searched_over_the_whole_window():
    rng = np.random.default_rng(1)
    assert_found(
        fit(sample(PAIR, rng.uniform(500, 5000, 3000), rng.uniform(0, 6, 3000), 1)), PAIR.phases
    )


def test_it_says_when_a_weak_peak_could_be_unseen():
    signal, rng = Signal(np.array([0.7]), np.array([0.8])), np.random.default_rng(0)
    few, many = (fit(measure(signal, TIMES, shots, rng)) for shots in (10, 2000))
    assert few.converged
    assert "could have gone unseen" in few.warnings[0]
    assert not many.warnings
    assert many.resolution < few.resolution == pytest.approx(2 * np.pi / 40)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        (([1, 2, 3, 4], 0, 10, [1, 2, 3]), "one entry for each"),
        (([1, 2, 3, 4], 0, 10, [1, 2, 3, 11]), "index 3 is impossible"),
        (([1, 2, np.nan, 4], 0, 10, [1, 2, 3, 4]), "index 2"),
        (([1, 2, 3, 4], 0, 10, [0.1, 0.2, 0.3, 0.4]), "whole numbers"),
        (([1, 2, 3, "x"], 0, 10, [1, 2, 3, 4]), "real numbers"),
        (([0, 0, 3, 4], 0, 10, [1, 2, 3, 4]), "at least 4 rows"),
        (([1, 2, 3, 1e9], 0, 10, [1, 2, 3, 4]), "too wide"),
        ((np.ones(200_001), 0, 1, np.ones(200_001)), "at most 200,000"),
    ],
)
def test_a_faulty_table_is_refused(columns, words):
    with pytest.raises(InputError, match=words):
        fit_phases(*columns, window=(-1, 1))


@pytest.mark.parametrize("shots", [None, (100, None)])
@pytest.mark.parametrize("seed", range(3))
def test_with_k_step_every_time_is_a_whole_multiple(seed, shots):
    signal = draw_case("2", rng := np.random.default_rng(seed))
    signal = Signal(signal.phases / 0.3, signal.overlaps)
    options = {"window": (0, 2 * np.pi / 0.3), "accuracy": 2e-3, "min_overlap": 0.3, "shots": shots}
    found, real = (
        estimate_phases(signal.sampler(rng), seed=seed, k_step=step, **options)
        for step in (0.3, None)
    )
    assert_found(found, np.sort(signal.phases))
    np.testing.assert_allclose(found.counts.k / 0.3, np.round(found.counts.k / 0.3), atol=1e-9)
    assert found.cost < 3 * real.cost


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"k_step": 2}, "2π / k_step = 3.14"),
        ({"k_step": 1, "method": "pencil"}, "real times"),
        ({"k_step": 0}, "positive"),
        ({"k_step": 1, "max_k": 0.5}, "above max_k"),
    ],
)
def test_a_k_step_that_cannot_serve_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        estimate_phases(print, window=(0, 4), accuracy=0.01, min_overlap=0.5, **options)


def test_a_fit_says_what_a_narrow_window_or_swapped_outcomes_have_done():
    k, angle = np.repeat(np.append(0, TIMES), 2), np.tile([0, np.pi / 2], len(TIMES) + 1)
    counts = sample(PAIR, k, angle, 300)
    assert not fit(counts).warnings
    assert "outside the window" in " ".join(fit(counts, window=(0, 3)).warnings)
    swapped = fit(Counts(counts.k, counts.angle, counts.shots, counts.shots - counts.zeros))
    assert_found(swapped, PAIR.phases)
    assert "zeros and ones are swapped" in " ".join(swapped.warnings)
