"""Place and route Hadamard tests on a Qiskit backend, so that the control is read on one qubit."""

from functools import partial
from itertools import combinations, pairwise
from typing import Any

import networkx as nx
import qiskit
from qiskit.circuit.library import SwapGate
from qiskit.transpiler import CouplingMap
from qiskit.transpiler.passes import RemoveBarriers

from chem_qpe.backends.devices.hardware import choose_qubits
from chem_qpe.errors import SamplerError


class Placement:
    """The best qubits of a backend for circuits of one size, whose control is their qubit 0."""

    def __init__(self, backend: Any, size: int) -> None:
        self._backend, target = backend, backend.target
        if size > (count := backend.num_qubits or size):
            raise SamplerError(
                f"the circuit needs {size} qubits, and {backend.name} has {count}. Use a smaller "
                "active_space, or taper: true."
            )
        couplings = target.build_coupling_map()
        graph = nx.empty_graph(count)
        for pair in couplings.get_edges() if couplings else combinations(range(count), 2):
            error = min(_list_errors(target, pair) + _list_errors(target, pair[::-1]), default=0)
            alone = (max(_list_errors(target, (qubit,)), default=0) for qubit in pair)
            graph.add_edge(*pair, error=error + sum(alone))
        self.qubits = choose_qubits(graph, size, partial(_read_error, target), backend.name)
        places = {qubit: place for place, qubit in enumerate(self.qubits)}
        self._graph = nx.relabel_nodes(graph.subgraph(self.qubits), places)

    def transpile(self, circuit: qiskit.QuantumCircuit) -> qiskit.QuantumCircuit:
        """Write a circuit in the backend's gates. No two-qubit gates merge, for the calibration."""
        fenced = circuit.copy_empty_like()
        for operation, places in self._route(circuit.remove_final_measurements(inplace=False)):
            fenced.append(operation, places)
            if len(places) == 2:
                fenced.barrier(places)
        fenced.measure(0, 0)
        options = {"optimization_level": 1, "seed_transpiler": 0}
        layout = self.qubits if self._backend.num_qubits else None
        placed = qiskit.transpile(fenced, self._backend, initial_layout=layout, **options)
        return RemoveBarriers()(placed)

    def _route(self, circuit: qiskit.QuantumCircuit) -> list[tuple[Any, list[int]]]:
        """Keep to the chosen qubits, and bring the control back to its own at the end."""
        end, size = 0, len(self.qubits)
        if 2 * self._graph.number_of_edges() < size * (size - 1):
            circuit = qiskit.transpile(
                circuit,
                coupling_map=CouplingMap(list(self._graph.to_directed().edges)),
                initial_layout=list(range(size)),
                optimization_level=0,
                seed_transpiler=0,
            )
            end = circuit.layout.final_index_layout()[0]
        gates = [(g.operation, [circuit.find_bit(q).index for q in g.qubits]) for g in circuit.data]
        way_back = pairwise(nx.shortest_path(self._graph, end, 0))
        return gates + [(SwapGate(), list(pair)) for pair in way_back]


def _list_errors(target: Any, qubits: tuple[int, ...]) -> list[float]:
    """List the errors that the backend reports for its gates on these qubits."""
    known = (
        target[name].get(tuple(qubits))
        for name in target.operation_names
        if not name.startswith(("measure", "reset"))
    )
    return [each.error for each in known if each and each.error is not None]


def _read_error(target: Any, qubit: int) -> float:
    known = target["measure"].get((qubit,)) if "measure" in target.operation_names else None
    return (known and known.error) or 0.0
