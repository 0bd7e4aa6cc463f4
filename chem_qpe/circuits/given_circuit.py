"""A reference that a caller's circuit prepares, on Jordan-Wigner qubits."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, get_args, get_type_hints

import cirq
import numpy as np
from pyscf.fci import spin_op

from chem_qpe.chemistry.active_space import ActiveSpace, Masks
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.start_states import ci_vectors, determinants
from chem_qpe.chemistry.start_states.determinant_list import to_letters
from chem_qpe.chemistry.start_states.matrix_product.state import PURE
from chem_qpe.chemistry.start_states.reference import Moments, Reference, ReferenceSpec
from chem_qpe.chemistry.symmetry import PointGroup
from chem_qpe.circuits.gates import Gate, apply_gates
from chem_qpe.errors import InputError
from chem_qpe.text import quote

# The circuit is simulated once on all its qubits, which at this size takes 0.5 GB.
MAX_QUBITS = 24
# Its elementary gates, and their product with the amplitudes. Either takes some minutes.
MAX_GATES, MAX_WORK = 200_000, 2**36


@dataclass(frozen=True, eq=False)
class CircuitState(Reference):
    """The state that the gates make of |0…0⟩. Its amplitudes may be complex."""

    orbitals: int
    gates: tuple[Gate, ...]
    tapers: ClassVar[bool] = False

    @cached_property
    def _sector(self) -> tuple[tuple[int, int], Masks, np.ndarray]:
        """The electrons, their determinants and the amplitudes, which are as real as can be."""
        n, start = self.orbitals, np.zeros((4**self.orbitals, 1), dtype=complex)
        start[0] = 1
        state = apply_gates(self.gates, start).reshape((2,) * 2 * n).T.reshape(2**n, 2**n).T
        counts = np.bitwise_count(np.arange(2**n))[:, None] == np.arange(n + 1)
        weights = counts.T @ np.abs(state) ** 2 @ counts
        alpha, beta = divmod(int(weights.argmax()), n + 1)
        if weights.max() < 1 - PURE:
            raise ci_vectors.refuse_mixture(dict(np.ndenumerate(weights)))
        vector = state[np.ix_(counts[:, alpha], counts[:, beta])]
        vector = vector * np.exp(-0.5j * np.angle((vector**2).sum()))
        real = len(ci_vectors.list_real_parts(vector)) == 1
        return (
            (alpha, beta),
            ci_vectors.list_masks(n, (alpha, beta)),
            vector.real if real else vector,
        )

    @property
    def electrons(self) -> tuple[int, int]:
        return self._sector[0]

    @property
    def occupations(self) -> Array:
        _, masks, vector = self._sector
        filled = determinants.unpack(masks.ravel(), 2 * self.orbitals)
        return (np.abs(vector.ravel()) ** 2 @ filled).reshape(2, -1).sum(axis=0)

    @cached_property
    def multiplicity(self) -> int | None:
        parts = np.array(ci_vectors.list_real_parts(self.to_ci_vector()))
        images = np.array([spin_op.contract_ss(x, self.orbitals, self.electrons) for x in parts])
        square = np.vdot(parts, images)
        pure = ((images.reshape(parts.shape) - square * parts) ** 2).sum() < PURE
        return round(math.sqrt(1 + 4 * square)) if pure else None

    def name_symmetry(self, group: PointGroup | None) -> str | None:
        return ci_vectors.name_symmetry(self, group)

    def list_flips(self) -> list[int]:
        return ci_vectors.list_hops(self.orbitals)

    def list_leading(self, count: int) -> tuple[Masks, Array]:
        """Give each amplitude's size, with the sign of its real part."""
        masks, vector = (array.ravel() for array in self._sector[1:])
        kept = determinants.rank(np.abs(vector) ** 2)[:count]
        kept = kept[np.abs(vector[kept]) > PURE]
        return masks[kept], np.copysign(np.abs(vector[kept]), vector[kept].real)

    def find_amplitudes(self, masks: Masks) -> Array:
        own, vector = (array.T.ravel() for array in self._sector[1:])  # These masks rise.
        nearest = np.searchsorted(own, masks).clip(max=len(own) - 1)
        return vector[nearest] * (own[nearest] == masks)

    def to_ci_vector(self) -> Array:
        return self._sector[2]

    def overlap(self, other: Reference) -> float:
        """Give its size only, since a circuit's overall phase means nothing."""
        _, masks, vector = self._sector
        return float(abs(np.vdot(vector, other.find_amplitudes(masks.ravel()))))

    def find_moments(self, space: ActiveSpace) -> Moments:
        return ci_vectors.find_moments(space, self)

    def spell(self) -> ReferenceSpec:
        return {"gates": [[name, list(qubits), angle] for name, qubits, angle in self.gates]}

    def describe(self) -> str:
        leading = determinants.from_mask(self.list_leading(1)[0].item(), self.orbitals)
        return f"{to_letters(leading, self.orbitals)} + more, from a circuit"

    def fingerprint(self) -> str:
        masks, amplitudes = self.list_leading(16)
        return f"{masks}{np.round(np.abs(amplitudes), 3)}"


