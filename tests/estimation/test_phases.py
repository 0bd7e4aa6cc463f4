import numpy as np
import pytest

from benchmarks.signals import CIRCLE, Signal
from chem_qpe import InputError, estimate_phases

GOOD = {"window": CIRCLE, "accuracy": 1e-2, "min_overlap": 0.5}


def measure(seed=0):
    return Signal(np.array([1.0, 4.0]), np.array([0.5, 0.5])).sampler(np.random.default_rng(seed))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"window": (1, 1)}, "empty"),
        ({"window": (2, 1)}, "empty"),
        ({"window": (0, np.inf)}, "finite"),
        ({"window": (0, np.nan)}, "finite"),
        ({"window": 3}, "two numbers"),
        ({"accuracy": 0}, "accuracy must be a positive"),
        ({"accuracy": "1e-3"}, "accuracy must be a positive"),
        ({"accuracy": 1e-17}, "double precision"),
        ({"accuracy": 1e-10, "window": (1e4, 1e4 + 1)}, "double precision"),
        ({"resolution": 1e-17}, "double precision"),
        ({"min_overlap": 1.5}, "min_overlap must lie"),
        ({"min_overlap": 1e-9}, "min_overlap must lie"),
        ({"max_k": -1}, "max_k"),
        ({"method": "esprit"}, "one of likelihood"),
        ({"multipliers": "small"}, "one of largest"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(InputError, match=message):
        estimate_phases(measure(), **GOOD | change)


@pytest.mark.parametrize("method", ["likelihood", "pencil", "single_phase"])
@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda shots: np.append(shots, 0), "shape"),
        (lambda shots: shots[:, None], "shape"),
        (lambda shots: None, "shape"),
        (lambda shots: shots + 1, "impossible count"),
        (lambda shots: -shots, "impossible count"),
        (lambda shots: np.full(len(shots), 0.5), "impossible count"),
        (lambda shots: shots * np.nan, "impossible count"),
        (lambda shots: shots.astype(str), "whole counts"),
    ],
)
def test_impossible_answers_of_measure_are_named(answer, message, method):
    with pytest.raises(InputError, match=message):
        estimate_phases(lambda k, angle, shots: answer(shots), **GOOD, method=method)


def test_the_cost_is_that_of_the_calls_even_if_measure_scribbles_on_its_arguments():
    inner, spent = measure(), []

    def scribbling(k, angle, shots):
        spent.append(np.abs(k) @ shots)
        zeros = inner(k, angle, shots).tolist()
        k[:], angle[:], shots[:] = 0, 0, 0
        return zeros

    found = estimate_phases(scribbling, **GOOD, seed=1)
    assert found.cost == pytest.approx(sum(spent))
    assert found.phases == pytest.approx([1, 4], abs=0.03)


def test_a_seed_repeats_the_run_and_progress_sees_every_order():
    seen = []
    first = estimate_phases(measure(), **GOOD, seed=3, progress=seen.append)
    second = estimate_phases(measure(), **GOOD, seed=3)
    assert first.phases.tolist() == second.phases.tolist()
    assert [order.cost for order in seen] == [order.cost for order in second.orders]
