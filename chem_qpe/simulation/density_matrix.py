"""Hadamard tests with depolarising noise on their elementary gates."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import cirq
import numpy as np

from chem_qpe.circuits.dense import Amplitudes, Powers, apply_gates
from chem_qpe.circuits.evolution import Evolution
from chem_qpe.circuits.gates import Gate
from chem_qpe.circuits.hadamard_test import Contents
from chem_qpe.circuits.preparation import Preparation
from chem_qpe.circuits.trotter import ProductFormula
from chem_qpe.errors import InputError
from chem_qpe.simulation.binomial import BinomialSampler, Seed
from chem_qpe.simulation.state_vector import strip_measurement, zero_probability

# With the control. The superoperator of a step takes 16 MB on 5 qubits, and 4 GB on 7.
MAX_QUBITS = 5


class DensityMatrixSampler(BinomialSampler):
    """Takes the probability from `cirq.DensityMatrixSimulator`.

    Every elementary gate is followed by `cirq.depolarize(depolarizing)` on each of its qubits.
    """

    def __init__(self, seed: Seed = None, *, depolarizing: float = 0.0) -> None:
        super().__init__(seed)
        self._depolarizing = depolarizing

    def _simulate(self, circuit: cirq.AbstractCircuit, contents: Contents) -> float:
        operations, qubits = strip_measurement(circuit)
        if len(qubits) > MAX_QUBITS:
            raise InputError(
                f"the circuit has {len(qubits)} qubits, and the density-matrix backend holds "
                f"{MAX_QUBITS}. Use backend: sector, or a smaller active_space.",
                key="active_space",
            )
        simulator = cirq.DensityMatrixSimulator(dtype=np.complex128, split_untangled_states=False)
        result = simulator.simulate(cirq.Circuit(self._add_noise(operations)), qubit_order=qubits)
        return zero_probability(result.final_density_matrix.diagonal().real)

    def _add_noise(self, operations: Iterable[cirq.Operation]) -> Iterator[cirq.OP_TREE]:
        for operation in operations:
            if isinstance(operation.gate, Evolution):
                yield _NoisyEvolution(operation.gate, self._depolarizing).on(*operation.qubits)
            elif isinstance(operation.gate, Preparation):
                yield from self._add_noise(cirq.decompose_once(operation))
            else:
                yield operation, cirq.depolarize(self._depolarizing).on_each(operation.qubits)


@dataclass(frozen=True)
class _NoisyEvolution(cirq.Gate):
    """The channel of an evolution's noisy gates, with the whole cycles taken by matrix powers."""

    evolution: Evolution
    depolarizing: float

    def _num_qubits_(self) -> int:
        return self.evolution.num_qubits()

    def _apply_channel_(self, args: cirq.ApplyChannelArgs) -> Amplitudes:
        axes, size = args.left_axes + args.right_axes, self._num_qubits_()
        tensor = np.moveaxis(args.target_tensor, axes, range(2 * size))
        cycle = _noisy_cycle(self.evolution.formula, self.depolarizing)
        density = tensor.reshape(4**size, -1)
        density = _apply_noisy(self.evolution.opening_gates(), density, size, self.depolarizing)
        density = self.evolution.take_cycles(cycle, density)
        density = _apply_noisy(self.evolution.closing_gates(), density, size, self.depolarizing)
        tensor[...] = density.reshape(tensor.shape)
        return args.target_tensor


@lru_cache(maxsize=1)
def _noisy_cycle(formula: ProductFormula, depolarizing: float) -> Powers:
    """Return the superoperator of one whole cycle."""
    size = formula.hamiltonian.qubits + 1
    identity = np.eye(4**size, dtype=np.complex128)
    return Powers(_apply_noisy(formula.gates(formula.cycle), identity, size, depolarizing))


def _apply_noisy(
    gates: Iterable[Gate], densities: Amplitudes, size: int, depolarizing: float
) -> Amplitudes:
    """Apply noisy gates to density matrices, each flattened to a state of 2 × size qubits."""
    for gate in gates:
        conjugate = Gate(gate.name, tuple(qubit + size for qubit in gate.qubits), -gate.angle)
        densities = apply_gates([gate, conjugate], densities)
        for qubit in gate.qubits:
            _depolarise(densities.reshape(1 << qubit, 2, 1 << (size - 1), 2, -1), depolarizing)
    return densities


def _depolarise(density: Amplitudes, probability: float) -> None:
    """ρ ← (1 − 4p/3) ρ + (2p/3) tr(ρ) 1, for the qubit whose row and column are axes 1 and 3."""
    mixed = (density[:, 0, :, 0] + density[:, 1, :, 1]) * (2 * probability / 3)
    density *= 1 - 4 * probability / 3
    density[:, 0, :, 0] += mixed
    density[:, 1, :, 1] += mixed
