"""The one experiment: a Hadamard test of e^{+iHk} on the reference state."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import cirq

from chem_qpe.chemistry.active_space import Reference
from chem_qpe.circuits.evolution import Evolution
from chem_qpe.circuits.formulas.product_formula import ProductFormula
from chem_qpe.circuits.gates import Gate, GateCounts, Program, to_cirq
from chem_qpe.circuits.preparation import Preparation
from chem_qpe.errors import InputError

CONTROL_KEY = "control"

# The control's own gates: H, Rz(−angle), H and the measurement.
_READOUT = GateCounts(one_qubit=3, rotations=1, depth=4)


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

    def elementary_gates(self, k: float, angle: float) -> Iterator[Gate]:
        """Yield the gates of that circuit, up to its measurement."""
        yield from self._start()
        yield from self._evolution(k).gates()
        yield from self._readout(angle)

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
    def cycle_counts(self) -> GateCounts:
        """The gates of one cycle."""
        return self.formula.counts

    def _write(self, gates: Iterable[Gate], *, last: bool = False) -> cirq.FrozenCircuit:
        """Make a part of the program. The last one ends with the measurement."""
        return cirq.FrozenCircuit(to_cirq(gates, self.qubits), self._closing[1:] if last else ())

    def _start(self) -> list[Gate]:
        return [*self.preparation.gates, Gate("h", (len(self.qubits) - 1,))]

    def _readout(self, angle: float) -> list[Gate]:
        control = (len(self.qubits) - 1,)
        return [Gate("rz", control, -_finite("angle", angle)), Gate("h", control)]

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


def _finite(name: str, value: float) -> float:
    if not math.isfinite(value):
        raise InputError(f"the {name} must be a finite number, not {value}.")
    return float(value)
