"""A Qiskit `BackendV2` as a `cirq.Sampler`. It needs the extra `[qiskit]`."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import cirq
import qiskit
from qiskit import qasm2

from chem_qpe.backends.base import CountedResult
from chem_qpe.backends.vendors import Limits, cancel
from chem_qpe.circuits.export import to_qasm
from chem_qpe.errors import SamplerError

# The fewest that IBM's devices take, for a backend that names no limit.
MAX_SHOTS = 100_000


class QiskitSampler(cirq.Sampler):
    """Transpiles each circuit for a backend, and sends those of one call as one job.

    Attributes:
        circuits_per_call: The most that a job may hold.
    """

    def __init__(self, backend: Any) -> None:
        self.backend = backend
        most = getattr(getattr(backend, "configuration", lambda: None)(), "max_shots", None)
        self.service_limits = Limits(shots=most or MAX_SHOTS)
        self.circuits_per_call = backend.max_circuits or math.inf
        self._find_layout = cache(self._choose_layout)

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        """Run a Hadamard test, which has no symbols."""
        return self.run_batch([program], repetitions=repetitions)[0]

    def run_batch(
        self,
        programs: Sequence[cirq.AbstractCircuit],
        params_list: Sequence[cirq.Sweepable] | None = None,
        repetitions: int | Sequence[int] = 1,
    ) -> list[list[CountedResult]]:
        """Run Hadamard tests of equal shots. A job that is given up on is cancelled."""
        (shots,) = {repetitions} if isinstance(repetitions, int) else set(repetitions)
        circuits = [self._transpile(qasm2.loads(to_qasm(program))) for program in programs]
        # IBM's own devices take only the primitives.
        primitive = type(self.backend).__name__ == "IBMBackend"
        if primitive:
            from qiskit_ibm_runtime import SamplerV2

            job = SamplerV2(self.backend).run(circuits, shots=shots)
        else:
            job = self.backend.run(circuits, shots=shots)
        try:
            result = job.result()
        except BaseException as error:
            error.add_note(cancel(job, job.job_id()))
            raise
        tables = (
            result[i].join_data().get_counts() if primitive else result.get_counts(i)
            for i in range(len(circuits))
        )
        return [
            [CountedResult(cirq.ParamResolver(), table.get("0", 0), sum(table.values()), seed=0)]
            for table in tables
        ]

    def _transpile(self, circuit: qiskit.QuantumCircuit) -> qiskit.QuantumCircuit:
        """Keep the qubits and two-qubit gates of all circuits alike, for the calibration."""
        fenced = circuit.copy_empty_like()
        for instruction in circuit.data:
            fenced.append(instruction)
            if len(instruction.qubits) == 2:
                fenced.barrier(instruction.qubits)
        layout = self._find_layout(circuit.num_qubits)
        options = {"initial_layout": layout, "optimization_level": 1, "seed_transpiler": 0}
        return qiskit.transpiler.passes.RemoveBarriers()(
            qiskit.transpile(fenced, self.backend, **options)
        )

    def _choose_layout(self, qubits: int) -> list[int] | None:
        """Let Qiskit place a control, which is qubit 0, that has a gate with every other qubit."""
        if qubits > (self.backend.num_qubits or math.inf):
            raise SamplerError(
                f"the circuit needs {qubits} qubits, and {self.backend.name} has "
                f"{self.backend.num_qubits}. Use a smaller active_space, or taper: true."
            )
        probe = qiskit.QuantumCircuit(qubits, 1)
        for other in range(1, qubits):
            probe.cx(0, other)
        probe.measure(0, 0)
        placed = qiskit.transpile(probe, self.backend, optimization_level=1, seed_transpiler=0)
        return placed.layout and placed.layout.initial_index_layout(filter_ancillas=True)
