"""Route Hadamard tests and write them in a device's gates: step by step, or from one matrix.

The matrix is |0⟩⟨0| ⊗ U_0 + |1⟩⟨1| ⊗ U_1. With U_0† U_1 = W† e^{iθ} W it is W, then a rotation of
the control by θ_j where the other qubits read j, and then U_0 W† e^{iθ/2}. Cirq's synthesis of any
three-qubit matrix does not use that form, and takes twice the gates.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise

import cirq
import networkx as nx
import numpy as np
from scipy.linalg import hadamard, polar, schur
from scipy.optimize import linear_sum_assignment

from chem_qpe.backends.devices.hardware import Hardware
from chem_qpe.chemistry.start_states.reference import Reference
from chem_qpe.circuits.formulas.product_formula import ProductFormula
from chem_qpe.circuits.gates import Amplitudes, Gate, GateCounts, Program, to_cirq
from chem_qpe.circuits.hadamard_test import CONTROL_KEY, HadamardTest
from chem_qpe.errors import InputError

# For each operation, its qubits, and its gate if it has two.
_Shape = tuple[tuple[tuple[cirq.Qid, ...], cirq.Gate | None], ...]
# A time in cycles, and an angle, that are no special case.
_ANY_TIME, _ANY_ANGLE = 0.37, 1.0
# In one part of a program. Routing and compiling so many takes about ten seconds.
MAX_OPERATIONS = 20_000
# The power at which the rounding of a cycle's matrix nears a radian.
MAX_CYCLES = 1e14


class Router:
    """Routes with `cirq.RouteCQC`, once for all circuits that differ only in one-qubit gates."""

    def __init__(self, graph: nx.Graph, layout: Sequence[cirq.Qid]) -> None:
        self._graph = graph
        self._layout: dict[cirq.Qid, cirq.Qid] = dict(
            zip(cirq.LineQubit.range(len(layout)), layout, strict=True)
        )
        self._control = layout[-1]
        self._routes: dict[_Shape, tuple[list[cirq.Operation], dict[cirq.Qid, cirq.Qid]]] = {}

    def route(
        self, operations: Sequence[cirq.Operation], *, restore: bool
    ) -> tuple[list[cirq.Operation], cirq.Qid]:
        """Give the operations on the device, and where the control ends.

        With `restore`, every qubit ends where it began, so that another part can follow.
        """
        shape = tuple((op.qubits, op.gate if len(op.qubits) > 1 else None) for op in operations)
        if shape not in self._routes:
            self._routes[shape] = self._find_route(shape)
        route, ends = self._routes[shape]
        by_tag: dict[Hashable, cirq.Operation] = dict(enumerate(operations))
        routed = [by_tag[op.tags[0]].with_qubits(*op.qubits) if op.tags else op for op in route]
        if restore:
            return [*routed, *self._swap_back(ends)], self._control
        return routed, ends[self._control]

    def _find_route(self, shape: _Shape) -> tuple[list[cirq.Operation], dict[cirq.Qid, cirq.Qid]]:
        """Route stand-ins that are tagged with their places in the shape."""
        stand_ins = [(gate or cirq.I).on(*q).with_tags(i) for i, (q, gate) in enumerate(shape)]
        placed = [operation.transform_qubits(self._layout) for operation in stand_ins]
        if all(self._graph.has_edge(*op.qubits) for op in placed if len(op.qubits) > 1):
            return placed, {qubit: qubit for qubit in self._graph}
        routed, _, ends = cirq.RouteCQC(self._graph).route_circuit(
            cirq.Circuit(stand_ins), initial_mapper=cirq.HardCodedInitialMapper(self._layout)
        )
        return list(routed.all_operations()), ends

    def _swap_back(self, ends: dict[cirq.Qid, cirq.Qid]) -> Iterator[cirq.Operation]:
        """Bring home the qubit that lives furthest out, and go on without its place."""
        origins = {end: start for start, end in ends.items()}
        homes = [self._control, *(q for _, q in nx.bfs_edges(self._graph, self._control))]
        while homes:
            place = next(qubit for qubit in homes if origins[qubit] == homes[-1])
            path = nx.shortest_path(self._graph.subgraph(homes), place, homes.pop())
            for here, there in pairwise(path):
                origins[here], origins[there] = origins[there], origins[here]
                yield cirq.SWAP(here, there)


class CompiledSteps(HadamardTest):
    """Compiles each part of the program, with the qubits back in place at its end."""

    compiled = True

    def __init__(self, formula: ProductFormula, reference: Reference, hardware: Hardware) -> None:
        super().__init__(formula, reference)
        self.hardware = hardware
        self._counts: dict[float, tuple[GateCounts, GateCounts]] = {}

    def gates(self, k: float) -> GateCounts:
        """Count the compiled gates, from one circuit for each way in which k can be split."""
        whole, rest = self.formula.split(k)
        cycles = bool(whole) + _ANY_TIME * bool(rest)
        ends, cycle = self._count(cycles * self.formula.time_per_cycle)
        return ends + cycle * whole

    @property
    def cycle_counts(self) -> GateCounts:
        """The gates of one compiled cycle."""
        return self._count(self.formula.time_per_cycle)[1]

    def _count(self, k: float) -> tuple[GateCounts, GateCounts]:
        """Count the two ends of a program, and its cycle."""
        if k not in self._counts:
            program = self.program(k, _ANY_ANGLE)
            ends = _count_part(program.opening) + _count_part(program.closing)
            self._counts[k] = ends, _count_part(program.cycle)
        return self._counts[k]

    def _write(self, gates: Iterable[Gate], *, last: bool = False) -> cirq.FrozenCircuit:
        return self._compile(list(to_cirq(gates, self.qubits)), last=last)

    def _compile(self, operations: Sequence[cirq.Operation], *, last: bool) -> cirq.FrozenCircuit:
        if len(operations) > MAX_OPERATIONS:
            raise InputError(
                f"a Trotter cycle has {self.formula.counts.two_qubit:,} two-qubit gates, far "
                "beyond any device's gate budget, and too many to route. Use a smaller "
                "active_space.",
                key="device",
            )
        routed, control = self._router.route(operations, restore=not last)
        ending = [cirq.Moment(cirq.measure(control, key=CONTROL_KEY))] * last
        part = cirq.FrozenCircuit.from_moments(*self.hardware.native.write(routed), *ending)
        try:
            self.hardware.device.validate_circuit(part)
        except (ValueError, NotImplementedError) as error:
            message = f"{self.hardware.name} refuses a compiled circuit: {error}"
            raise InputError(message, key="device") from error
        return part

    @cached_property
    def _router(self) -> Router:
        """Take the layout that needs the fewest SWAPs."""
        routers = [Router(self.hardware.graph, layout) for layout in self.hardware.list_layouts()]
        if len(routers) == 1:
            return routers[0]
        sample, restore = self._sample()
        return min(routers, key=lambda router: len(router.route(sample, restore=restore)[0]))

    def _sample(self) -> tuple[list[cirq.Operation], bool]:
        """Give the operations that matter most, and whether they must restore the layout."""
        return list(to_cirq(self.formula.gates(self.formula.cycle), self.qubits)), True


class CompiledWhole(CompiledSteps):
    """Multiplies the evolution's gates into a matrix, and synthesises that. It does not scale."""

    def program(self, k: float, angle: float) -> Program:
        """Build the circuit in the device's gates. It has no cycle."""
        operations = [*self._evolve(k), *to_cirq(self._readout(angle), self.qubits)]
        nothing, closing = cirq.FrozenCircuit(), self._compile(operations, last=True)
        self._counts.setdefault(k, (_count_part(closing), GateCounts()))
        return Program(nothing, nothing, 0, closing)

    def gates(self, k: float) -> GateCounts:
        """Count the compiled gates."""
        return self._count(k)[0]

    @property
    def cycle_counts(self) -> GateCounts:
        """No gates: a longer time takes no more."""
        return GateCounts()

    def _evolve(self, k: float) -> list[cirq.Operation]:
        evolution = self._evolution(k)
        if abs(k) > (longest := MAX_CYCLES * self.formula.time_per_cycle):
            raise InputError(
                f"the matrix of a time beyond {longest:.0e} is lost in rounding. Use a shorter one."
            )
        matrix = evolution.apply(np.eye(1 << len(self.qubits), dtype=np.complex128))
        return [*to_cirq(self._start(), self.qubits), *synthesise_whole(matrix, self.qubits)]

    def _sample(self) -> tuple[list[cirq.Operation], bool]:
        return self._evolve(1.0), False


