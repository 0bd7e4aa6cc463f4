"""The classical pass over a scan, which gives its points one frame of axes and one active space.

It comes before the points are handed out, so their results do not depend on the workers.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from pyscf import gto

from chem_qpe.chemistry.active_space import ActiveSpace, SizeCheck
from chem_qpe.chemistry.mean_field import hartree_fock_energy
from chem_qpe.chemistry.molecules.mole import build_mole
from chem_qpe.chemistry.molecules.molecule import Molecule
from chem_qpe.chemistry.molecules.point_group import share_frame
from chem_qpe.chemistry.molecules.relativity import build_hcore
from chem_qpe.chemistry.molecules.scf import make_solver
from chem_qpe.chemistry.orbital_choice.chosen_space import ChosenSpace
from chem_qpe.chemistry.orbital_choice.following import has_followed
from chem_qpe.chemistry.orbital_choice.space_builder import check_mole
from chem_qpe.chemistry.start_states.roots import find_roots
from chem_qpe.chemistry.state_request import StateRequest, count_requested
from chem_qpe.errors import InputError
from chem_qpe.jobs.job import Job
from chem_qpe.qpe.progress import Progress, Reporter
from chem_qpe.qpe.selection import read_selection, space_of
from chem_qpe.results import describe_point
from chem_qpe.threads import one_thread

# In hartree: Hartree-Fock energies this close count as equal, so that rounding decides nothing.
_SAME_SOLUTION = 1e-4
# What one point may raise, without the others being at fault.
_FAULTS = (InputError, np.linalg.LinAlgError)

_NO_FRAME = (
    "No point's symmetry holds at all the others, so each point has its own axes, and a label may "
    "change its meaning along the scan."
)


def prepare_points(points: list[Job], check: SizeCheck, reporter: Reporter | None) -> list[Job]:
    """Give the points their frames, and their spaces if the job follows one.

    A point that cannot be built is left as it is, to report that in its own run.
    """
    system, settings = points[0].system, points[0].settings
    follows = settings.active_space is not None and settings.active_space.follow
    if (
        len(points) < 2
        or not isinstance(system, Molecule)
        or not (follows or len(system.atoms) > 2)
    ):
        return points
    with one_thread():
        moles = dict(_build_moles(points))
        if not moles:
            return points
        frames = share_frame(list(moles.values()))
        points = list(points)
        for place, index in enumerate(moles):
            notes = () if frames else (_NO_FRAME,)
            points[index] = replace(
                points[index], frame=(frames and frames[place]) or None, notes=notes
            )
        if not follows:
            return points
        try:
            check_mole(next(iter(moles.values())), system.label, read_selection(settings), check)
        except InputError:  # A fault of the whole job, which each point reports.
            return points
        for done, (index, point) in enumerate(_follow(points, moles, check), start=1):
            points[index] = point
            if reporter:
                reporter(Progress(f"orbitals of {done} of {len(moles)} points", 0.0))
    return points


def _build_moles(points: list[Job]) -> Iterator[tuple[int, gto.Mole]]:
    """Yield the sound points by their parameters, so that their order in the job plays no part."""
    for index, point in sorted(
        enumerate(points), key=lambda entry: sorted(entry[1].parameters.items())
    ):
        assert isinstance(point.system, Molecule)
        with suppress(InputError):
            yield index, build_mole(point.system)[0]


def _follow(
    points: list[Job], moles: dict[int, gto.Mole], check: SizeCheck
) -> Iterator[tuple[int, Job]]:
    """Choose the space where Hartree-Fock is lowest, and carry it to each nearest point in turn."""
    settings = points[0].settings
    selection = replace(read_selection(settings), in_scan=True)
    energies = {index: _run_scf(mole, selection.relativistic) for index, mole in moles.items()}

    def build(index: int, previous: ActiveSpace | None, *, fresh: bool = False) -> ChosenSpace:
        chosen = replace(selection, frame=points[index].frame, previous=previous, fresh_scf=fresh)
        return space_of(points[index].system, settings, check, chosen)

    def step(index: int, previous: ActiveSpace) -> ChosenSpace:
        """Where another configuration has become lower, keep the orbitals with the lower state."""
        carried = build(index, previous)
        energy = hartree_fock_energy(carried.space)
        if selection.optimize or energy < energies[index] + _SAME_SOLUTION:
            return carried
        fresh = build(index, previous, fresh=True)
        followed = has_followed(previous, fresh.space)
        return min(carried, fresh, key=_estimate) if followed else carried

    def begin(index: int) -> ChosenSpace:
        first = build(index, None)
        excited = count_requested(selection.states) > 1
        if isinstance(selection.automatic, int) and excited and not selection.optimize:
            # Its natural orbitals must be of the kind that the others get.
            return replace(first, space=build(index, first.space).space)
        return first

    for anchor in sorted(energies, key=lambda index: round(energies[index] / _SAME_SOLUTION)):
        with suppress(*_FAULTS):
            first = begin(anchor)
            break
    else:
        return
    yield anchor, replace(points[anchor], space=first)

    spaces = {anchor: first.space}
    for index, neighbour in _list_steps(moles, anchor):
        point, spaces[index] = points[index], spaces[neighbour]
        try:
            chosen = step(index, spaces[neighbour])
        except _FAULTS as error:
            cause = f"this point chooses its own orbitals, after an error ({error})"
        else:
            point, cause = replace(point, space=chosen.noting(first.selection_notes)), ""
            if not chosen.failure:
                spaces[index] = chosen.space
                if not has_followed(spaces[neighbour], chosen.space):
                    cause = "another orbital has entered it"
        place = describe_point(points[neighbour].parameters)
        note = (
            f"The active space could not be followed from {place}: {cause}, so the curve may jump "
            "here. Add points between, or change active_space."
        )
        yield index, replace(point, notes=(*point.notes, note)) if cause else point


def _run_scf(mole: gto.Mole, relativistic: bool) -> float:
    """Give the Hartree-Fock energy, or 0, which is above any, where the SCF breaks down."""
    with suppress(*_FAULTS):
        solver = make_solver(mole, build_hcore(mole, relativistic))
        return float(solver.run(conv_tol=_SAME_SOLUTION / 100).e_tot)
    return 0.0


def _estimate(chosen: ChosenSpace) -> float:
    space = chosen.space
    roots = find_roots(space, [StateRequest(1, (space.multiplicity,))], _SAME_SOLUTION / 100)
    return roots[0].corrected_energy


def _list_steps(moles: dict[int, gto.Mole], anchor: int) -> Iterator[tuple[int, int]]:
    """Yield each other point with its nearest among those before it (Prim's spanning tree)."""
    indices = list(moles)
    shapes = np.array([gto.inter_distance(mole).ravel() for mole in moles.values()])
    distances, nearest = np.full(len(indices), np.inf), np.zeros(len(indices), dtype=int)
    latest, waiting = indices.index(anchor), np.ones(len(indices), dtype=bool)
    for _ in indices[1:]:
        waiting[latest] = False
        gaps = np.linalg.norm(shapes - shapes[latest], axis=1).round(9)
        nearest[gaps < distances], distances = latest, np.minimum(gaps, distances)
        latest = int(np.where(waiting, distances, np.inf).argmin())
        yield indices[latest], indices[nearest[latest]]
