"""The one experiment: a Hadamard test of e^{+iHk}, whose evolution is one Cirq gate."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import cirq
import numpy as np

from chem_qpe.chemistry.start_states.reference import Reference
from chem_qpe.circuits.formulas.product_formula import ProductFormula
from chem_qpe.circuits.gates import (
    Amplitudes,
    Gate,
    GateCounts,
    Program,
    apply_gates,
    apply_in_turn,
    count_gates,
    to_cirq,
)
from chem_qpe.circuits.preparation import Preparation
from chem_qpe.errors import InputError

# With the control. The matrix of a cycle takes seconds to make on 9 qubits, and minutes on 11.
MAX_MATRIX_QUBITS = 9
CONTROL_KEY = "control"

# The control's own gates: H, Rz(−angle), H and the measurement.
_READOUT = GateCounts(one_qubit=3, rotations=1, depth=4)


@dataclass(frozen=True)
class Evolution(cirq.Gate):
    """|0⟩⟨0| ⊗ U_0 + |1⟩⟨1| ⊗ U_1 with U_0† U_1 ≈ e^{+iHk}. The control is the last qubit.

    It is the whole cycles, one shorter cycle, and the constant of H as a phase on the control.
    """

    formula: ProductFormula
    k: float

    def gates(self) -> Iterator[Gate]:
        """Yield the elementary gates."""
        whole, _ = self.formula.split(self.k)
        yield from self.opening_gates()
        for _ in range(whole):
            yield from self.formula.gates(math.copysign(self.formula.cycle, self.k))
        yield from self.closing_gates()

    def opening_gates(self) -> Iterator[Gate]:
        """Yield the gates that precede the whole cycles."""
        if self.k:
            yield from self.formula.entry_gates()
        if self.formula.split(self.k)[0]:
            yield from self.formula.edge_gates(math.copysign(self.formula.cycle, self.k))

    def closing_gates(self) -> Iterator[Gate]:
        """Yield the gates that follow the whole cycles."""
        formula, (whole, rest) = self.formula, self.formula.split(self.k)
        last, rest = (math.copysign(time, self.k) for time in (formula.cycle * bool(whole), rest))
        if rest:
            yield from formula.edge_gates(rest - last)
            yield from formula.gates(rest)
        if self.k:
            yield from formula.edge_gates(-(rest or last))
            yield from formula.exit_gates()
        yield self._constant_phase()

    def counts(self) -> GateCounts:
        """Count the gates without listing them."""
        whole, rest = self.formula.split(self.k)
        edges = self.formula.edge_counts * (bool(whole) + bool(rest) + bool(self.k))
        phase = count_gates([self._constant_phase()])
        ends = self.formula.end_counts * bool(self.k)
        return self.formula.counts * (whole + bool(rest)) + edges + ends + phase

    def apply(self, states: Amplitudes) -> Amplitudes:
        """Return the columns of `states` after the gates, with the whole cycles taken at once.

        All gates but Rz are real, so a cycle backwards is the complex conjugate.
        """
        whole, _ = self.formula.split(self.k)
        direct = np.conj if self.k < 0 else np.asarray
        states = apply_gates(self.opening_gates(), states)
        if whole:
            states = direct(self.formula.powers.apply(whole, direct(states)))
        return apply_gates(self.closing_gates(), states)

    def _constant_phase(self) -> Gate:
        hamiltonian = self.formula.hamiltonian
        # Whole turns are taken out, since a device or qsim holds an angle to fewer digits.
        angle = math.remainder(hamiltonian.identity * self.k, 4 * math.pi)
        return Gate("rz", (hamiltonian.qubits,), angle)

    def __str__(self) -> str:
        return f"exp(iH·{self.k:g})"

    def _num_qubits_(self) -> int:
        return self.formula.hamiltonian.qubits + 1

    def _qid_shape_(self) -> tuple[int, ...]:
        return (2,) * self._num_qubits_()

    def _decompose_(self, qubits: Sequence[cirq.Qid]) -> Iterator[cirq.Operation]:
        return to_cirq(self.gates(), qubits)

    def _has_unitary_(self) -> bool:
        return True

    def _apply_unitary_(self, args: cirq.ApplyUnitaryArgs) -> np.ndarray | None:
        size = self._num_qubits_()
        if size > MAX_MATRIX_QUBITS:
            return apply_in_turn(self.gates(), args)
        tensor = np.moveaxis(args.target_tensor, args.axes, range(size))
        tensor[...] = self.apply(tensor.reshape(1 << size, -1)).reshape(tensor.shape)
        return args.target_tensor

    def _circuit_diagram_info_(self, args: cirq.CircuitDiagramInfoArgs) -> list[str]:
        return [str(self)] * self.formula.hamiltonian.qubits + ["@"]


class HadamardTest:
    """Circuits whose control reads 0 with probability (1 + Re(e^{−i·angle} g(k))) / 2.

    Here g(k) = ⟨ref|e^{+iHk}|ref⟩, up to the error of the product formula.

        system:  ───reference───exp(iHk)────────────────────────
                                │
        control: ───H───────────@──────────Rz(−angle)───H───M───

    Attributes:
        qubits: Line qubits from 0: those of the Hamiltonian, then the control.
        compiled: Whether the program has other gates than the circuit, and must be what runs.
    """

    compiled = False

    def __init__(self, formula: ProductFormula, reference: Reference) -> None:
        self.formula = formula
        self.preparation = Preparation(formula.hamiltonian, reference)
        self.qubits = cirq.LineQubit.range(formula.hamiltonian.qubits + 1)
        *system, control = self.qubits
        self._cycles: dict[float, cirq.FrozenCircuit] = {}
        self._gates: dict[tuple[int, bool], GateCounts] = {}
        self._opening = cirq.Moment(self.preparation.on(*system), cirq.H(control))
        self._closing = (
            cirq.Moment(cirq.H(control)),
            cirq.Moment(cirq.measure(control, key=CONTROL_KEY)),
        )

    def circuit(self, k: float, angle: float) -> cirq.Circuit:
        """Build the circuit for any real k. The reference and the evolution are one gate each."""
        return cirq.Circuit.from_moments(
            self._opening,
            cirq.Moment.from_ops(self._evolution(k).on(*self.qubits)),
            cirq.Moment.from_ops(cirq.rz(-_finite("angle", angle)).on(self.qubits[-1])),
            *self._closing,
        )

    def program(self, k: float, angle: float) -> Program:
        """Build the same circuit from Cirq's own gates, at a cost that does not grow with k."""
        evolution = self._evolution(k)
        repeats, _ = self.formula.split(k)
        time = math.copysign(self.formula.cycle, k)
        if repeats and time not in self._cycles:
            self._cycles[time] = self._write(self.formula.gates(time))
        return Program(
            opening=self._write([*self._start(), *evolution.opening_gates()]),
            cycle=self._cycles[time] if repeats else cirq.FrozenCircuit(),
            repeats=repeats,
            closing=self._write([*evolution.closing_gates(), *self._readout(angle)], last=True),
        )

    def gates(self, k: float) -> GateCounts:
        """Count the gates of the whole circuit, at a cost that does not grow with k."""
        evolution = self._evolution(k)
        whole, rest = self.formula.split(k)
        if (shape := (whole, bool(rest))) not in self._gates:
            self._gates[shape] = Contents(self.preparation, evolution, 0.0).counts()
        return self._gates[shape]

    @property
    def gates_per_step(self) -> GateCounts:
        """The gates that it takes to add one `step` to k, rounded up."""
        steps = round(self.formula.time_per_cycle / self.formula.step)
        return GateCounts(*(math.ceil(n / steps) for n in vars(self.cycle_counts).values()))

    @property
    def time_per_shot(self) -> float:
        """The evolution time that takes as many CNOTs as a circuit's reference and two ends."""
        formula = self.formula
        fixed = self.preparation.counts + formula.edge_counts * 2 + formula.end_counts
        return formula.time_per_cycle * fixed.two_qubit / max(formula.counts.two_qubit, 1)

    @property
    def cycle_counts(self) -> GateCounts:
        """The gates of one cycle."""
        return self.formula.counts

    def _write(self, gates: Iterable[Gate], *, last: bool = False) -> cirq.FrozenCircuit:
        """Make a part of the program. The last one ends with the measurement."""
        return cirq.FrozenCircuit(to_cirq(gates, self.qubits), self._closing[1:] if last else ())

    def _start(self) -> list[Gate]:
        return _start(self.preparation)

    def _readout(self, angle: float) -> list[Gate]:
        return _read_out(len(self.qubits) - 1, _finite("angle", angle))

    def _evolution(self, k: float) -> Evolution:
        return Evolution(self.formula, _finite("evolution time", k))


