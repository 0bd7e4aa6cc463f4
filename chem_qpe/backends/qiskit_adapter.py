"""A Qiskit `BackendV2` as a `cirq.Sampler`. It needs the extra `[qiskit]`."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any

import cirq
from qiskit import qasm2
from qiskit.exceptions import QiskitError

from chem_qpe.backends.base import JobSampler
from chem_qpe.backends.qiskit_layout import Placement
from chem_qpe.backends.simulators import CallLimits
from chem_qpe.backends.vendors import Limits, cancel
from chem_qpe.circuits.export import to_qasm

# The fewest that IBM's devices take, for a backend that names no limit.
MAX_SHOTS = 100_000
# IBM's limit on the circuits × shots of one job.
IBM_EXECUTIONS = 10_000_000


class QiskitSampler(JobSampler):
    """Transpiles each circuit for a backend, and sends those of one call as one job."""

    def __init__(self, backend: Any) -> None:
        self.backend = backend
        # IBM's own devices take only the primitives.
        self._is_ibm = type(backend).__name__ == "IBMBackend"
        self.service_limits, self.call_limits = _find_limits(backend, is_ibm=self._is_ibm)
        self._place = cache(partial(Placement, backend))

    def run_job(
        self, circuits: Sequence[cirq.AbstractCircuit], shots: int, sent: Callable[[str], None]
    ) -> list[tuple[int, int]]:
        """Run Hadamard tests. A job that is interrupted, or cannot be fetched, is cancelled."""
        written = (qasm2.loads(to_qasm(circuit)) for circuit in circuits)
        placed = [self._place(circuit.num_qubits).transpile(circuit) for circuit in written]
        if self._is_ibm:
            from qiskit_ibm_runtime import SamplerV2

            job = SamplerV2(self.backend).run(placed, shots=shots)
        else:
            job = self.backend.run(placed, shots=shots)
        name, kept = str(job.job_id()), False
        try:
            if self._retrieve:
                sent(name)
                kept = True
            return self._count(job, len(placed))
        except BaseException as error:
            if _has_failed(job):
                error.add_note(f"The job {name} has failed at the vendor.")
            elif kept and isinstance(error, Exception):
                error.add_note(f"The job {name} is in the record, and the same call fetches it.")
            else:
                error.add_note(cancel(job, name))
            raise

    def fetch(self, name: str, circuits: int) -> list[tuple[int, int]]:
        job = self._retrieve(name)
        if type(job).__name__ == "BraketQuantumTask" and len(job._tasks) == 1 < circuits:
            job._tasks = job._tasks[0]  # The provider takes a program set for a batch of one.
        try:
            return self._count(job, circuits)
        except Exception:
            if _has_failed(job):
                return [(0, 0)] * circuits
            raise

    @property
    def _retrieve(self) -> Any:
        """The function that finds a job by its id, if the backend has one."""
        if self._is_ibm:
            return getattr(getattr(self.backend, "service", None), "job", None)
        return getattr(self.backend, "retrieve_job", None)

    def _count(self, job: Any, circuits: int) -> list[tuple[int, int]]:
        """Wait for a job. Azure's counts are floats, and one of Braket's tasks may fail alone."""
        result, counted, failures = job.result(), [], []
        for index in range(circuits):
            try:
                table = (
                    result[index].join_data().get_counts()
                    if self._is_ibm
                    else result.get_counts(index)
                )
            except (QiskitError, AttributeError, TypeError) as error:
                table = {}
                failures.append(error)
            shots = round(sum(map(float, table.values())))
            counted.append((shots, round(float(table.get("0", 0)))))
        if len(failures) == circuits:
            raise failures[0]
        return counted


def _has_failed(job: Any) -> bool:
    """Tell whether a job has ended without a result. IBM names a status, and others number it."""
    with suppress(Exception):
        return getattr(status := job.status(), "name", status) in ("ERROR", "CANCELLED")
    return False


def _find_limits(backend: Any, *, is_ibm: bool) -> tuple[Limits, CallLimits]:
    """Give the limits on a circuit and on a job, from wherever each provider keeps them."""
    most = getattr(getattr(backend, "configuration", lambda: None)(), "max_shots", None)
    if (ionq := getattr(backend, "_max_shots", None) or 1) > 1:  # Its simulator says 1.
        most = ionq
    least, circuits = 1, backend.max_circuits or math.inf
    total = IBM_EXECUTIONS if is_ibm else math.inf
    if braket := getattr(getattr(backend, "_device", None), "properties", None):
        least, most = braket.service.shotsRange
        for action in braket.action.values():
            circuits = getattr(action, "maximumExecutables", circuits)
            total = getattr(action, "maximumTotalShots", total)
    limits = Limits(shots=min(most or MAX_SHOTS, total), fewest_shots=max(least, 1))
    return limits, CallLimits(circuits, total, equal_shots=True)
