"""What the automatic active spaces, of natural orbitals and of AVAS, are chosen from.

Orbitals are mixed only with others of their occupation, so the Hartree-Fock determinant stays.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from pyscf import gto, scf

from chem_qpe.chemistry.active_space import Size
from chem_qpe.chemistry.integrals import check_orbital_count
from chem_qpe.chemistry.mean_field import Array, to_determinant
from chem_qpe.chemistry.molecules import degeneracy
from chem_qpe.chemistry.molecules.orbitals import Orbitals, diagonalize_by_irrep
from chem_qpe.chemistry.orbital_choice import excitations
from chem_qpe.chemistry.orbital_choice.chosen_space import ExpectedState
from chem_qpe.chemistry.orbital_choice.excitations import Excitation
from chem_qpe.chemistry.state_request import StatesSpec, read_requests
from chem_qpe.chemistry.symmetry import PointGroup

# A state that moves this many electrons outside the active space is not served by it.
LOST_ELECTRONS = 0.5  # Judged: half of a single excitation, which has a hole and a particle.


@dataclass(frozen=True, eq=False)
class MeanField:
    """The orbitals that an active space is chosen from, and what is known of them.

    Attributes:
        frozen: The orbitals that must stay doubly occupied.
        core: The orbitals of the atoms' noble-gas shells.
        partial: Marks the partly filled orbitals, which must be active.
        symmetric: The molecule with its point group, if there is one.
        names: The names of the irreps that label the orbitals.
    """

    solver: scf.hf.SCF
    orbitals: Orbitals
    frozen: list[int]
    core: list[int]
    partial: NDArray[np.bool_]
    symmetric: gto.Mole | None
    names: dict[int, str]

    @cached_property
    def operations(self) -> list[Array]:
        """The symmetry operations, as matrices over the orbitals, if some irreps are degenerate."""
        if self.symmetric is None:
            return []
        return degeneracy.represent_group(self.symmetric, self.orbitals.coefficients)

    def excite(
        self, states: StatesSpec | None, width: float = excitations.TIE_WIDTH
    ) -> list[Excitation]:
        """Give the CIS states near the wanted ones."""
        spin = int(np.sum(self.orbitals.occupations == 1)) + 1
        requests = read_requests(states, spin, self.group(self.orbitals.irreps))
        arguments = self.solver, self.orbitals, self.core, requests, self.names, width
        return list(excitations.excite_singly(*arguments))

    def group(self, irreps: NDArray[np.int_]) -> PointGroup | None:
        """Give the point group as orbitals of these irreps see it."""
        return PointGroup(self.names, np.diag(irreps).astype(float)) if self.names else None

    def diagonalize(self, matrix: Array, excluded: list[int]) -> tuple[Array, Array]:
        """Diagonalise a matrix among the full orbitals, and among the empty ones.

        The excluded and the partly filled orbitals stay as they are, with eigenvalues of zero.
        """
        values, rotation = np.zeros(len(matrix)), np.eye(len(matrix))
        for occupation in (2, 0):
            free = (self.orbitals.occupations == occupation) & ~self.partial
            free[excluded] = False
            block = np.ix_(free, free)
            values[free], rotation[block] = diagonalize_by_irrep(
                matrix[block], self.orbitals.irreps[free]
            )
        return values, rotation


def size_of(field: MeanField, active: list[int], label: str) -> Size:
    """Give the size of a space of these orbitals, if its integrals can be held."""
    size = Size(
        f"The active space of {label}",
        len(active),
        *map(len, to_determinant(field.orbitals.occupations[active])),
    )
    check_orbital_count(size.orbitals, size.label)
    return size


def list_expected(found: list[Excitation], inactive: Array) -> tuple[ExpectedState, ...]:
    """List the states that are surely wanted, and mark those that need the inactive orbitals."""
    return tuple(
        state._replace(
            outside=np.abs((inactive * (change @ inactive)).sum(axis=0)).sum() > LOST_ELECTRONS
        )
        for state, change, weight in found
        if weight > 0.9
    )
