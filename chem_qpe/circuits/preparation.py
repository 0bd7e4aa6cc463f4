"""Gates that prepare a real superposition of a few determinants.

The circuit is found backwards, by merging two basis states at a time until one is left (Gleinig
and Hoefler's method for sparse states). A single determinant needs only X gates.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, singledispatch

import cirq
import numpy as np

from chem_qpe.chemistry.start_states.determinant_list import DeterminantList
from chem_qpe.chemistry.start_states.reference import Reference
from chem_qpe.circuits.gates import (
    Gate,
    GateCounts,
    apply_in_turn,
    count_gates,
    scale_angles,
    to_cirq,
)
from chem_qpe.circuits.hamiltonian import EncodedHamiltonian
from chem_qpe.circuits.mapping import Encoding, bits_of

# The amplitude of each basis state that has one.
SparseState = dict[int, float]


@dataclass(frozen=True)
class Preparation(cirq.Gate):
    """Takes |0…0⟩ to the reference, up to a sign, in the encoding of a Hamiltonian."""

    hamiltonian: EncodedHamiltonian
    reference: Reference

    @cached_property
    def gates(self) -> list[Gate]:
        """The elementary gates."""
        return prepare_reference(self.reference, self.hamiltonian.encoding)

    @cached_property
    def counts(self) -> GateCounts:
        """The cost of the gates that prepare the reference."""
        return count_gates(self.gates)

    def __str__(self) -> str:
        return "reference"

    def _num_qubits_(self) -> int:
        return self.hamiltonian.qubits

    def _decompose_(self, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
        return list(to_cirq(self.gates, qubits))

    def _has_unitary_(self) -> bool:
        return True

    def _apply_unitary_(self, args: cirq.ApplyUnitaryArgs) -> np.ndarray | None:
        return apply_in_turn(self.gates, args)

    def _circuit_diagram_info_(self, args: cirq.CircuitDiagramInfoArgs) -> list[str]:
        return [str(self)] * self.hamiltonian.qubits


@singledispatch
def prepare_reference(reference: Reference, encoding: Encoding) -> list[Gate]:
    """Return the gates of a reference, by the function that is registered for its kind."""
    raise TypeError(f"no gates are registered for a {type(reference).__name__}")


@prepare_reference.register
def _prepare_determinants(reference: DeterminantList, encoding: Encoding) -> list[Gate]:
    encoded = map(encoding.encode_x, reference.masks.tolist())
    return prepare(dict(zip(encoded, reference.coefficients, strict=True)))


def prepare(state: SparseState) -> list[Gate]:
    """Return gates that take |0…0⟩ to a normalised state, up to a sign."""
    undoing: list[Gate] = []
    while len(state) > 1:
        gates, state = _merge_two(state)
        undoing += gates
    (last,) = state
    undoing += [Gate("x", (qubit,)) for qubit in bits_of(last)]
    return list(scale_angles(reversed(undoing), -1))


def _merge_two(state: SparseState) -> tuple[list[Gate], SparseState]:
    """Return gates that move the weight of two basis states onto one, and the state after them."""
    first, (*shared, pivot) = _single_out(list(state))
    rivals = [s for s in state if s != first and not any((s ^ first) >> q & 1 for q in shared)]
    second, further = _single_out(rivals)

    # CNOTs leave the two differing in the pivot alone; the controls tell them from all others.
    fold = (first ^ second) & ~(1 << pivot)
    gates = [Gate("cx", (pivot, qubit)) for qubit in bits_of(fold)]
    state = {s ^ fold if s >> pivot & 1 else s: amplitude for s, amplitude in state.items()}
    merged = second if first >> pivot & 1 else first
    zero, one = state[merged], state.pop(merged | 1 << pivot)
    gates += _controlled_ry(-2 * math.atan2(one, zero), pivot, shared + further, merged)
    state[merged] = math.hypot(zero, one)
    return gates, state


def _single_out(states: list[int]) -> tuple[int, list[int]]:
    """Pick one of n basis states, and at most log₂ n qubits that tell it from the others."""
    qubits = []
    while len(states) > 1:
        qubit = bits_of(states[0] ^ states[1])[0]
        sides = ([s for s in states if s >> qubit & 1 == value] for value in (0, 1))
        states = min(sides, key=len)
        qubits.append(qubit)
    return states[0], qubits


def _controlled_ry(angle: float, target: int, controls: list[int], pattern: int) -> Iterator[Gate]:
    """Rotate the target where the controls read as they do in a basis state, the pattern.

    Since X Ry(θ) X = Ry(−θ), the two halves below add for one value of a control and cancel for
    the other.
    """
    if not controls:
        yield Gate("ry", (target,), angle)
        return
    control, *others = controls
    for half in (angle / 2, -angle / 2 if pattern >> control & 1 else angle / 2):
        yield from _controlled_ry(half, target, others, pattern)
        yield Gate("cx", (control, target))
