import math

import cirq
import numpy as np
import pytest

from chem_qpe.backends.cirq_simulators import DensityMatrixSampler, Depolarizing
from chem_qpe.backends.devices.compiler import CompiledSteps, CompiledWhole
from chem_qpe.backends.simulators import make_sampler
from chem_qpe.chemistry.active_space import Determinant
from chem_qpe.chemistry.start_states.determinant_list import DeterminantList
from chem_qpe.errors import InputError
from tests.backends.devices.machines import hardware
from tests.circuits import systems

SINGLET = DeterminantList(2, (Determinant((0,), (1,)), Determinant((1,), (0,))), (0.5**0.5,) * 2)
HELIUM = systems.build_test(systems.molecule("HeH+"), reference=SINGLET, taper=True)


def substituting(function):
    return cirq.devices.noise_model.GateSubstitutionNoiseModel(function)


def test_depolarizing_is_a_channel_after_every_gate():
    test = systems.build_test(systems.molecule("H2"), reference=SINGLET)
    sampler = DensityMatrixSampler(noise=Depolarizing(0.002))
    for k in 0.0, 2.0:
        *gates, last = systems.decompose(test.circuit(k, 0.4)).all_operations()
        noisy = cirq.Circuit((op, cirq.depolarize(0.002).on_each(op.qubits)) for op in gates)
        expected = systems.simulate(noisy + cirq.Moment(last), cirq.NO_NOISE)
        found = sampler.probability(test.program(k, 0.4).compact())
        assert found == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    "noise",
    [
        cirq.ConstantQubitNoiseModel(cirq.amplitude_damp(1e-3)),
        cirq.ConstantQubitNoiseModel(cirq.rx(0.01), prepend=True),
        cirq.devices.ThermalNoiseModel(
            set(HELIUM.qubits), {cirq.CXPowGate: 30}, cool_rate_GHz=1e-4, require_physical_tag=False
        ),
        substituting(lambda op: op**1.01 if op.gate == cirq.CNOT else op),
    ],
    ids=["damping", "drift", "thermal", "over-rotation"],
)
def test_any_noise_model_acts_as_in_cirqs_own_simulator(noise):
    for k in 2.9, -2.4:
        program = HELIUM.program(k, 0.4)
        expected = systems.simulate(program.unrolled(), noise)
        assert abs(expected - systems.simulate(program.unrolled())) > 1e-4
        found = DensityMatrixSampler(noise=noise).probability(program.compact())
        assert found == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("kind", "name"), [(CompiledSteps, "H2"), (CompiledWhole, "HeH+")])
def test_so_does_the_noise_of_a_virtual_processor(kind, name):
    formula, reference = systems.build_formula(systems.molecule(name), taper=True)
    willow = hardware("willow_pink", formula.hamiltonian.qubits + 1)
    program = kind(formula, reference, willow).program(2.9, 0.4)
    found = DensityMatrixSampler(noise=willow.noise).probability(program.compact())
    assert found == pytest.approx(systems.simulate(program.unrolled(), willow.noise), abs=1e-9)


def test_a_noise_model_may_change_the_measurement():
    def confuse(op):
        table = {(0,): np.array([[0.9, 0.1], [0.3, 0.7]])}
        changed = cirq.measure(*op.qubits, key="control", invert_mask=(True,), confusion_map=table)
        return changed if cirq.is_measurement(op) else op

    circuit = HELIUM.program(0, 0).compact()
    found = DensityMatrixSampler(noise=substituting(confuse)).probability(circuit)
    assert found == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda op: 1 / 0, "failed on gates .* ZeroDivisionError"),
        (lambda op: op.transform_qubits(lambda q: q + 7), "outside the circuit"),
        (lambda op: cirq.I(*op.qubits) if cirq.is_measurement(op) else op, "removes the measure"),
    ],
)
def test_a_faulty_noise_model_is_named(change, message):
    with pytest.raises(InputError, match=message):
        DensityMatrixSampler(noise=substituting(change)).run(HELIUM.program(1, 0).compact())


@pytest.mark.parametrize(("name", "taper"), [("H2", False), ("H2", True), ("HeH+", True)])
def test_the_sectors_model_fades_as_the_density_matrix_does(name, taper):
    test, rate = systems.build_test(systems.molecule(name), taper=taper), 1e-5

    def size(sampler, write):
        return math.hypot(*(2 * sampler.probability(write(a)) - 1 for a in (0, math.pi / 2)))

    ideal, model = (
        size(make_sampler("sector", seed=0, depolarizing=p), lambda a: test.circuit(900, a))
        for p in (0, rate)
    )
    full = DensityMatrixSampler(noise=Depolarizing(rate))
    exact = size(full, lambda angle: test.program(900, angle).compact())
    assert math.log(exact / ideal) == pytest.approx(math.log(model / ideal), rel=0.15)
    assert exact < 0.9 * ideal
