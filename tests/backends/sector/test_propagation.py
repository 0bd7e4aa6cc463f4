from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from chem_qpe.backends.sector import kernels, sampler
from chem_qpe.backends.sector.pauli import PauliPropagator
from chem_qpe.backends.sector.propagator import Propagator
from chem_qpe.backends.sector.sampler import Signal
from chem_qpe.backends.sector.vectors import compile_cached
from chem_qpe.circuits.formulas.trotter_suzuki import Strang
from tests.circuits import systems


def slow_step(formula, determinants, state, time):
    """S_2(time), one group at a time: each group turns the pairs of determinants that it joins."""
    position = {determinant: i for i, determinant in enumerate(determinants.tolist())}
    *outer, diagonal = formula.hamiltonian.sweep
    sweep = [(group, 0.5) for group in outer]
    if isinstance(formula, Strang):
        stages = [*sweep, (diagonal, 0.5)]
    else:
        stages = [(diagonal, 0.25), *sweep, (diagonal, 0.25)]
    for group, share in stages + stages[::-1]:
        partners = [position.get(determinant ^ group.flip, 0) for determinant in position]
        angles = group.elements(determinants) * time * share
        state = np.cos(angles) * state + 1j * np.sin(angles) * state[partners]
    return state


def build(kind, space, **options):
    return kind(systems.build_test(space, **options).formula, systems.hartree_fock(space))


def random_state(propagator):
    return np.random.default_rng(0).normal(size=(len(propagator.sector.reference), 2)) @ [1, 1j]


@pytest.mark.parametrize(
    "system",
    ["LiH", "water", (6, 3, 3), (6, 4, 1), (5, 2, 0), (4, 4, 2), (2, 2, 2), (1, 1, 0)],
    ids=str,
)
@pytest.mark.parametrize("version", [1, 2])
def test_kernels_match_the_slow_step(system, version):
    space = systems.molecule(system) if isinstance(system, str) else systems.random_space(*system)
    propagator = build(PauliPropagator, space, version=version)
    state = random_state(propagator)
    expected = slow_step(propagator.formula, propagator.sector.determinants, state, 0.37)
    np.testing.assert_allclose(propagator.advance(state, 0.37), expected, atol=1e-10)


def test_the_sector_of_water_is_its_a1_determinants():
    assert len(build(PauliPropagator, systems.molecule("water")).sector.determinants) == 133


def test_threads_change_nothing_even_when_callers_are_threads(monkeypatch):
    propagator = build(PauliPropagator, systems.random_space(7, 3, 4))
    state = random_state(propagator)
    expected = propagator.advance(state, 0.2, 2)
    monkeypatch.setattr(Propagator, "threads", 3)
    with ThreadPoolExecutor(2) as callers:
        for found in callers.map(lambda _: propagator.advance(state, 0.2, 2), range(2)):
            np.testing.assert_array_equal(found, expected)


def test_stepping_from_few_checkpoints_matches_matrix_powers(monkeypatch):
    space = systems.molecule("H4")
    times = [3.3, 3.3, -3.3, 50.1, 48.0, 0.0, 200.7, 10.0, -120.2, 121.0, 400.0]
    expected = list(map(build(Signal, space), times))
    monkeypatch.setattr(sampler, "MAX_MATRIX_DETERMINANTS", 0)
    monkeypatch.setattr(sampler, "CHECKPOINT_BYTES", 1600)
    np.testing.assert_allclose(list(map(build(Signal, space), times)), expected, atol=1e-10)


def test_rising_times_and_whole_cycles_in_any_order_take_one_pass(monkeypatch):
    steps, advance = [], PauliPropagator.advance

    def counting(self, states, time, repeats=1):
        steps.append(repeats)
        return advance(self, states, time, repeats)

    monkeypatch.setattr(PauliPropagator, "advance", counting)
    monkeypatch.setattr(sampler, "MAX_MATRIX_DETERMINANTS", 0)
    signal = build(Signal, systems.molecule("H2"))
    for k in np.linspace(1, 60.1, 20):
        signal(k)
    assert sum(steps) == 50 + 20
    for cycles in (37, 2, 49, 11, 55, 50):
        signal(cycles * 4 * 0.3)
    assert sum(steps) == 55 + 20


def test_the_kernel_compiles_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    assert compile_cached(kernels.apply_tiles.py_func).stats.cache_path is None
