import pkgutil
import re
import subprocess
import sys
from collections import Counter

import cirq
import pytest

from chem_qpe.backends.simulators import check_size, find_capacity, make_sampler, reseed
from chem_qpe.chemistry.active_space import Size
from chem_qpe.errors import InputError
from tests.circuits import systems


@pytest.mark.parametrize(
    ("backend", "name", "k", "tolerance"),
    [
        ("cirq", "H2", -612.3, 1e-9),
        ("cirq", "H3", 612.3, 1e-9),
        ("qsim", "H2", -612.3, 1e-3),
        ("qsim", "H4", 9.9, 1e-4),
        ("density-matrix", "H2", 9.3, 1e-9),
    ],
)
def test_backends_agree(backend, name, k, tolerance):
    test = systems.build_test(systems.molecule(name), taper=name != "H2")
    expected = make_sampler("sector", seed=0).probability(test.circuit(k, 0.4))
    circuit = test.program(k, 0.4).compact()
    assert make_sampler(backend, seed=0).probability(circuit) == pytest.approx(
        expected, abs=tolerance
    )


@pytest.mark.parametrize("backend", ["sector", "cirq", "qsim"])
def test_draws_differ_from_call_to_call_and_repeat_from_a_seed(backend):
    test = systems.build_test(systems.molecule("H2"))
    circuit = test.circuit(1.0, 0.0) if backend == "sector" else test.program(1.0, 0.0).compact()
    sampler = make_sampler(backend, seed=5)
    first, second = (sampler.run(circuit, repetitions=10**9).zeros for _ in range(2))
    reseed(sampler, 5)
    assert sampler.run(circuit, repetitions=10**9).zeros == first != second


@pytest.mark.parametrize(
    ("backend", "method"),
    [
        ("cirq", "cirq.Simulator.simulate"),
        ("qsim", "qsimcirq.QSimSimulator.simulate_into_1d_array"),
    ],
)
def test_the_named_simulator_applies_every_gate(monkeypatch, backend, method):
    seen, original = [], pkgutil.resolve_name(method)

    def spy(simulator, circuit, *arguments, **keywords):
        seen.extend(op for op in circuit.all_operations() if op.gate != cirq.I)
        return original(simulator, circuit, *arguments, **keywords)

    monkeypatch.setattr(method, spy)
    program = systems.build_test(systems.molecule("H2")).program(61.3, 0.4)
    make_sampler(backend, seed=0).probability(program.compact())
    *expected, _ = (program.opening + program.cycle + program.closing).all_operations()
    assert Counter(seen) == Counter(expected)


def test_missing_qsim_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "qsimcirq", None)
    with pytest.raises(InputError, match=r"\.\[qsim\]"):
        make_sampler("qsim", seed=0)


@pytest.mark.parametrize("size", [Size("H12", 12, 6, 6), Size("H2/cc-pVTZ", 28, 1, 1)])
def test_the_sector_is_limited_by_determinants_and_not_by_qubits(size):
    check_size(find_capacity("sector"), size)
    with pytest.raises(InputError, match="backend: sector"):
        check_size(find_capacity("cirq"), size, taper=True)


@pytest.mark.parametrize(
    ("backend", "size", "message"),
    [
        ("sector", Size("N2/cc-pVTZ", 60, 7, 7), "N2/cc-pVTZ needs 120 qubits"),
        ("sector", Size("H14", 14, 7, 7), "11,778,624 determinants"),
        ("sector", Size("high spin", 22, 11, 0), "rotations"),
        ("qsim", Size("O2", 10, 9, 7), "20 qubits"),
        ("density-matrix", Size("LiH", 6, 2, 2), "12 qubits"),
    ],
)
def test_a_refusal_gives_the_size_and_an_active_space_that_fits(backend, size, message):
    with pytest.raises(InputError, match=message) as refusal:
        check_size(find_capacity(backend), size)
    assert refusal.value.key == "active_space"
    advice = re.search(r"electrons: (\d+), orbitals: (\d+)", str(refusal.value))
    electrons, orbitals = map(int, advice.groups())
    beta = max(0, (electrons - size.alpha + size.beta) // 2)
    assert 0 < electrons < 2 * orbitals
    check_size(find_capacity(backend), Size("smaller", orbitals, electrons - beta, beta))


def test_checking_a_size_loads_no_simulator():
    code = "import sys, chem_qpe.backends.simulators; print({'cirq', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
