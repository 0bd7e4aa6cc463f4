"""Simulators that apply every gate: Cirq's and qsim's state vectors, and a noisy density matrix."""

import copy
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, reduce

import cirq
import numpy as np
from scipy.linalg import polar

from chem_qpe.backends.base import ProgramSampler, Qubits, Seed, read_qubit
from chem_qpe.circuits.gates import Amplitudes
from chem_qpe.errors import InputError


class CirqSampler(ProgramSampler):
    """Takes the probability from `cirq.Simulator`, in double precision."""

    def _apply(self, part: cirq.FrozenCircuit, qubits: Qubits) -> Amplitudes:
        return self._run(part, qubits, None)

    def _matrix(self, part: cirq.FrozenCircuit, qubits: Qubits) -> Amplitudes:
        """Get all columns from one run, in which each qubit is entangled with an idle twin."""
        size = 1 << len(qubits)
        twins = cirq.NamedQubit.range(len(qubits), prefix="twin")
        pairs = np.eye(size, dtype=np.complex128).ravel() / np.sqrt(size)
        columns = self._run(part, [*qubits, *twins], pairs).reshape(size, -1)
        return polar(columns)[0]  # The nearest unitary, whose powers do not drift in norm.

    def _finish(self, part: cirq.FrozenCircuit, qubits: Qubits, state: Amplitudes | None) -> float:
        (control,) = part[-1].qubits
        populations = np.abs(self._run(part[:-1], qubits, state)) ** 2
        return float(read_qubit(populations, qubits.index(control))[0])

    def _run(
        self, part: cirq.FrozenCircuit, qubits: Qubits, state: Amplitudes | None
    ) -> Amplitudes:
        simulator = cirq.Simulator(dtype=np.complex128, split_untangled_states=False)
        start = 0 if state is None else state / np.linalg.norm(state)
        return simulator.simulate(part, qubit_order=qubits, initial_state=start).final_state_vector


class QsimSampler(CirqSampler):
    """Takes the probability from qsim, in single precision."""

    def __init__(self, seed: Seed = None) -> None:
        super().__init__(seed)
        try:
            import qsimcirq
        except ImportError as error:
            raise InputError(
                "the qsim backend is not installed. In the checkout, run: pip install '.[qsim]'",
                key="backend",
            ) from error
        self._simulator = qsimcirq.QSimSimulator()

    def _run(
        self, part: cirq.FrozenCircuit, qubits: Qubits, state: Amplitudes | None
    ) -> Amplitudes:
        # qsim knows only the qubits that have a gate.
        circuit = cirq.Circuit.from_moments(cirq.I.on_each(qubits), *part)
        start = 0 if state is None else state.astype(np.complex64)
        _, final, _ = self._simulator.simulate_into_1d_array(circuit, None, qubits, start)
        return final.astype(np.complex128)


class Depolarizing(cirq.NoiseModel):
    """`cirq.depolarize` on each qubit of each gate. Idle qubits and measurements are spared."""

    def __init__(self, probability: float) -> None:
        self._channel = cirq.depolarize(probability)

    def noisy_operation(self, operation: cirq.Operation) -> cirq.OP_TREE:
        return [operation, *self._channel.on_each(operation.qubits)]


def add_noise(
    part: cirq.AbstractCircuit, noise: cirq.NoiseModel, qubits: Sequence[cirq.Qid]
) -> list[cirq.Operation]:
    """List the operations of a part with their noise, up to and with a measurement."""
    operations = []
    try:
        for operation in cirq.flatten_to_ops(_narrow(noise, qubits).noisy_moments(part, qubits)):
            operations.append(operation)
            if isinstance(operation.gate, cirq.MeasurementGate):
                break
    except Exception as error:
        raise InputError(
            f"the noise model failed on gates on {_name(qubits)}: {type(error).__name__}: {error}. "
            "If it was made for a device, pass that as device."
        ) from error
    if strangers := {q for operation in operations for q in operation.qubits} - set(qubits):
        raise InputError(
            f"the noise model acts on {_name(strangers)}, outside the circuit's {_name(qubits)}."
        )
    return operations


def apply_channels(
    operations: Iterable[cirq.Operation], qubits: Sequence[cirq.Qid], densities: Amplitudes
) -> Amplitudes:
    """Return the columns of `densities` after the operations.

    Each qubit is one digit in base 4, made of its row's bit and its column's.
    """
    axes = {qubit: axis for axis, qubit in enumerate(qubits)}
    tensor = densities.reshape((4,) * len(qubits) + (-1,))
    for matrix, targets in _fuse(operations):
        places = [axes[qubit] for qubit in targets]
        order = places + [axis for axis in range(tensor.ndim) if axis not in places]
        moved = tensor.transpose(order)
        moved = (matrix @ moved.reshape(len(matrix), -1)).reshape(moved.shape)
        tensor = moved.transpose(np.argsort(order))
    return tensor.reshape(densities.shape)


