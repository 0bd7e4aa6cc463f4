"""The active space that a job's settings choose, checked against the limits on its size."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

from chem_qpe.chemistry import state_request
from chem_qpe.chemistry.active_space import Size, SizeCheck
from chem_qpe.chemistry.orbital_choice.casscf import check_classical_size
from chem_qpe.chemistry.orbital_choice.chosen_space import ChosenSpace
from chem_qpe.chemistry.orbital_choice.orbital_selection import Selection, refuse_without_molecule
from chem_qpe.chemistry.start_states.given_states import GivenState
from chem_qpe.chemistry.state_request import StateRequest
from chem_qpe.inputs.systems import active_space_of
from chem_qpe.jobs.settings import Settings


def space_of(
    system: Any,
    settings: Settings,
    check: SizeCheck,
    selection: Selection | None = None,
    **counts: Any,
) -> ChosenSpace:
    """Work out the active space that the settings choose in any supported system."""
    selection = selection or read_selection(settings)
    classical = ["active_space.optimize"] * selection.optimize + ["correction"] * bool(
        settings.correction
    )

    def check_with_settings(size: Size) -> None:
        requests = state_request.read_requests(settings.states, size.alpha - size.beta + 1)
        for key in classical:
            check_classical_size(size, key)
        check_wanted(size, requests, check)

    if isinstance(count := selection.automatic, int):  # Its electrons are not known yet.
        for key in classical:
            check_classical_size(Size("The active space", count, 0, 0), key)
    chosen = active_space_of(system, selection, check_with_settings, **counts)
    for key in ("correction", "spectrum"):
        if getattr(settings, key) and chosen.space.molecular_orbitals is None:
            refuse_without_molecule(key, "this system")
    return chosen


def read_selection(settings: Settings) -> Selection:
    """Give the settings that choose the orbitals."""
    relativistic = settings.relativistic is not None
    selection = Selection(settings.frozen_core, states=settings.states, relativistic=relativistic)
    selection = replace(selection, as_given=isinstance(settings.reference, GivenState))
    if (chosen := settings.active_space) is None:
        return selection
    selection = replace(selection, optimize=chosen.optimize)
    if chosen.electrons and chosen.orbitals:
        return replace(selection, active_space=(chosen.electrons, chosen.orbitals))
    return replace(selection, automatic=chosen.atomic or cast(int, chosen.orbitals))


def check_wanted(size: Size, requests: Sequence[StateRequest], check: SizeCheck) -> None:
    """Check that the space holds the wanted states, and the sampler the space at their spins."""
    electrons = size.alpha + size.beta
    check(size)
    if requests:
        state_request.check_requests(requests, size.orbitals, electrons)
    for request in requests:
        beta = (electrons - request.multiplicities[0] + 1) // 2
        check(size._replace(alpha=electrons - beta, beta=beta))
