"""Put a circuit on a device's qubits, with SWAPs where two of them are not coupled."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise

import cirq
import networkx as nx

# For each operation, its qubits, and its gate if it has two.
_Shape = tuple[tuple[tuple[cirq.Qid, ...], cirq.Gate | None], ...]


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
