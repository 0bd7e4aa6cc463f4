"""From a job to its problem: one reference, or the start states of the wanted states."""

from collections.abc import Sequence
from dataclasses import replace

from chem_qpe.chemistry import state_request
from chem_qpe.chemistry.active_space import Size, SizeCheck
from chem_qpe.chemistry.integrals import split_electrons
from chem_qpe.chemistry.mean_field import (
    find_occupations,
    to_determinant,
    to_occupations,
    warn_of_poor_orbitals,
)
from chem_qpe.chemistry.molecules.degeneracy import warn_of_splitting
from chem_qpe.chemistry.orbital_choice import starting_orbitals
from chem_qpe.chemistry.orbital_choice.chosen_space import ChosenSpace
from chem_qpe.chemistry.start_states.determinant_list import DeterminantList
from chem_qpe.chemistry.start_states.determinants import MAX_MASK_ORBITALS
from chem_qpe.chemistry.start_states.given_states import GivenState
from chem_qpe.chemistry.start_states.reference_key import build_reference
from chem_qpe.chemistry.start_states.roots import CIRoot, find_roots, sort_roots
from chem_qpe.chemistry.state_request import StateRequest
from chem_qpe.errors import InputError
from chem_qpe.jobs.job import Job
from chem_qpe.jobs.settings import Settings
from chem_qpe.qpe.counts import CircuitKey, has_integrals
from chem_qpe.qpe.problem import NEGLIGIBLE_SHARE, Problem
from chem_qpe.qpe.selection import check_wanted, read_selection, space_of
from chem_qpe.threads import one_thread

# A point group names the states if the integrals that it forbids are below this share of the
# accuracy, where they cannot move an error bar.
FORBIDDEN_SHARE = 0.02
# An object that targets one state is served by Hartree-Fock if that holds this much of it.
SERVING_OVERLAP = 0.1  # Empirical: benchmarks.random_states

_FROM_DMRG = (
    "The start states are matrix product states in localized orbitals, from {}. Its classical "
    "energies enter no estimate."
)


def pose(job: Job, check: SizeCheck, keys: Sequence[CircuitKey] = ()) -> Problem:
    """Work out the problem of a job, or of one point of a scan, whose record has these keys."""
    if job.is_scan:
        raise InputError(
            "this job is a scan, and one geometry is needed here. Put a number in place of "
            "each placeholder, and remove scan.",
            key="scan",
        )
    settings = job.settings
    selection = replace(read_selection(settings), in_scan=bool(job.parameters), frame=job.frame)
    chosen = space_of(job.space or job.system, settings, check, selection)
    if settings.states or settings.reference:
        chosen = replace(chosen, requests=())
    space = chosen.space
    requests = state_request.read_requests(settings.states, space.multiplicity) or chosen.requests
    if settings.spectrum and not requests:
        requests = state_request.read_requests(1, space.multiplicity)
    check_wanted(Size(job.name, space.orbitals, *map(len, space.hartree_fock)), requests, check)
    with one_thread():
        count, kept = sum(request.count for request in requests), space.molecular_orbitals
        split = warn_of_splitting(kept) if kept and count > 1 else ()
        checked = starting_orbitals.check_group(space, FORBIDDEN_SHARE * settings.accuracy)
        chosen = replace(chosen, space=checked, warnings=chosen.warnings + split)
        if space.orbitals > MAX_MASK_ORBITALS:
            return _pose_determinants(chosen, settings, requests)
        if not (settings.states or settings.spectrum) and count <= 1:
            problem = _pose_reference(chosen, settings, keys)
            if not requests or _serves_request(problem):
                return problem
        return _pose_states(chosen, settings, requests, keys)


def _pose_reference(chosen: ChosenSpace, settings: Settings, keys: Sequence[CircuitKey]) -> Problem:
    """Pose a job with one reference. Orbitals that the user's reference names are kept."""
    spec = settings.reference or "hartree-fock"
    if isinstance(spec, GivenState):
        from chem_qpe.qpe.references import build_given  # Cirq loads only for a sound molecule.

        reference, notes = build_given(chosen.space, spec)
        return Problem(replace(chosen, warnings=chosen.warnings + notes), settings, reference)
    if settings.uses_block2:
        lowest = _pose_states(
            chosen, settings, (StateRequest(1, (chosen.space.multiplicity,)),), keys
        )
        return replace(lowest, reference=lowest.roots[0].reference, requests=(), roots=())
    if isinstance(spec, str):
        chosen = starting_orbitals.choose_start(
            chosen, NEGLIGIBLE_SHARE * settings.accuracy, from_ci=False
        )
    space = chosen.space
    if not chosen.scf_orbitals:
        occupations = to_occupations(space.hartree_fock, space.orbitals)
        poor = warn_of_poor_orbitals(space.one_body, space.two_body, occupations)
        chosen = replace(chosen, warnings=chosen.warnings + poor)
    return Problem(chosen, settings, build_reference(space, spec))


