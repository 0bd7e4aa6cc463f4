import math
from unittest import mock

import cirq
import cirq_aqt
import cirq_ionq
import cirq_pasqal
import numpy as np
import pytest

from chem_qpe.backends import simulators
from chem_qpe.backends.devices.compiler import CompiledSteps
from chem_qpe.backends.sampling import circuit_for, split_into_calls, take_shots
from chem_qpe.backends.sector.sampler import SectorSampler
from chem_qpe.circuits.hadamard_test import CONTROL_KEY
from chem_qpe.errors import InputError
from tests.backends.devices.machines import DEVICES, hardware
from tests.circuits import systems

K = np.array([5.0, -0.7, 0.0, 2.2])
ANGLE = np.array([0.0, math.pi / 2, math.pi, 1.0])


def count_zeros(sampler, test, k, angle, shots, totals=None):
    """`totals` has a row of shots and a row of zeros, which outlast a failure."""
    totals = np.zeros((2, len(k)), dtype=int) if totals is None else totals
    circuits = [circuit_for(sampler, test, *pair) for pair in zip(k, angle, strict=True)]
    for row, *counts in take_shots(sampler, circuits, shots, np.random.default_rng(0)):
        totals[:, row] += counts
    assert totals[0].tolist() == shots
    return totals[1].tolist()


@pytest.fixture(scope="module")
def h2():
    return systems.build_test(systems.molecule("H2"), order=4, step=0.02)


@pytest.mark.parametrize(
    ("sampler", "shots"),
    [(SectorSampler(seed=1), 10**12), (cirq.Simulator(dtype=np.complex128, seed=1), 4000)],
)
def test_counts_follow_the_signal_in_the_order_asked(h2, sampler, shots):
    space = systems.molecule("H2")
    expected = [systems.exact_probability(space, *pair) for pair in zip(K, ANGLE, strict=True)]
    zeros = np.array(count_zeros(sampler, h2, K, ANGLE, [shots] * 4))
    np.testing.assert_allclose(zeros / shots, expected, atol=2 / math.sqrt(shots))


def test_circuits_share_a_call_only_for_a_sampler_that_takes_batches(monkeypatch):
    class Batching(cirq.ZerosSampler):
        def run_batch(self, programs, params_list=None, repetitions=1):
            return super().run_batch(programs, params_list, repetitions)

    monkeypatch.setattr(simulators, "SHOTS_PER_CALL", 100)
    order, shots = np.array([2, 1, 3, 0]), np.array([30, 0, 50, 150])
    assert split_into_calls(order, shots, simulators.find_call_limits(Batching())) == [
        ([2, 3, 0], [30, 50, 20]), ([0], [100]), ([0], [30]),
    ]  # fmt: skip
    assert split_into_calls(order, shots, simulators.find_call_limits(cirq.ZerosSampler())) == [
        ([2], [30]), ([3], [50]), ([0], [100]), ([0], [50]),
    ]  # fmt: skip


def test_too_many_shots_for_a_sampler_that_lists_them_are_refused():
    with pytest.raises(InputError, match=r"4e\+12 shots"):
        split_into_calls(
            np.arange(4), np.full(4, 10**12), simulators.find_call_limits(cirq.ZerosSampler())
        )


class Reshaping(cirq.Sampler):
    """Answers with `reshape(bits, qubits)`, where 30% of the bits are 0, sorted as IonQ's are."""

    def __init__(self, reshape, shots=lambda asked: asked):
        self.reshape, self.shots = reshape, shots

    def run_sweep(self, program, params, repetitions=1):
        shots = self.shots(repetitions)
        bits = (np.arange(shots) >= 0.3 * shots).astype(int)[:, None]
        return [cirq.ResultDict(measurements=self.reshape(bits, len(program.all_qubits())))]


def plain(bits, qubits):
    return {CONTROL_KEY: bits}


def after_ones(bits, width):
    return np.hstack([np.ones((len(bits), width - 1), dtype=bool), bits])