def read_circuit(circuit: cirq.AbstractCircuit, orbitals: int) -> CircuitState:
    """Check a caller's circuit, and write it in the elementary gates."""
    if 2 * orbitals > MAX_QUBITS:
        raise InputError(
            f"a circuit's state is too large to hold on {2 * orbitals} qubits. The limit is "
            f"{MAX_QUBITS}. Use a smaller active space, or give the state as an MPS."
        )
    if foreign := circuit.all_qubits() - set(cirq.LineQubit.range(2 * orbitals)):
        raise InputError(
            f"the circuit acts on {min(foreign, key=repr)!r}, and the system's qubits are "
            f"cirq.LineQubit(0) to cirq.LineQubit({2 * orbitals - 1}), with alpha spin first."
        )
    if circuit.has_measurements():
        raise InputError(
            "the circuit has a measurement. Give only the gates that prepare the state."
        )
    if symbols := sorted(cirq.parameter_names(circuit)):
        raise InputError(f"the circuit has no value for {symbols[0]}. Use cirq.resolve_parameters.")
    gates, most = [], min(MAX_GATES, MAX_WORK >> 2 * orbitals)
    for operation in circuit.all_operations():
        for gate in _decompose(operation):
            gates.append(gate)
            if len(gates) > most:
                raise InputError(
                    f"the circuit has over {most:,} elementary gates, which is the limit on "
                    f"{2 * orbitals} qubits. Shorten it, or give the state as a CI vector."
                )
    return CircuitState(orbitals, tuple(gates))


def recall_circuit(spelling: Any, orbitals: int) -> CircuitState:
    """Give the state that a record holds."""
    gates = tuple(Gate(name, tuple(qubits), float(angle)) for name, qubits, angle in spelling)
    if 2 * orbitals > MAX_QUBITS or {g.name for g in gates} - {
        *get_args(get_type_hints(Gate)["name"])
    }:
        raise InputError("these are not the gates of a reference.")
    return CircuitState(orbitals, gates)


def _decompose(operation: cirq.Operation) -> Iterator[Gate]:
    """Yield the elementary gates of an operation, up to its overall phase."""
    qubits = tuple(qubit.x for qubit in operation.qubits)  # type: ignore[attr-defined]
    if not cirq.has_unitary(operation):
        raise InputError(f"the circuit's {quote(str(operation))} is not a unitary gate. Remove it.")
    if operation.gate in (cirq.X, cirq.H, cirq.CNOT):
        yield Gate("cx" if len(qubits) == 2 else "x" if operation.gate == cirq.X else "h", qubits)
    elif operation.gate == cirq.CZ:
        yield from (Gate("h", qubits[1:]), Gate("cx", qubits), Gate("h", qubits[1:]))
    elif len(qubits) == 1:
        angles = cirq.deconstruct_single_qubit_matrix_into_angles(cirq.unitary(operation))
        for name, angle in zip(("rz", "ry", "rz"), angles, strict=True):
            if abs(math.remainder(angle, 2 * math.pi)) > 1e-12:
                yield Gate(name, qubits, float(angle))  # type: ignore[arg-type]
    elif qubits:
        for part in _split(operation):
            yield from _decompose(part)


def _split(operation: cirq.Operation) -> list[cirq.Operation]:
    """Give smaller operations that make up one on several qubits."""
    qubits = operation.qubits
    if len(qubits) == 2:
        return cirq.two_qubit_matrix_to_cz_operations(
            *qubits, cirq.unitary(operation), False, 1e-12
        )
    parts = cirq.decompose_once(operation, None)
    if parts is None or not all(set(part.qubits) <= set(qubits) for part in parts):
        if 4 ** len(qubits) > MAX_GATES:
            raise InputError(
                f"the circuit's gate on {len(qubits)} qubits is too wide to decompose."
            )
        matrix = cirq.unitary(operation)
        return list(cirq.flatten_to_ops(cirq.quantum_shannon_decomposition(list(qubits), matrix)))
    return parts
