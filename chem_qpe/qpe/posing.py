"""From a job to the problem that its circuits solve. This needs PySCF, and not yet Cirq."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from chem_qpe.chemistry.active_space import ActiveSpace, Size, SizeCheck
from chem_qpe.chemistry.mean_field import to_occupations, warn_of_poor_orbitals
from chem_qpe.chemistry.references import build_reference
from chem_qpe.chemistry.selected_ci.roots import screen
from chem_qpe.chemistry.starting_orbitals import (
    check_group,
    choose_start,
    separate_irreps,
    share_of_lowest,
)
from chem_qpe.chemistry.state_request import Want, check_wants, list_multiplicities, read_wants
from chem_qpe.errors import InputError
from chem_qpe.inputs.systems import active_space_of
from chem_qpe.jobs.job import Job
from chem_qpe.jobs.settings import Settings
from chem_qpe.qpe.problem import Problem

# As shares of the accuracy: the integrals that do not join two sectors of the screen, and those
# that a point group may forbid and still name the states.
NEGLIGIBLE_SHARE = 1e-3
FORBIDDEN_SHARE = 0.02
# An object that targets one state is served by Hartree-Fock if that holds this much of it.
SERVING_OVERLAP = 0.1
# Lower states are looked for up to this far above the highest multiplicity in hand.
FURTHER_SPINS = 6


def pose(job: Job, check: SizeCheck) -> Problem:
    """Work out the problem of a job, or of one point of a scan."""
    if job.is_scan:
        raise InputError(
            "this job is a scan, and one geometry is needed here. Put a number in place of "
            "each placeholder, and remove scan.",
            key="scan",
        )
    settings, space = job.settings, space_of(job.system, job.settings, check)
    if settings.states or settings.reference:
        space = replace(space, target=())
    wants = read_wants(settings.states, space.multiplicity) or space.target
    _check_all(Size(job.name, space.orbitals, *map(len, space.hartree_fock)), wants, check)
    # Threaded sums round differently from run to run, which a seeded result must not see.
    with threadpool_limits(limits=1):
        space = check_group(space, FORBIDDEN_SHARE * settings.accuracy)
        if not settings.states and sum(want.count for want in wants) <= 1:
            problem = _pose_reference(space, settings)
            if not wants or _serves_target(problem.space, settings):
                return problem
        return _pose_states(space, settings, wants)


def find_floors(problem: Problem) -> dict[int, float]:
    """Give, for each spin that no want covers, an energy that its lowest state is likely under."""
    space, settings = problem.space, problem.settings
    if settings.reference not in (None, "hartree-fock"):
        return {}
    asked = {m for want in problem.wants for m in want.multiplicities}
    highest = max([space.multiplicity, *(want.multiplicities[0] for want in problem.wants)])
    possible = list_multiplicities(space.orbitals, space.electrons)
    spins = tuple(m for m in possible if m <= highest + FURTHER_SPINS and m not in asked)
    floors: dict[int, float] = {}
    with threadpool_limits(limits=1):
        for guess in screen(space, [Want(1, spins)], NEGLIGIBLE_SHARE * settings.accuracy):
            floors.setdefault(guess.multiplicity, guess.energy + guess.correction / 2)
    return floors


def space_of(system: Any, settings: Settings, check: SizeCheck, **counts: Any) -> ActiveSpace:
    """Work out the active space that the settings choose in any supported system."""

    def check_with_states(size: Size) -> None:
        _check_all(size, read_wants(settings.states, size.alpha - size.beta + 1), check)

    if (chosen := settings.active_space) is None:
        choice: dict[str, Any] = {}
    elif chosen.electrons:
        choice = {"active_space": (chosen.electrons, chosen.orbitals)}
    else:
        choice = {"automatic": chosen.atomic or chosen.orbitals}
    choice |= {"frozen_core": settings.frozen_core, "states": settings.states}
    return active_space_of(system, check=check_with_states, **choice, **counts)


def _check_all(size: Size, wants: Sequence[Want], check: SizeCheck) -> None:
    """Check that the space holds the wanted states, and the sampler the space at their spins."""
    electrons = size.alpha + size.beta
    check(size)
    if wants:
        check_wants(wants, size.orbitals, electrons)
    for want in wants:
        beta = (electrons - want.multiplicities[0] + 1) // 2
        check(size._replace(alpha=electrons - beta, beta=beta))


def _pose_reference(space: ActiveSpace, settings: Settings) -> Problem:
    """A user who names orbitals or determinants keeps the orbitals that they refer to."""
    spec = settings.reference or "hartree-fock"
    if isinstance(spec, str):
        space = choose_start(space, NEGLIGIBLE_SHARE * settings.accuracy, screened=False)
    if not space.scf_orbitals:
        occupations = to_occupations(space.hartree_fock, space.orbitals)
        poor = warn_of_poor_orbitals(space.one_body, space.two_body, occupations)
        space = replace(space, warnings=space.warnings + poor)
    return Problem(space, settings, build_reference(space, spec))


def _serves_target(space: ActiveSpace, settings: Settings) -> bool:
    guesses = screen(space, space.target, NEGLIGIBLE_SHARE * settings.accuracy)
    return share_of_lowest(space, guesses) >= SERVING_OVERLAP


def _pose_states(space: ActiveSpace, settings: Settings, wants: tuple[Want, ...]) -> Problem:
    negligible = NEGLIGIBLE_SHARE * settings.accuracy
    space = choose_start(space, negligible, screened=True)
    if not any(want.species for want in wants):  # A species labels the orbitals as they are.
        space = separate_irreps(space)
    guesses = screen(space, wants, negligible)
    for index, want in enumerate(wants):
        if (found := sum(index in guess.wants for guess in guesses)) < want.count:
            raise InputError(
                f"the job asks for {want}, and only {found} can be found in this active space. "
                "Ask for fewer.",
                key="states",
            )
    return Problem(replace(space, refitted=True), settings, None, wants, tuple(guesses))