@pytest.mark.parametrize(
    "sampler",
    [
        Reshaping(lambda bits, _: {"m": bits.astype(bool)}),
        Reshaping(lambda bits, _: {CONTROL_KEY: bits[:, 0]}),
        Reshaping(lambda bits, qubits: {"m": after_ones(bits, qubits)}),
        Reshaping(lambda bits, qubits: {"m": np.pad(after_ones(bits, qubits), ((0, 0), (0, 3)))}),
        Reshaping(lambda bits, _: {"q(0)": 1 - bits, "q(4)": bits}),
        Reshaping(plain, shots=lambda asked: min(asked, 200)),
        Reshaping(plain, shots=lambda asked: asked - 1),
        Reshaping(plain, shots=lambda asked: 3 * asked),
    ],
    ids=["key", "flat", "all qubits", "register", "by qubit", "capped", "one short", "too many"],
)
def test_a_reply_of_another_shape_gives_the_controls_counts(h2, sampler):
    assert count_zeros(sampler, h2, [1.0], [0.0], [4000]) == pytest.approx([1200], abs=100)


@pytest.mark.parametrize(
    ("sampler", "message"),
    [
        (Reshaping(lambda bits, _: {"a": bits, "b": bits}), r"keys \['a', 'b'\]"),
        (Reshaping(lambda bits, _: {"m": after_ones(bits, 3)}), "3 bits in a shot of 5 qubits"),
        (Reshaping(lambda bits, _: {"m": 1 - 2 * bits}), "not a 0 or a 1"),
        (Reshaping(plain, shots=lambda asked: 0), "returned none"),
        (
            mock.Mock(cirq.Sampler, **{"run_batch.return_value": [{"0": 7}]}),
            "with a dict, where a list",
        ),
        (mock.Mock(cirq.Sampler, **{"run_batch.return_value": None}), "one reply for each"),
        (mock.Mock(cirq.Sampler, **{"run_batch.side_effect": ValueError("gate")}), "as device"),
    ],
)
def test_a_reply_that_cannot_be_read_is_refused(h2, sampler, message):
    with pytest.raises(InputError, match=message):
        count_zeros(sampler, h2, [1.0], [0.0], [10])


def test_a_failure_keeps_its_type_and_the_shots_before_it(h2):
    sampler = Reshaping(plain, shots=mock.Mock(side_effect=[100, 100, TimeoutError("queue")]))
    totals = np.zeros((2, 1), dtype=int)
    with pytest.raises(TimeoutError, match="the sampler Reshaping failed"):
        count_zeros(sampler, h2, [1.0], [0.0], [1000], totals)
    assert totals.tolist() == [[200], [60]]


def ionq():
    """IonQ's own sampler and serializer, over a service that rounds counts as theirs does."""

    def create_job(circuit, repetitions, target):
        cirq_ionq.Serializer().serialize_single_circuit(circuit)
        size = 1 + max(circuit.all_qubits()).x
        state = circuit[:-1].final_state_vector(qubit_order=cirq.LineQubit.range(size))
        counts = dict(enumerate(np.rint(repetitions * abs(state) ** 2).astype(int).tolist()))
        result = cirq_ionq.QPUResult(counts, size, {CONTROL_KEY: [q.x for q in circuit[-1].qubits]})
        return mock.Mock(results=lambda: [result])

    return cirq_ionq.Sampler(mock.Mock(create_job=create_job), target="qpu")


def pasqal():
    sampler = cirq_pasqal.PasqalSampler("", device=DEVICES["pasqal"])
    sampler._send_serialized_circuit = lambda serialization_str, repetitions: cirq.Simulator(
        seed=1
    ).run(cirq.read_json(json_text=serialization_str), repetitions=repetitions)
    return sampler


def aqt():
    return cirq_aqt.AQTSamplerLocalSimulator(simulate_ideal=True)


@pytest.mark.parametrize("vendor", [aqt, ionq, pasqal])
def test_the_vendors_samplers_run_the_circuits_of_their_devices(vendor):
    space = systems.molecule("H2")
    test = CompiledSteps(*systems.build_formula(space), hardware(vendor.__name__, 5))
    k, angle, shots = [0.0, 0.5, 0.5], [1.0, 2.0, 2.0], [4001, 4001, 1]
    expected = [systems.exact_probability(space, *pair) for pair in zip(k, angle, strict=True)]
    zeros = count_zeros(vendor(), test, k, angle, shots)
    np.testing.assert_allclose(np.divide(zeros, shots)[:2], expected[:2], atol=0.04)