def _count_part(part: cirq.FrozenCircuit) -> GateCounts:
    """Count compiled gates, where every one-qubit gate is a rotation."""
    gates = (op for op in part.all_operations() if not isinstance(op.gate, cirq.MeasurementGate))
    widths = [len(operation.qubits) for operation in gates]
    return GateCounts(widths.count(2), widths.count(1), widths.count(1), len(part))


def synthesise_whole(matrix: Amplitudes, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
    """Give CNOTs and one-qubit gates with this matrix, up to a phase. The control is last."""
    *system, control = qubits
    zero, one = matrix[::2, ::2], matrix[1::2, 1::2]
    triangle, basis = schur(zero.conj().T @ one, output="complex")
    # A fixed order and sign keep the gates, and so their noise, alike from one time to the next.
    _, order = linear_sum_assignment(np.abs(basis) ** 2, maximize=True)
    angles, basis = np.angle(triangle.diagonal())[order], basis[:, order]
    basis = basis * np.exp(-1j * np.angle(basis.diagonal()))
    return [
        *_synthesise(basis.conj().T, system),
        *_rotate_by_state(angles, system, control),
        *_synthesise(zero @ basis * np.exp(0.5j * angles), system),
    ]


def _rotate_by_state(
    angles: np.ndarray, system: Sequence[cirq.Qid], control: cirq.Qid
) -> Iterator[cirq.Operation]:
    """Visit each parity of the system in Gray's order, and turn the control by its part."""
    parts = hadamard(len(angles)) @ angles / len(angles)
    masks = [index ^ index >> 1 for index in range(len(angles))]
    for mask, following in zip(masks, [*masks[1:], 0], strict=True):
        yield cirq.rz(parts[mask]).on(control)
        if system:
            yield cirq.CNOT(system[-(mask ^ following).bit_length()], control)


def _synthesise(matrix: Amplitudes, qubits: Sequence[cirq.Qid]) -> Iterator[cirq.Operation]:
    unitary, _ = polar(matrix)  # Rounding over many cycles takes it off the unitaries.
    if len(qubits) == 1:
        yield cirq.MatrixGate(unitary, unitary_check=False).on(*qubits)
    elif qubits:
        for operation in cirq.two_qubit_matrix_to_cz_operations(
            qubits[0], qubits[1], unitary, allow_partial_czs=False, clean_operations=False
        ):
            if len(operation.qubits) == 1:
                yield operation
            else:
                yield from (cirq.H(qubits[1]), cirq.CNOT(*qubits), cirq.H(qubits[1]))
