"""The one experiment: a Hadamard test of e^{+iHk} on the reference state."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import cirq

from chem_qpe.chemistry.space import Reference
from chem_qpe.circuits.evolution import Evolution
from chem_qpe.circuits.gates import Gate, GateCounts
from chem_qpe.circuits.preparation import Preparation
from chem_qpe.circuits.trotter import ProductFormula
from chem_qpe.errors import InputError

CONTROL_KEY = "control"

# The control's own gates: H, Rz(−angle), H and the measurement.
_READOUT = GateCounts(two_qubit=0, rotations=1, depth=4)


class HadamardTest:
    """Circuits whose control reads 0 with probability (1 + Re(e^{−i·angle} g(k))) / 2.

    Here g(k) = ⟨ref|e^{+iHk}|ref⟩, up to the error of the product formula.

        system:  ───reference───exp(iHk)────────────────────────
                                │
        control: ───H───────────@──────────Rz(−angle)───H───M───

    Attributes:
        qubits: Line qubits from 0: those of the Hamiltonian, then the control.
    """

    def __init__(self, formula: ProductFormula, reference: Reference) -> None:
        self.formula = formula
        self.preparation = Preparation(formula.hamiltonian, reference)
        self.qubits = cirq.LineQubit.range(formula.hamiltonian.qubits + 1)
        *system, control = self.qubits
        self._opening = cirq.Moment(self.preparation.on(*system), cirq.H(control))
        self._closing = (
            cirq.Moment(cirq.H(control)),
            cirq.Moment(cirq.measure(control, key=CONTROL_KEY)),
        )

    def circuit(self, k: float, angle: float) -> cirq.Circuit:
        """Build the circuit for any real k, at a cost that does not grow with k."""
        return cirq.Circuit.from_moments(
            self._opening,
            cirq.Moment(self._evolution(k).on(*self.qubits)),
            cirq.Moment(cirq.rz(-_finite("angle", angle)).on(self.qubits[-1])),
            *self._closing,
        )

    def elementary_gates(self, k: float, angle: float) -> Iterator[Gate]:
        """Yield the gates of that circuit, up to its measurement."""
        control = (len(self.qubits) - 1,)
        yield from self.preparation.gates
        yield Gate("h", control)
        yield from self._evolution(k).gates()
        yield Gate("rz", control, -_finite("angle", angle))
        yield Gate("h", control)

    def gates(self, k: float) -> GateCounts:
        """Count the gates of the whole circuit, at a cost that does not grow with k."""
        return self.preparation.counts + self._evolution(k).counts() + _READOUT

    @property
    def gates_per_step(self) -> GateCounts:
        """The gates that it takes to add one `step` to k, rounded up."""
        counts, steps = self.formula.counts, round(self.formula.tick / self.formula.step)
        return GateCounts(
            two_qubit=math.ceil(counts.two_qubit / steps),
            rotations=math.ceil(counts.rotations / steps),
            depth=math.ceil(counts.depth / steps),
        )

    def _evolution(self, k: float) -> Evolution:
        return Evolution(self.formula, _finite("evolution time", k))


@dataclass(frozen=True)
class Contents:
    """All that the circuit of a Hadamard test holds."""

    formula: ProductFormula
    reference: Reference
    k: float
    angle: float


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
                angle = -math.pi * half_turns
                return Contents(evolution.formula, preparation.reference, evolution.k, angle)
    return None


def _finite(name: str, value: float) -> float:
    if not math.isfinite(value):
        raise InputError(f"the {name} must be a finite number, not {value}.")
    return float(value)
