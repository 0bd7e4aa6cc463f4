"""Hadamard tests on the state-vector simulators of Cirq and qsim."""

import cirq
import numpy as np
from numpy.typing import NDArray

from chem_qpe.circuits.evolution import Evolution
from chem_qpe.circuits.hadamard_test import Contents
from chem_qpe.errors import InputError
from chem_qpe.simulation.binomial import BinomialSampler, Seed

# The largest matrix gate that qsim takes.
QSIM_MATRIX_QUBITS = 6


class CirqSampler(BinomialSampler):
    """Takes the probability from `cirq.Simulator`, in double precision."""

    def _simulate(self, circuit: cirq.AbstractCircuit, contents: Contents) -> float:
        operations, qubits = strip_measurement(circuit)
        simulator = cirq.Simulator(dtype=np.complex128, split_untangled_states=False)
        result = simulator.simulate(cirq.Circuit(operations), qubit_order=qubits)
        return zero_probability(np.abs(result.final_state_vector) ** 2)


class QsimSampler(BinomialSampler):
    """Takes the probability from qsim.

    qsim has single precision only. Where it can, it gets the evolution as one matrix, made from
    the gates in double precision, so that rounding does not build up over the steps.
    """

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

    def _simulate(self, circuit: cirq.AbstractCircuit, contents: Contents) -> float:
        operations, qubits = strip_measurement(circuit)
        if len(qubits) <= QSIM_MATRIX_QUBITS:
            operations = [
                cirq.MatrixGate(cirq.unitary(operation), unitary_check=False).on(*qubits)
                if isinstance(operation.gate, Evolution)
                else operation
                for operation in operations
            ]
        result = self._simulator.simulate(cirq.Circuit(operations), qubit_order=qubits)
        return zero_probability(np.abs(result.final_state_vector) ** 2)


def strip_measurement(
    circuit: cirq.AbstractCircuit,
) -> tuple[list[cirq.Operation], tuple[cirq.Qid, ...]]:
    """Return the other operations of a Hadamard test, and its qubits with the control last."""
    *operations, _ = circuit.all_operations()
    return operations, max((operation.qubits for operation in operations), key=len)


def zero_probability(populations: NDArray[np.floating]) -> float:
    """Return the probability that the last qubit is 0, dividing out any drift of the norm."""
    zero, one = populations.reshape(-1, 2).sum(axis=0, dtype=np.float64)
    return float(zero / (zero + one))