@dataclass(frozen=True)
class Contents:
    """All that the circuit of a Hadamard test holds."""

    preparation: Preparation
    evolution: Evolution
    angle: float

    @property
    def k(self) -> float:
        """The evolution time."""
        return self.evolution.k

    def list_gates(self) -> Iterator[Gate]:
        """Yield the elementary gates, up to the measurement."""
        yield from _start(self.preparation)
        yield from self.evolution.gates()
        yield from _read_out(self.preparation.hamiltonian.qubits, self.angle)

    def counts(self) -> GateCounts:
        """Count the elementary gates, at a cost that does not grow with k."""
        return self.preparation.counts + self.evolution.counts() + _READOUT


def read_contents(circuit: cirq.AbstractCircuit) -> Contents | None:
    """Recognise a circuit of `HadamardTest`. Return None if it differs in any gate or qubit."""
    operations = list(circuit.all_operations())
    match [operation.gate for operation in operations]:
        case [
            Preparation() as preparation,
            cirq.H,
            Evolution() as evolution,
            cirq.Rz(exponent=float(half_turns)),
            cirq.H,
            cirq.MeasurementGate() as measurement,
        ]:
            qubits = operations[2].qubits
            system, control = qubits[:-1], qubits[-1:]
            wiring = [system, control, qubits, control, control, control]
            if (
                [operation.qubits for operation in operations] == wiring
                and preparation.hamiltonian is evolution.formula.hamiltonian
                and measurement.key == CONTROL_KEY
                and not any(measurement.invert_mask)
                and not measurement.confusion_map
            ):
                return Contents(preparation, evolution, -math.pi * half_turns)
    return None


def _start(preparation: Preparation) -> list[Gate]:
    return [*preparation.gates, Gate("h", (preparation.hamiltonian.qubits,))]


def _read_out(control: int, angle: float) -> list[Gate]:
    return [Gate("rz", (control,), -angle), Gate("h", (control,))]


def _finite(name: str, value: float) -> float:
    if not math.isfinite(value):
        raise InputError(f"the {name} must be a finite number, not {value}.")
    return float(value)
