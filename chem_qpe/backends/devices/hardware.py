"""A device, with its gates, its couplings and what is known of its noise."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations, permutations
from typing import TypeVar

import cirq
import networkx as nx
import numpy as np

from chem_qpe.backends.devices.gate_errors import GateError, characterize_pair, characterize_readout
from chem_qpe.backends.devices.native_gates import NativeGates, Pair, accepts, find_native_gates
from chem_qpe.errors import InputError

# A readout error only costs shots, once in a circuit. This is its weight beside a gate's error.
READOUT_WEIGHT = 0.1  # Empirical: benchmarks.virtual_processors
# Among equally good qubits, near ones are taken.
_DISTANCE = 1e-9
# Every order of the qubits is tried for up to this many.
_PERMUTED = 3  # Six layouts to route; four qubits would have 24.

Node = TypeVar("Node", cirq.Qid, int)


@dataclass(frozen=True, eq=False)
class Hardware:
    """What a circuit on `size` qubits, the control among them, is compiled for."""

    name: str
    device: cirq.Device
    noise: cirq.NoiseModel | None
    size: int

    @cached_property
    def native(self) -> NativeGates:
        """The device's gates."""
        return find_native_gates(self.device, self._pairs, self.noise)

    @cached_property
    def graph(self) -> nx.Graph:
        """The circuit's qubits, joined where they take a two-qubit gate, with its `gate_error`."""
        return self._whole_graph.subgraph(self._chosen).copy()

    @cached_property
    def gate_error(self) -> GateError:
        """The mean error of a two-qubit gate, over the couplings of the chosen qubits."""
        errors = [error for _, _, error in self.graph.edges(data="gate_error")] or [GateError()]
        return GateError(*np.mean(errors, axis=0).tolist())

    def list_layouts(self) -> Iterator[Sequence[cirq.Qid]]:
        """Yield the ways worth trying to lay the circuit's qubits, with the control last."""
        if self._named_qubits is None:
            yield cirq.LineQubit.range(self.size)
        elif self.size <= _PERMUTED:
            yield from permutations(self._chosen[::-1])
        else:
            yield self._chosen[::-1]

    @cached_property
    def _named_qubits(self) -> list[cirq.Qid] | None:
        metadata = self.device.metadata
        qubits = metadata.qubit_set if metadata else getattr(self.device, "qubits", None)
        return None if qubits is None else sorted(qubits() if callable(qubits) else qubits)

    @cached_property
    def _pairs(self) -> list[Pair]:
        """List the couplings. A device that names none is asked about every pair."""
        if self.device.metadata:
            edges = nx.Graph(self.device.metadata.nx_graph).edges
            pairs = sorted((min(edge), max(edge)) for edge in edges)
        else:
            qubits = self._named_qubits or cirq.LineQubit.range(max(self.size, 2))
            pairs = list(combinations(qubits, 2))
        if not pairs:
            raise InputError(f"the device {self.name} has no two coupled qubits.", key="device")
        return pairs

    @cached_property
    def _whole_graph(self) -> nx.Graph:
        graph, write = nx.Graph(), self.native.write
        for pair in self._pairs:
            if accepts(self.device, write([cirq.CNOT(*pair)])):
                error = characterize_pair(self.noise, pair, write) if self.noise else GateError()
                # Not as "weight", which Cirq's router takes for the number of couplings.
                graph.add_edge(*pair, gate_error=error, error=error.infidelity)
        return graph

    @cached_property
    def _chosen(self) -> list[cirq.Qid]:
        noise = self.noise
        readout = partial(characterize_readout, noise) if noise else lambda _: 0.0
        return choose_qubits(self._whole_graph, self.size, readout, self.name)


def choose_qubits(
    graph: nx.Graph, size: int, readout: Callable[[Node], float], name: str
) -> list[Node]:
    """Find the control with the least error on the way to its nearest qubits, and list them.

    Most two-qubit gates act on the control. An edge's `error` is that of its gate.
    """
    choices = []
    for control in sorted(graph):
        errors = nx.single_source_dijkstra_path_length(
            graph, control, weight=lambda _, __, edge: edge["error"] + _DISTANCE
        )
        nearest = sorted(errors, key=lambda qubit: (errors[qubit], qubit))[:size]
        if len(nearest) == size:
            score = sum(errors[qubit] for qubit in nearest) + READOUT_WEIGHT * readout(control)
            choices.append((round(score, 12), nearest))
    if not choices:
        most = max(map(len, nx.connected_components(graph)), default=0)
        raise InputError(
            f"the circuit needs {size} coupled qubits with its control, and {name} has {most}. Use "
            "a smaller active_space.",
            key="device",
        )
    return min(choices, key=lambda choice: choice[0])[1]
