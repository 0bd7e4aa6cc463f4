import sys

import cirq
import cirq_google
import numpy as np
import pytest

from chem_qpe.backends.devices.gate_errors import characterize_pair, characterize_readout
from chem_qpe.backends.devices.hardware import Hardware
from chem_qpe.backends.simulators import find_calibration, find_noise, load_processor
from chem_qpe.errors import InputError
from tests.backends.devices.machines import DEVICES, Line, hardware

PAIR = cirq.LineQubit.range(2)


class After(cirq.NoiseModel):
    """Follows each two-qubit gate with a gate or channel that may depend on its qubits."""

    def __init__(self, error):
        self.error = error

    def noisy_operation(self, operation):
        qubits = operation.qubits
        return [operation, self.error(*qubits).on(*qubits)] if len(qubits) == 2 else operation


def test_random_and_coherent_errors_are_told_apart():
    assert characterize_pair(After(lambda *_: cirq.depolarize(0.01, 2)), PAIR) == pytest.approx(
        (0.01, 0)
    )
    assert characterize_pair(After(lambda *_: cirq.CZ ** (0.1 / np.pi)), PAIR) == pytest.approx(
        (0, 0.05)
    )
    damping = characterize_pair(cirq.ConstantQubitNoiseModel(cirq.amplitude_damp(1e-3)), PAIR)
    assert damping == pytest.approx((2e-3, 0), abs=1e-5)


def test_a_virtual_processor_has_its_readout_error():
    properties = cirq_google.engine.load_device_noise_properties("willow_pink")
    qubit, errors = next(iter(properties.readout_errors.items()))
    found = characterize_readout(load_processor("willow_pink")[1], qubit)
    assert found == pytest.approx(np.mean(errors), rel=0.05)


def test_the_qubits_with_the_least_error_are_taken():
    noise = After(lambda a, b: cirq.depolarize(1e-3 * (1 + abs(a.x + b.x - 10)), 2))
    chosen = Hardware("line", DEVICES["cz line"], noise, 3)
    assert sorted(chosen.graph) == cirq.LineQubit.range(4, 7)
    assert chosen.gate_error.rate == pytest.approx(2e-3)


def test_willows_chosen_pair_is_among_its_best():
    errors = cirq_google.engine.load_device_noise_properties("willow_pink").gate_pauli_errors
    pairs = {key.qubits: error for key, error in errors.items() if len(key.qubits) == 2}
    assert pairs[tuple(hardware("willow_pink", 2).graph)] < np.percentile(list(pairs.values()), 10)


def test_a_gate_without_calibration_is_not_passed_off_as_perfect():
    rainbow = hardware("rainbow", 2)
    gates = [op.gate for op in rainbow.native.write([cirq.CNOT(*rainbow.graph)]).all_operations()]
    assert cirq_google.SYC in gates
    assert rainbow.gate_error.rate > 0.003


def test_the_noise_behind_a_virtual_machine_is_found():
    engine = cirq_google.engine.create_default_noisy_quantum_virtual_machine(
        "willow_pink", simulator_class=cirq.Simulator
    )
    sampler, (device, noise) = engine.get_sampler("willow_pink"), load_processor("willow_pink")
    pair = sorted(hardware("willow_pink", 2).graph)
    write = hardware("willow_pink", 2).native.write
    for found in find_noise(sampler), find_calibration(sampler, device):
        assert characterize_pair(found, pair, write) == pytest.approx(
            characterize_pair(noise, pair, write)
        )
    assert find_noise(cirq.Simulator()) is find_calibration(cirq.Simulator(), device) is None


@pytest.mark.parametrize(
    ("device", "message"),
    [
        (Line(2, cirq.CZ, cirq.PhasedXZGate), "needs 3 coupled qubits .* has 2"),
        (Line(1, cirq.CZ, cirq.PhasedXZGate), "no two coupled qubits"),
        (Line(4, cirq.CZ, cirq.H), "refuses every set of gates"),
    ],
)
def test_a_device_that_cannot_serve_is_refused(device, message):
    with pytest.raises(InputError, match=message):
        _ = Hardware("line", device, None, 3).graph


def test_missing_cirq_google_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "cirq_google", None)
    with pytest.raises(InputError, match=r"\.\[devices\]"):
        load_processor.__wrapped__("weber")
