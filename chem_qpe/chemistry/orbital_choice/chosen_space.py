"""An active space, with what was learnt while its orbitals were chosen."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.state_request import StateRequest

# In hartree: how closely our Hamiltonian must give back the energy that its source reports.
_ENERGY_AGREEMENT = 1e-6


class ExpectedState(NamedTuple):
    """A state that a cheap method, over more orbitals than the active ones, finds to be wanted.

    Attributes:
        height: The state's energy above that method's lowest state of its spin.
        outside: Whether it moves an electron into or out of the active space.
    """

    method: str
    multiplicity: int
    symmetry: str | None
    height: float
    outside: bool = False


@dataclass(frozen=True, eq=False)
class ChosenSpace:
    """A Hamiltonian, and how it came about.

    Attributes:
        warnings: What the user should know about the choice of orbitals.
        selection_notes: The warnings that say which space was chosen automatically.
        requests: The states that the object or file was set up to find.
        expected: The states that the list should have, to check it against.
        failure: Why these orbitals cannot support a converged run, if they cannot.
        scf_orbitals: Whether an SCF gave these orbitals and their occupation.
        refitted: Whether the orbitals or the determinant are no longer those that were read.
    """

    space: ActiveSpace
    warnings: tuple[str, ...] = ()
    selection_notes: tuple[str, ...] = ()
    requests: tuple[StateRequest, ...] = ()
    expected: tuple[ExpectedState, ...] = ()
    failure: str | None = None
    scf_orbitals: bool = False
    refitted: bool = False

    def noting(self, notes: tuple[str, ...]) -> "ChosenSpace":
        """Give the space with these warnings ahead of its own."""
        return replace(self, warnings=notes + self.warnings)


def warn_of_energy(
    ours: float, reported: float | None, source: str, tolerance: float = _ENERGY_AGREEMENT
) -> tuple[str, ...]:
    """Warn if a calculation's own state has another energy under the Hamiltonian that we read."""
    if not reported or abs(ours - reported) <= tolerance:
        return ()
    return (
        f"The {source} reported {reported:.6f} Ha, and its state has {ours:.6f} Ha under the "
        "Hamiltonian that is used. Either it was changed after its run, or its energy holds a "
        "term that is not in its integrals, and that term is left out.",
    )
