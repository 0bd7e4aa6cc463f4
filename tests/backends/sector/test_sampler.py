import math

import cirq
import numpy as np
import pytest

from chem_qpe.backends.sector.sampler import SectorSampler
from chem_qpe.circuits.hadamard_test import CONTROL_KEY
from chem_qpe.errors import InputError
from tests.circuits import systems

SYSTEMS = [("H2", None), ("H3", None), ("H4", systems.H4_MIXTURE)]


@pytest.mark.parametrize(("name", "reference"), SYSTEMS)
@pytest.mark.parametrize(
    ("mapping", "order"), [("jordan-wigner", 2), ("bravyi-kitaev", 1), ("parity", 2)]
)
def test_probability_is_that_of_the_gates(name, reference, mapping, order):
    test = systems.build_test(
        systems.molecule(name), mapping=mapping, order=order, step=0.45, reference=reference
    )
    for k, angle in (0.0, 1.0), (0.31, math.pi / 2), (-1.07, 0.4):
        assert SectorSampler().probability(test.circuit(k, angle)) == pytest.approx(
            systems.gate_by_gate_probability(test, k, angle), abs=1e-9
        )


@pytest.mark.parametrize("mapping", systems.MAPPINGS)
@pytest.mark.parametrize("order", [1, 2, 4])
def test_every_mapping_and_order_matches_its_gates(mapping, order):
    test = systems.build_test(systems.random_space(2, 1, 1), mapping=mapping, order=order)
    assert SectorSampler().probability(test.circuit(-0.8, 0.4)) == pytest.approx(
        systems.gate_by_gate_probability(test, -0.8, 0.4), abs=1e-9
    )


@pytest.mark.parametrize(("name", "reference"), SYSTEMS)
@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("k", [3.2, -3.2])
def test_error_against_expm_falls_at_the_order_of_the_formula(name, reference, order, k):
    space, sampler = systems.molecule(name), SectorSampler()

    def error(step):
        test = systems.build_test(space, order=order, step=step, reference=reference)
        return math.hypot(
            *(
                sampler.probability(test.circuit(k, angle))
                - systems.exact_probability(space, k, angle, reference)
                for angle in (0.0, math.pi / 2)
            )
        )

    # The first-order error of H's real terms is imaginary and antisymmetric: it cancels in the
    # signal of a real reference, which leaves the second-order one.
    assert math.log2(error(0.1) / error(0.05)) == pytest.approx(max(order, 2), abs=0.1)


def test_decay_multiplies_the_signal():
    circuit = systems.build_test(systems.molecule("H2")).circuit(-3.0, 0.2)
    ideal = 2 * SectorSampler().probability(circuit) - 1
    decayed = 2 * SectorSampler(decay_time=6.0).probability(circuit) - 1
    assert decayed == pytest.approx(ideal * math.exp(-0.5))


def test_one_sampler_keeps_different_tests_apart():
    sampler = SectorSampler()
    tests = [systems.build_test(systems.molecule("H2"), step=step) for step in (0.1, 0.4, 0.9)]
    circuits = [test.circuit(7.0, 0.0) for test in tests] * 2
    expected = [SectorSampler().probability(circuit) for circuit in circuits]
    assert [sampler.probability(circuit) for circuit in circuits] == expected
    assert len(set(expected)) == 3


def test_results_behave_as_cirq_s_do():
    circuit = systems.build_test(systems.molecule("H2")).circuit(0.0, math.pi / 2)
    result = SectorSampler(seed=1).run(circuit, repetitions=1000)
    assert result.histogram(key=CONTROL_KEY) == {0: result.zeros, 1: 1000 - result.zeros}
    assert result.records[CONTROL_KEY].shape == (1000, 1, 1)
    assert result.data[CONTROL_KEY].sum() == 1000 - result.zeros
    assert np.mean(result.measurements[CONTROL_KEY][:500]) == pytest.approx(0.5, abs=0.1)


def test_an_extra_gate_is_refused():
    test = systems.build_test(systems.molecule("H2"))
    with pytest.raises(InputError, match="only the circuits of HadamardTest"):
        SectorSampler().run(cirq.X(test.qubits[0]) + test.circuit(1.0, 0.0))
