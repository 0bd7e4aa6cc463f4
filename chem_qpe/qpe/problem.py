"""What is to be solved for one molecule: its integrals, and a reference or the wanted states."""

import math
from dataclasses import dataclass
from functools import cached_property

from chem_qpe.chemistry import state_request
from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.orbital_choice.chosen_space import ChosenSpace
from chem_qpe.chemistry.start_states.broken_symmetry import bound_spins
from chem_qpe.chemistry.start_states.reference import Reference
from chem_qpe.chemistry.start_states.roots import CIRoot, find_roots
from chem_qpe.chemistry.state_request import StateRequest
from chem_qpe.jobs.settings import Settings
from chem_qpe.qpe.counts import StoredStart
from chem_qpe.results import BRIGHT_STATES
from chem_qpe.threads import one_thread

# Integrals below this share of the accuracy do not join two sectors of the selected CI.
NEGLIGIBLE_SHARE = 1e-3
# Lower states are looked for up to this far above the highest multiplicity in hand.
FURTHER_SPINS = 6  # Empirical: benchmarks.random_states


@dataclass(frozen=True)
class Problem:
    """One molecule's integrals, and either a reference or the states that are wanted.

    Attributes:
        roots: The CI roots that could serve the requests, by rising corrected energy.
        start: What DMRG gave, if the orbitals and the start states come from it.
    """

    chosen: ChosenSpace
    settings: Settings
    reference: Reference | None
    requests: tuple[StateRequest, ...] = ()
    roots: tuple[CIRoot, ...] = ()
    start: StoredStart | None = None

    @property
    def space(self) -> ActiveSpace:
        """The Hamiltonian."""
        return self.chosen.space

    @property
    def wanted(self) -> str | None:
        """The wanted states, in words."""
        if self.seeks_bright:
            return BRIGHT_STATES
        return " and ".join(map(str, self.requests)) or None

    @cached_property
    def ground_bound(self) -> float:
        """An energy that the lowest state lies under, or infinity if the job does not seek that."""
        if not self.settings.seeks_lowest or any(request.irrep for request in self.requests):
            return math.inf
        with one_thread():
            return min(bound_spins(self.space).values())

    @property
    def seeks_bright(self) -> bool:
        """Whether the excited states are those that absorb, and not a list that was asked for."""
        return (
            self.settings.spectrum
            and not self.settings.states
            and sum(r.count for r in self.requests) == 1
        )


def find_other_spins(problem: Problem, below: float) -> dict[int, float]:
    """Give, for each spin that no request covers, an energy likely above its lowest state.

    It is rough where it lies far above the energy `below`.
    """
    space, settings = problem.space, problem.settings
    if not settings.seeks_lowest:
        return {}
    asked = {m for request in problem.requests for m in request.multiplicities}
    highest = max([space.multiplicity, *(each.multiplicities[0] for each in problem.requests)])
    possible = state_request.list_multiplicities(space.orbitals, space.electrons)
    spins = tuple(m for m in possible if m <= highest + FURTHER_SPINS and m not in asked)
    lowest: dict[int, float] = {}
    with one_thread():
        if problem.start:
            from chem_qpe.qpe.dmrg_start import bound_other_spins

            asked = asked or {space.multiplicity}
            near = [m for m in spins if m not in asked and {m - 2, m + 2} & asked]
            return bound_other_spins(space, near)
        negligible = NEGLIGIBLE_SHARE * settings.accuracy
        for root in find_roots(space, [StateRequest(1, spins)], negligible, below):
            lowest.setdefault(root.multiplicity, root.energy + root.correction / 2)
    return lowest
