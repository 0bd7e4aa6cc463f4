"""Gates for one second-order step of evolution time, against the textbook circuit.

    python -m benchmarks.gate_counts

The textbook circuit gives each Pauli string of OpenFermion's Jordan-Wigner Hamiltonian its own
CNOT ladder and a controlled rotation, forwards and then backwards.
"""

from typing import get_args

import openfermion
from openfermion.chem.molecular_data import spinorb_from_spatial

from benchmarks.molecules import build_space
from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.start_states.determinant_list import DeterminantList
from chem_qpe.circuits.formulas.trotter_suzuki import make_formula
from chem_qpe.circuits.hadamard_test import HadamardTest
from chem_qpe.circuits.hamiltonian import qubit_hamiltonian
from chem_qpe.circuits.mapping import Mapping

MOLECULES = ("H2", "H4", "LiH", "water")


def count_textbook_gates(space: ActiveSpace) -> tuple[int, int]:
    """Return the CNOTs and rotations of the textbook step.

    A string on w qubits takes 2(w − 1) CNOTs for its ladder, and its controlled rotation takes two
    CNOTs and two rotations.
    """
    one_body, two_body = spinorb_from_spatial(space.one_body, space.two_body.transpose(0, 2, 3, 1))
    operator = openfermion.jordan_wigner(openfermion.InteractionOperator(0, one_body, two_body / 2))
    widths = [len(string) for string in operator.terms if string]
    return 2 * sum(2 * width for width in widths), 2 * 2 * len(widths)


def main() -> None:
    """Print the table, in Markdown."""
    print("| molecule | mapping | CNOTs | textbook | ratio | rotations | textbook | ratio |")
    print("| --- " * 8 + "|")
    for name in MOLECULES:
        space = build_space(name)
        reference = DeterminantList(space.orbitals, (space.hartree_fock,))
        cnots, rotations = count_textbook_gates(space)
        for mapping in get_args(Mapping):
            formula = make_formula(qubit_hamiltonian(space, mapping), order=2, step=0.1)
            test = HadamardTest(formula, reference)
            ours = test.gates_per_step
            print(
                f"| {name} | {mapping} "
                f"| {ours.two_qubit:,} | {cnots:,} | {cnots / ours.two_qubit:.1f} "
                f"| {ours.rotations:,} | {rotations:,} | {rotations / ours.rotations:.1f} |"
            )


if __name__ == "__main__":
    main()
