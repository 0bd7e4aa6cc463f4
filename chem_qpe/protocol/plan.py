"""All that is decided before the first circuit runs. No exact energy enters it."""

import math
from dataclasses import dataclass
from functools import cached_property

from chem_qpe.chemistry.space import ActiveSpace, Reference
from chem_qpe.circuits.hadamard_test import HadamardTest
from chem_qpe.circuits.hamiltonian import (
    Couplings,
    QubitHamiltonian,
    couplings,
    qubit_hamiltonian,
)
from chem_qpe.jobs.settings import Settings
from chem_qpe.protocol.cost import Circuit
from chem_qpe.protocol.steps import Steps, choose_steps

# The window is widened by this many hartree and this many accuracies, which leaves room for the
# trial step's bias, and gives a reference that is an eigenstate a window at all.
WINDOW_MARGIN = 0.05
WINDOW_MARGIN_ACCURACIES = 20


@dataclass(frozen=True)
class Plan:
    """The circuits' ingredients, and the window and steps that follow from them."""

    space: ActiveSpace
    reference: Reference
    settings: Settings

    @cached_property
    def hamiltonian(self) -> QubitHamiltonian:
        """H on qubits."""
        return qubit_hamiltonian(self.space, self.settings.mapping)

    @cached_property
    def couplings(self) -> Couplings:
        """H applied once to the reference."""
        return couplings(self.hamiltonian, self.reference)

    @cached_property
    def window(self) -> tuple[float, float]:
        """The energies that a line of overlap A ≥ min_overlap can have: ⟨H⟩ ± σ/√A."""
        reach = math.sqrt(self.couplings.variance / self.settings.min_overlap)
        reach += WINDOW_MARGIN + WINDOW_MARGIN_ACCURACIES * self.settings.accuracy
        return self.couplings.mean - reach, self.couplings.mean + reach

    def steps(self, longest: float = math.inf) -> Steps:
        """Give the user's step, or choose steps with the main one no longer than `longest`."""
        trotter, (low, high) = self.settings.trotter, self.window
        if trotter.step != "auto":
            return Steps(trotter.step)
        return choose_steps(
            self.couplings,
            order=trotter.order,
            accuracy=self.settings.accuracy,
            width=high - low,
            longest=longest,
        )

    def test(self, step: float) -> HadamardTest:
        """Give the circuits at one Trotter step."""
        return HadamardTest(self.hamiltonian, self.reference, self.settings.trotter.order, step)

    def describe_circuit(self, step: float) -> Circuit:
        """Give the size of the circuits at one Trotter step."""
        gates = self.test(step).gates_per_step
        return Circuit(
            qubits=self.hamiltonian.qubits,
            pauli_strings=self.hamiltonian.strings,
            step=step,
            two_qubit_gates_per_step=gates.two_qubit,
            rotations_per_step=gates.rotations,
        )
