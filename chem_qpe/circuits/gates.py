"""The five elementary gates, and circuits of them in a form light enough to hold by the million."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import cirq
import numpy as np
from numpy.typing import NDArray

Amplitudes = NDArray[np.complex128]

ROTATIONS = {"ry": cirq.ry, "rz": cirq.rz}
CLIFFORDS: dict[str, cirq.Gate] = {"x": cirq.X, "h": cirq.H, "cx": cirq.CNOT}
# An angle this close to a multiple of π/4 is one, whose gate needs no synthesis.
_EXACT_ANGLE = 1e-12


class Gate(NamedTuple):
    """A gate by its OpenQASM name. A rotation is e^{−i·angle·σ/2}; "cx" lists its control first."""

    name: Literal["x", "h", "cx", "ry", "rz"]
    qubits: tuple[int, ...]
    angle: float = 0.0


@dataclass(frozen=True)
class GateCounts:
    """The cost of a circuit.

    Attributes:
        two_qubit: CNOTs between any two qubits, or a device's own two-qubit gates.
        one_qubit: All one-qubit gates.
        rotations: The one-qubit gates whose angle is no multiple of π/4.
        depth: Layers of gates. Depths add when circuits are joined, which gives an upper bound.
    """

    two_qubit: int = 0
    one_qubit: int = 0
    rotations: int = 0
    depth: int = 0

    def __add__(self, other: "GateCounts") -> "GateCounts":
        return GateCounts(
            self.two_qubit + other.two_qubit,
            self.one_qubit + other.one_qubit,
            self.rotations + other.rotations,
            self.depth + other.depth,
        )

    def __mul__(self, repeats: int) -> "GateCounts":
        return GateCounts(*(count * repeats for count in vars(self).values()))


def count_gates(gates: Iterable[Gate]) -> GateCounts:
    """Count the gates, placing each in the earliest layer that it can take."""
    two_qubit = one_qubit = rotations = 0
    layers: dict[int, int] = defaultdict(int)
    for name, qubits, angle in gates:
        two_qubit += name == "cx"
        one_qubit += name != "cx"
        rotations += abs(math.remainder(angle, math.pi / 4)) > _EXACT_ANGLE
        first, last = qubits[0], qubits[-1]
        layers[first] = layers[last] = max(layers[first], layers[last]) + 1
    return GateCounts(two_qubit, one_qubit, rotations, max(layers.values(), default=0))


def scale_angles(gates: Iterable[Gate], factor: float) -> Iterator[Gate]:
    """Multiply the angle of every rotation by a factor."""
    for gate in gates:
        yield Gate(gate.name, gate.qubits, gate.angle * factor) if gate.angle else gate


def to_cirq(gates: Iterable[Gate], qubits: Sequence[cirq.Qid]) -> Iterator[cirq.Operation]:
    """Place the gates on Cirq qubits."""
    for name, indices, angle in gates:
        gate = ROTATIONS[name](angle) if name in ROTATIONS else CLIFFORDS[name]
        yield gate.on(*(qubits[index] for index in indices))


def apply_in_turn(gates: Iterable[Gate], args: cirq.ApplyUnitaryArgs) -> np.ndarray | None:
    """Have Cirq apply the gates one by one, as the `_apply_unitary_` of a gate made of them.

    Without that method, Cirq's simulators would first build the wide gate's whole matrix.
    """
    qubits = cirq.LineQubit.range(len(args.axes))
    return cirq.apply_unitaries(to_cirq(gates, qubits), qubits, args)


def apply_gates(gates: Iterable[Gate], states: Amplitudes) -> Amplitudes:
    """Return the columns of `states` after the gates. Qubit 0 is the most significant."""
    size = len(states).bit_length() - 1
    tensor = np.array(states, dtype=np.complex128).reshape((2,) * size + (-1,))
    args = cirq.ApplyUnitaryArgs(tensor, np.empty_like(tensor), range(size))
    return np.asarray(apply_in_turn(gates, args)).reshape(states.shape)


@dataclass(frozen=True)
class Program:
    """An opening, a cycle that is repeated, and a closing that ends with the measurement."""

    opening: cirq.FrozenCircuit
    cycle: cirq.FrozenCircuit
    repeats: int
    closing: cirq.FrozenCircuit

    def compact(self) -> cirq.Circuit:
        """Give the circuit with its cycles as one `cirq.CircuitOperation`."""
        loop = [cirq.Moment(self._loop())] if self.repeats and self.cycle else []
        return cirq.Circuit.from_moments(*self.opening, *loop, *self.closing)

    def unrolled(self) -> cirq.Circuit:
        """Give the circuit with every gate written out. The cycles share their moments."""
        cycles = tuple(self.cycle) * self.repeats if self.cycle else ()
        return cirq.Circuit.from_moments(*self.opening, *cycles, *self.closing)

    def _loop(self) -> cirq.CircuitOperation:
        return cirq.CircuitOperation(self.cycle, self.repeats, use_repetition_ids=False)


def read_program(circuit: cirq.AbstractCircuit) -> Program:
    """Take a compact circuit apart again."""
    for index, moment in enumerate(circuit):
        match moment.operations:
            case [cirq.CircuitOperation(repetitions=int(repeats)) as loop]:
                opening, closing = circuit[:index].freeze(), circuit[index + 1 :].freeze()
                return Program(opening, loop.circuit, repeats, closing)
    return Program(cirq.FrozenCircuit(), cirq.FrozenCircuit(), 0, circuit.freeze())


class Powers:
    """Applies any power of a matrix in logarithmic time, from its repeated squares."""

    def __init__(self, matrix: Amplitudes) -> None:
        self._squares = {0: matrix}

    def apply(self, exponent: int, states: Amplitudes) -> Amplitudes:
        """Return matrix^exponent @ states."""
        for bit in range(exponent.bit_length()):
            if bit not in self._squares:
                self._squares[bit] = self._squares[bit - 1] @ self._squares[bit - 1]
            if exponent >> bit & 1:
                states = self._squares[bit] @ states
        return states
