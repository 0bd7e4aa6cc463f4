"""Gates that prepare a reference of any kind.

The circuit of a few determinants is found backwards, by merging two basis states at a time until
one is left (Gleinig and Hoefler's method for sparse states). A single one needs only X gates.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, singledispatch

import cirq
import numpy as np

from chem_qpe.chemistry.start_states.determinant_list import DeterminantList
from chem_qpe.chemistry.start_states.matrix_product.state import MatrixProductState
from chem_qpe.chemistry.start_states.reference import Reference
from chem_qpe.chemistry.symmetry import find_span
from chem_qpe.circuits import mps_preparation
from chem_qpe.circuits.gates import (
    Gate,
    GateCounts,
    apply_in_turn,
    count_gates,
    scale_angles,
    to_cirq,
)
from chem_qpe.circuits.given_circuit import CircuitState
from chem_qpe.circuits.hamiltonian import EncodedHamiltonian
from chem_qpe.circuits.mapping import MAX_QUBITS, Encoding, bits_of, build_encoding
from chem_qpe.circuits.mps_preparation import Isometry
from chem_qpe.errors import InputError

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
        if self.hamiltonian.qubits > MAX_QUBITS and isinstance(self.reference, DeterminantList):
            # No encoding holds so many qubits, and Jordan-Wigner's leaves a determinant as it is.
            return prepare(dict(zip(self.reference.bits, self.reference.coefficients, strict=True)))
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


@prepare_reference.register
def _prepare_mps(reference: MatrixProductState, encoding: Encoding) -> list[Gate]:
    modes = _choose_modes(encoding)
    return mps_preparation.write_isometries(_list_isometries(reference, modes)) + _encode(
        modes, encoding
    )


@prepare_reference.register
def _prepare_circuit(reference: CircuitState, encoding: Encoding) -> list[Gate]:
    if len(encoding.rows) < 2 * reference.orbitals:
        raise InputError(
            "a circuit as the reference needs all its qubits, so they cannot be tapered. Remove "
            "taper, use a backend that holds them, or give the state as a CI vector.",
            key="reference",
        )
    return [*reference.gates, *_encode(_choose_modes(encoding), encoding)]


def count_cnots(reference: Reference) -> int:
    """Give the CNOTs that prepare a reference on Jordan-Wigner qubits."""
    qubits = 2 * reference.orbitals
    if isinstance(reference, MatrixProductState):
        return mps_preparation.count_cnots(_list_isometries(reference, list(range(qubits))))
    gates = prepare_reference(reference, build_encoding("jordan-wigner", qubits))
    return sum(gate.name == "cx" for gate in gates)


def _choose_modes(encoding: Encoding) -> list[int]:
    """Give a spin orbital for each qubit, whose occupations together fix a determinant."""
    return sorted(vector.bit_length() - 1 for vector in find_span(encoding.dual_rows.tolist()))


def _list_isometries(reference: MatrixProductState, modes: list[int]) -> list[Isometry]:
    """Put those spin orbitals on the qubits in turn. They fix any other, which is summed over."""
    tensors, qubits = [], []
    for p, tensor in enumerate(reference.signed_tensors):
        own = p + reference.orbitals, p  # Beta is the higher digit of an occupation.
        fixed = tuple(axis for axis, mode in enumerate(own, start=1) if mode not in modes)
        tensor = tensor.reshape(len(tensor), 2, 2, -1).sum(axis=fixed)
        tensors.append(tensor.reshape(len(tensor), -1, tensor.shape[-1]))
        qubits.append([modes.index(mode) for mode in own if mode in modes])
    return mps_preparation.list_isometries(tensors, qubits)


def _encode(modes: list[int], encoding: Encoding) -> list[Gate]:
    """Turn qubits that hold those occupations into the encoding's, by Gaussian elimination."""
    gates = [Gate("x", (qubit,)) for qubit, mode in enumerate(modes) if encoding.origin >> mode & 1]
    duals = encoding.dual_rows.tolist()
    sums = [sum((dual >> mode & 1) << j for j, dual in enumerate(duals)) for mode in modes]

    def add(source: int, target: int) -> None:
        sums[target] ^= sums[source]
        gates.append(Gate("cx", (source, target)))

    for j in range(len(sums)):
        if not sums[j] >> j & 1:
            add(next(i for i in range(j, len(sums)) if sums[i] >> j & 1), j)
        for i in range(len(sums)):
            if i != j and sums[i] >> j & 1:
                add(j, i)
    return gates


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
