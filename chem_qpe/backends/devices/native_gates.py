"""A device's own gates, for CNOTs, SWAPs and any gate on one qubit."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import cirq
import numpy as np

from chem_qpe.backends.cirq_simulators import add_noise
from chem_qpe.errors import InputError

Pair = tuple[cirq.Qid, cirq.Qid]
# Gives the gates of a 2×2 unitary.
OneQubitDecomposer = Callable[[np.ndarray], Sequence[cirq.Gate]]

# Entries of a one-qubit matrix below this are rounding.
_ROUNDING = 1e-14
_ANY_MATRIX = cirq.unitary(
    cirq.PhasedXZGate(x_exponent=0.3, z_exponent=0.2, axis_phase_exponent=0.1)
)


def _decompose_with(
    turn: Callable[[float], cirq.Gate], offset: float, matrix: np.ndarray
) -> list[cirq.Gate]:
    """Give Rz, Ry and Rz, or Rz, Rx and Rz, which is the same in a frame turned by the offset."""
    before, middle, after = cirq.deconstruct_single_qubit_matrix_into_angles(matrix)
    return [cirq.rz(before - offset), turn(middle), cirq.rz(after + offset)]


_SPELLERS: tuple[OneQubitDecomposer, ...] = (
    lambda matrix: [cirq.PhasedXZGate.from_matrix(matrix)],
    cirq.single_qubit_matrix_to_phased_x_z,
    partial(_decompose_with, cirq.ry, 0),
    partial(_decompose_with, cirq.rx, np.pi / 2),
)


@dataclass(frozen=True, eq=False)
class NativeGates:
    """Writes operations on a device's qubits in the gates that it takes.

    Attributes:
        gateset: Cirq's compiler for the two-qubit gates, or None to keep CNOTs.
        plain_z: Whether it takes Z rotations as such, which cost most devices nothing.
        serial: Whether it takes only one gate at a time.
    """

    device: cirq.Device
    gateset: cirq.CompilationTargetGateset | None
    spell: OneQubitDecomposer
    plain_z: bool = False
    serial: bool = False
    _converted: dict[cirq.Gate | None, list[cirq.Operation]] = field(default_factory=dict)

    def write(self, operations: Iterable[cirq.Operation]) -> cirq.FrozenCircuit:
        """Convert the two-qubit gates, and join the one-qubit gates between them.

        Two-qubit gates are never joined, so their number does not depend on the angles. Circuits
        that differ only in those have the same noise, which the calibration can then measure.
        """
        strategy = cirq.InsertStrategy.NEW if self.serial else cirq.InsertStrategy.EARLIEST
        converted = (part for operation in operations for part in self._convert(operation))
        converted = (part for operation in converted for part in self._orient(operation))
        return cirq.FrozenCircuit(self._join(converted), strategy=strategy)

    def _convert(self, operation: cirq.Operation) -> list[cirq.Operation]:
        if len(operation.qubits) == 1:
            return [operation]
        line = cirq.LineQubit.range(2)
        if operation.gate not in self._converted:
            circuit = cirq.Circuit(operation.with_qubits(*line))
            if self.gateset:
                circuit = cirq.optimize_for_target_gateset(circuit, gateset=self.gateset)
            else:
                circuit = cirq.expand_composite(circuit, no_decomp=lambda op: op.gate == cirq.CNOT)
            self._converted[operation.gate] = [op for op in circuit.all_operations() if op.qubits]
        places: dict[cirq.Qid, cirq.Qid] = dict(zip(line, operation.qubits, strict=True))
        return [part.transform_qubits(places) for part in self._converted[operation.gate]]

    def _orient(self, operation: cirq.Operation) -> list[cirq.Operation]:
        """Turn a CNOT round if its coupling works only the other way."""
        if operation.gate != cirq.CNOT or accepts(self.device, operation):
            return [operation]
        turns = cirq.H.on_each(operation.qubits)
        return [*turns, cirq.CNOT(*operation.qubits[::-1]), *turns]

    def _join(self, operations: Iterable[cirq.Operation]) -> Iterator[cirq.Operation]:
        waiting: dict[cirq.Qid, np.ndarray] = {}
        for operation in operations:
            if len(operation.qubits) == 1:
                (qubit,) = operation.qubits
                waiting[qubit] = cirq.unitary(operation) @ waiting.get(qubit, np.eye(2))
                continue
            for qubit in filter(waiting.__contains__, operation.qubits):
                yield from self._spell(waiting.pop(qubit), qubit)
            yield operation
        for qubit, matrix in waiting.items():
            yield from self._spell(matrix, qubit)

    def _spell(self, matrix: np.ndarray, qubit: cirq.Qid) -> list[cirq.Operation]:
        if self.plain_z and abs(matrix[0, 1]) < _ROUNDING:
            turn = float(np.angle(matrix[1, 1] / matrix[0, 0]))
            return [cirq.rz(turn).on(qubit)] * (abs(turn) > _ROUNDING)
        return [gate.on(qubit) for gate in self.spell(matrix)]


def find_native_gates(
    device: cirq.Device, pairs: Sequence[Pair], noise: cirq.NoiseModel | None
) -> NativeGates:
    """Choose the gates that the device takes on one of its pairs, with the fewest on two qubits.

    Those that the noise model knows come first: weber and rainbow take CZ but have no data for it.
    """
    qubit = pairs[0][0]
    spellers = (s for s in _SPELLERS if accepts(device, (g.on(qubit) for g in s(_ANY_MATRIX))))
    choices = []
    if spell := next(spellers, None):
        plain_z = accepts(device, cirq.rz(0.3).on(qubit))
        serial = not accepts(device, cirq.Moment(spell(_ANY_MATRIX)[0].on_each(pairs[0])))
        for gateset in _list_gatesets(device):
            native = NativeGates(device, gateset, spell, plain_z, serial)
            probes = (native.write([cirq.CNOT(*pair), cirq.SWAP(*pair)]) for pair in pairs)
            if probe := next((probe for probe in probes if accepts(device, probe)), None):
                gates = _count_wide(probe.all_operations())
                noisy = add_noise(probe, noise or cirq.NO_NOISE, sorted(probe.all_qubits()))
                choices.append(((_count_wide(noisy) == gates, gates), native))
    if not choices:
        raise InputError(
            f"the device {type(device).__name__} refuses every set of gates that was tried on "
            f"{pairs[0][0]} and {pairs[0][1]}. It must take CZ, CNOT, √iSWAP or the gates of its "
            "own cirq.CompilationTargetGateset, with PhasedXZGate, or with Rz and one of Rx, Ry "
            "and PhasedXPowGate. If its qubits are others, name them in its metadata.",
            key="device",
        )
    return min(choices, key=lambda choice: choice[0])[1]


def accepts(device: cirq.Device, *contents: cirq.OP_TREE) -> bool:
    """Tell whether a circuit of these contents is valid on the device."""
    with suppress(Exception):
        device.validate_circuit(cirq.Circuit(*contents))
        return True
    return False


def _list_gatesets(device: cirq.Device) -> list[cirq.CompilationTargetGateset | None]:
    """List the device's own targets, or else Cirq's usual ones."""
    named = [getattr(holder, "gateset", None) for holder in (device, device.metadata)]
    named += getattr(device.metadata, "compilation_target_gatesets", ())
    own = [gateset for gateset in named if isinstance(gateset, cirq.CompilationTargetGateset)]
    return [*own] or [cirq.CZTargetGateset(), None, cirq.SqrtIswapTargetGateset()]


def _count_wide(operations: Iterable[cirq.Operation]) -> int:
    return sum(len(operation.qubits) == 2 for operation in operations)
