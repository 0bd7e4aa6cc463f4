"""Hadamard tests on the state-vector simulators of Cirq and qsim, which apply every gate."""

import cirq
import numpy as np
from scipy.linalg import polar

from chem_qpe.backends.binomial import ProgramSampler, Qubits, Seed, read_qubit
from chem_qpe.circuits.gates import Amplitudes
from chem_qpe.errors import InputError


class CirqSampler(ProgramSampler):
    """Takes the probability from `cirq.Simulator`, in double precision."""

    def _apply(self, part: cirq.FrozenCircuit, qubits: Qubits) -> Amplitudes:
        return self._run(part, qubits, None)

    def _matrix(self, part: cirq.FrozenCircuit, qubits: Qubits) -> Amplitudes:
        """Get all columns from one run, in which each qubit is entangled with an idle twin."""
        size = 1 << len(qubits)
        twins = cirq.NamedQubit.range(len(qubits), prefix="twin")
        pairs = np.eye(size, dtype=np.complex128).ravel() / np.sqrt(size)
        columns = self._run(part, [*qubits, *twins], pairs).reshape(size, -1)
        return polar(columns)[0]  # The nearest unitary, whose powers do not drift in norm.

    def _finish(self, part: cirq.FrozenCircuit, qubits: Qubits, state: Amplitudes | None) -> float:
        (control,) = part[-1].qubits
        populations = np.abs(self._run(part[:-1], qubits, state)) ** 2
        return float(read_qubit(populations, qubits.index(control))[0])

    def _run(
        self, part: cirq.FrozenCircuit, qubits: Qubits, state: Amplitudes | None
    ) -> Amplitudes:
        simulator = cirq.Simulator(dtype=np.complex128, split_untangled_states=False)
        start = 0 if state is None else state / np.linalg.norm(state)
        return simulator.simulate(part, qubit_order=qubits, initial_state=start).final_state_vector


class QsimSampler(CirqSampler):
    """Takes the probability from qsim, in single precision."""

    def __init__(self, seed: Seed = None) -> None:
        super().__init__(seed)
        try:
            import qsimcirq
        except ImportError as error:
            raise InputError(
                "the qsim backend is not installed. In the checkout, run: pip install '.[qsim]'",
                key="backend",
            ) from error
        self._simulator = qsimcirq.QSimSimulator()

    def _run(
        self, part: cirq.FrozenCircuit, qubits: Qubits, state: Amplitudes | None
    ) -> Amplitudes:
        # qsim knows only the qubits that have a gate.
        circuit = cirq.Circuit.from_moments(cirq.I.on_each(qubits), *part)
        start = 0 if state is None else state.astype(np.complex64)
        _, final, _ = self._simulator.simulate_into_1d_array(circuit, None, qubits, start)
        return final.astype(np.complex128)
