"""Controlled time evolution as one Cirq gate, however many steps it holds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cirq
import numpy as np

from chem_qpe.circuits.formulas.product_formula import ProductFormula
from chem_qpe.circuits.gates import (
    Amplitudes,
    Gate,
    GateCounts,
    apply_gates,
    apply_in_turn,
    count_gates,
    to_cirq,
)

# With the control. The matrix of a cycle takes seconds to make on 9 qubits, and minutes on 11.
MAX_MATRIX_QUBITS = 9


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
        yield self._constant_phase()

    def counts(self) -> GateCounts:
        """Count the gates without listing them."""
        whole, rest = self.formula.split(self.k)
        edges = self.formula.edge_counts * (bool(whole) + bool(rest) + bool(self.k))
        phase = count_gates([self._constant_phase()])
        return self.formula.counts * (whole + bool(rest)) + edges + phase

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