def _read_diagonal(density: Amplitudes) -> np.ndarray:
    """Give the populations of the basis states."""
    size = (len(density).bit_length() - 1) // 2
    return density.reshape((4,) * size)[(slice(None, None, 3),) * size].real.ravel()


def _narrow(noise: cirq.NoiseModel, qubits: Sequence[cirq.Qid]) -> cirq.NoiseModel:
    """Drop a calibration's entries for other qubits, which Cirq would search for every gate."""
    if type(noise) is cirq.devices.InsertionNoiseModel:
        ours = set(qubits)
        kept = {key: op for key, op in noise.ops_added.items() if ours.issuperset(key.qubits)}
        return replace(noise, ops_added=kept)
    if isinstance(noise, cirq.NoiseModelFromNoiseProperties):
        noise = copy.copy(noise)
        noise.noise_models = [_narrow(model, qubits) for model in noise.noise_models]
    return noise


def _fuse(operations: Iterable[cirq.Operation]) -> Iterator[tuple[Amplitudes, Sequence[cirq.Qid]]]:
    """Multiply one-qubit channels into the next wider one, which spares passes over a state."""
    waiting: dict[cirq.Qid, Amplitudes] = {}
    identity = np.eye(4, dtype=np.complex128)
    for operation in operations:
        qubits, gate = operation.qubits, operation.gate
        if not qubits:
            continue
        known = gate is not None and isinstance(gate, Hashable)
        matrix = _superoperator(gate) if known else _superoperator.__wrapped__(operation)
        if len(qubits) == 1:
            waiting[qubits[0]] = matrix @ waiting.get(qubits[0], identity)
        else:
            before: list[np.ndarray] = [waiting.pop(qubit, identity) for qubit in qubits]
            yield matrix @ reduce(np.kron, before), qubits
    for qubit, matrix in waiting.items():
        yield matrix, (qubit,)


@lru_cache(maxsize=1024)
def _superoperator(channel: object) -> Amplitudes:
    if (operators := cirq.kraus(channel, None)) is None:
        raise InputError(f"the noise model adds {channel}, which Cirq knows no channel for.")
    kraus = np.array(operators, dtype=np.complex128)
    size = len(kraus[0]).bit_length() - 1
    tensor = np.einsum("kac,kbd->abcd", kraus, kraus.conj()).reshape((2,) * 4 * size)
    digits = np.arange(4 * size).reshape(2, 2, size).transpose(0, 2, 1).ravel()
    return tensor.transpose(digits).reshape(4**size, 4**size)


def _name(qubits: Iterable[cirq.Qid]) -> str:
    return ", ".join(map(str, sorted(qubits)))


class DensityMatrixSampler(ProgramSampler):
    """Applies Cirq's Kraus operators of the gates and of their noise to a density matrix."""

    def __init__(self, seed: Seed = None, *, noise: cirq.NoiseModel | None = None) -> None:
        super().__init__(seed)
        self._noise = noise or cirq.NO_NOISE

    def _apply(self, part: cirq.FrozenCircuit, qubits: Qubits) -> Amplitudes:
        return apply_channels(add_noise(part, self._noise, qubits), qubits, _start(qubits))

    def _matrix(self, part: cirq.FrozenCircuit, qubits: Qubits) -> Amplitudes:
        identity = np.eye(4 ** len(qubits), dtype=np.complex128)
        return apply_channels(add_noise(part, self._noise, qubits), qubits, identity)

    def _finish(self, part: cirq.FrozenCircuit, qubits: Qubits, state: Amplitudes | None) -> float:
        *operations, measurement = add_noise(part, self._noise, qubits)
        if not isinstance(gate := measurement.gate, cirq.MeasurementGate):
            raise InputError("the noise model removes the measurement of the control.")
        state = apply_channels(operations, qubits, _start(qubits) if state is None else state)
        chances = read_qubit(_read_diagonal(state), qubits.index(measurement.qubits[0]))
        chances = chances @ gate.confusion_map.get((0,), np.eye(2))
        return float(chances[int(gate.full_invert_mask()[0])])


def _start(qubits: Qubits) -> Amplitudes:
    return np.eye(1, 4 ** len(qubits), dtype=np.complex128)[0]