def _pose_determinants(
    chosen: ChosenSpace, settings: Settings, requests: tuple[StateRequest, ...]
) -> Problem:
    """Pose a job too large for the selected CI, with one determinant for each wanted spin."""
    several = any(request.count > 1 or request.irrep for request in requests)
    if (
        several
        or settings.spectrum
        or state_request.list_irreps(settings.states)
        or settings.reference not in (None, "hartree-fock")
    ):
        raise InputError(
            f"above {MAX_MASK_ORBITALS} orbitals, the reference is the lowest determinant of its "
            "spin. Ask for one state of each spin, without irreps, reference or spectrum, or use a "
            "smaller active_space. assume_overlap gives the cost from a better reference.",
            key="states"
            if settings.states
            else "reference"
            if settings.reference
            else "active_space",
        )
    problem = _pose_reference(chosen, settings, ())
    space, roots = problem.space, []
    for index, request in enumerate(requests):
        multiplicity, determinant = request.multiplicities[0], space.hartree_fock
        if multiplicity != space.multiplicity:
            electrons = split_electrons(space.electrons, multiplicity, space.orbitals)
            determinant = to_determinant(
                find_occupations(space.one_body, space.two_body, *electrons)
            )
        reference = DeterminantList(space.orbitals, (determinant,))
        energy = reference.find_moments(space).mean
        roots.append(
            CIRoot((multiplicity, 0), 0, energy, 0.0, reference, 0.0, False, frozenset([index]))
        )
    return (
        replace(problem, reference=None, requests=requests, roots=tuple(sort_roots(roots)))
        if roots
        else problem
    )


def _serves_request(problem: Problem) -> bool:
    space, negligible = problem.space, NEGLIGIBLE_SHARE * problem.settings.accuracy
    roots = find_roots(space, problem.chosen.requests, negligible)
    return starting_orbitals.share_of_lowest(space, roots) >= SERVING_OVERLAP


def _pose_states(
    chosen: ChosenSpace,
    settings: Settings,
    requests: tuple[StateRequest, ...],
    keys: Sequence[CircuitKey],
) -> Problem:
    """Take the roots from DMRG if a record or the job says so, or if those of the CI are poor."""
    from chem_qpe.qpe import dmrg_start  # Cirq loads only for a sound molecule.

    by_irrep = state_request.list_irreps(settings.states)
    if settings.uses_block2 and (by_irrep or chosen.space.orbitals < 2):
        raise InputError(
            "reference: dmrg needs two orbitals or more, and works in localized ones, which have "
            "no irreps. Remove it, or give states as counts alone.",
            key="reference",
        )
    start = None if by_irrep else dmrg_start.recall_start(chosen.space, requests, settings, keys)
    if not start:
        problem = _pose_selected_ci(chosen, settings, requests)
        if not _has_counts(problem, keys):
            start = dmrg_start.improve_start(
                chosen.space, problem.roots, problem.requests, settings, keys
            )
    if start:
        notes = (
            *chosen.warnings,
            _FROM_DMRG.format("DMRG with block2" if settings.uses_block2 else "a small DMRG"),
        )
        chosen = replace(chosen, space=start.space, warnings=notes, refitted=True)
        problem = Problem(chosen, settings, None, requests, tuple(start.roots), start.stored)
    for index, request in enumerate(problem.requests):
        if (found := sum(index in root.requests for root in problem.roots)) < request.count:
            raise InputError(
                f"the job asks for {request}, and only {found} can be found in this active space. "
                "Ask for fewer.",
                key="states",
            )
    return problem


def _has_counts(problem: Problem, keys: Sequence[CircuitKey]) -> bool:
    """Tell whether a record has counts of a reference that would serve the lowest root."""
    from chem_qpe.qpe.references import REUSED_OVERLAP, recall_reference

    own = (key for key in keys if has_integrals(key, problem.space, problem.settings.accuracy))
    recorded = filter(None, (recall_reference(problem.space, key.reference) for key in own))
    return any(
        other.overlap(root.reference) ** 2 > REUSED_OVERLAP
        for other in recorded
        for root in problem.roots[:1]
    )


def _pose_selected_ci(
    chosen: ChosenSpace, settings: Settings, requests: tuple[StateRequest, ...]
) -> Problem:
    negligible = NEGLIGIBLE_SHARE * settings.accuracy
    chosen = starting_orbitals.choose_start(chosen, negligible, from_ci=True)
    space = chosen.space
    if not any(request.irrep for request in requests):  # An irrep labels the orbitals as they are.
        space = starting_orbitals.separate_irreps(space)
    if settings.states:
        pure = space.group and space.group.labels is not None
        names = space.group.names.values() if space.group and pure else ()
        state_request.check_irreps(settings.states, names, "these orbitals break the molecule's")
        requests = state_request.read_requests(settings.states, space.multiplicity, space.group)
    roots = find_roots(space, requests, negligible)
    return Problem(
        replace(chosen, space=space, refitted=True), settings, None, requests, tuple(roots)
    )
