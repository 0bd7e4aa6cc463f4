"""Start states from DMRG in localized orbitals: when they are taken, and how large they are."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.orbital_choice.localization import localize
from chem_qpe.chemistry.orbital_choice.starting_orbitals import rotate
from chem_qpe.chemistry.start_states.broken_symmetry import (
    FAR_ABOVE,
    bound_spins,
    guess_occupations,
)
from chem_qpe.chemistry.start_states.matrix_product.block2_dmrg import load_block2, run_block2
from chem_qpe.chemistry.start_states.matrix_product.densities import find_densities
from chem_qpe.chemistry.start_states.matrix_product.dmrg import Solution, run_dmrg
from chem_qpe.chemistry.start_states.matrix_product.multiplets import expand
from chem_qpe.chemistry.start_states.matrix_product.operator import build_operator
from chem_qpe.chemistry.start_states.matrix_product.state import MatrixProductState, recall_mps
from chem_qpe.chemistry.start_states.reference import Densities, Reference
from chem_qpe.chemistry.start_states.reference_key import read_bond
from chem_qpe.chemistry.start_states.roots import (
    SPARE_WEIGHT,
    CIRoot,
    choose_lowest,
    list_close_spares,
    sort_roots,
)
from chem_qpe.chemistry.state_request import StateRequest, count_states
from chem_qpe.circuits.formulas.factorized import count_cycle
from chem_qpe.circuits.preparation import count_cnots
from chem_qpe.jobs.settings import Settings
from chem_qpe.qpe.counts import CircuitKey, StoredRoot, StoredStart, has_integrals
from chem_qpe.qpe.references import BONDS

# Our own DMRG is tried for so many orbitals. With fewer, the selected CI is exact and its
# references are cheap. With more, it would take minutes.
ORBITALS = range(6, 21)
# It carries this many roots more than are wanted. block2 refines only the wanted ones.
SPARE_ROOTS = 2  # Empirical: benchmarks.strong_correlation
# block2's multiplets at a bond. Each has two states or more, so that is four times a bond dimension
# of 100. A larger one to prepare gets twice its size.
BLOCK2_MULTIPLETS = 200
# A run's shots hold this many cycles of four layers on average, times the accuracy in hartree.
CYCLES, LAYERS = 0.01, 4  # Empirical: benchmarks.answer_cost
# Its shots grow as this power of 1 / overlap, and by this factor once that is near the first
# min_overlap of a list of states.
OVERLAP_POWER, POOR, POOR_FACTOR = 4, 0.76, 30  # Empirical: benchmarks.strong_correlation
# A spare root is likely to be measured if so many of its corrections would bring it into the list.
SPARE_CORRECTIONS = 2.5  # Judged: about midway in the range that a list of states allows for.
# The selected CI is kept unless DMRG would save this factor in gates.
WORTH = 1.7  # Judged: Hartree-Fock orbitals are easier to read, and DMRG takes some seconds.
# In hartree: the usual height of what a state lacks, which turns its energy's error into a weight.
LACKING_GAP = 0.2  # Judged: moving an electron to a neighbouring atom.


class Start(NamedTuple):
    """The Hamiltonian in localized orbitals, its roots, and both as a record keeps them."""

    space: ActiveSpace
    roots: list[CIRoot]
    stored: StoredStart


def recall_start(
    space: ActiveSpace,
    requests: Sequence[StateRequest],
    settings: Settings,
    keys: Sequence[CircuitKey],
) -> Start | None:
    """Give the start that a record holds for the same question, or block2's if the job asks."""
    for stored in _list_stored(space, settings, keys):
        if stored.question == _name_question(requests, settings):
            return _restore(space, requests, stored)
    return _find_start(space, requests, settings, keys) if settings.uses_block2 else None


def improve_start(
    space: ActiveSpace,
    roots: Sequence[CIRoot],
    requests: Sequence[StateRequest],
    settings: Settings,
    keys: Sequence[CircuitKey],
) -> Start | None:
    """Give a start from our own DMRG, if it is clearly better than these roots of the selected CI.

    Oscillator strengths and irreps need that CI.
    """
    if space.orbitals not in ORBITALS or settings.spectrum or any(r.irrep for r in requests):
        return None
    theirs, accuracy = _list_wanted(roots, requests), settings.accuracy
    ideal = sum(request.count for request in requests) * _expect_evolution(space.orbitals, accuracy)
    gates = _expect_all(roots, requests, accuracy)
    if ideal <= gates <= WORTH * ideal and not _lie_high(space, theirs):
        return None
    start = _find_start(space, requests, settings, keys)
    ours = _list_wanted(start.roots, requests)
    if len(ours) != len(theirs):
        return start if len(ours) > len(theirs) else None
    pairs = list(zip(ours, theirs, strict=True))
    if any(own.energy > other.energy + FAR_ABOVE / 4 for own, other in pairs):
        return None
    missed = any(own.energy < other.corrected_energy - FAR_ABOVE for own, other in pairs)
    return start if missed or WORTH * _expect_all(start.roots, requests, accuracy) < gates else None


def bound_other_spins(space: ActiveSpace, spins: Sequence[int]) -> dict[int, float]:
    """Give an energy above the lowest state of each multiplicity, in localized orbitals."""
    if space.orbitals not in ORBITALS or not spins:
        return {}
    operator, occupations = build_operator(space), guess_occupations(space)
    found = ((m, run_dmrg(operator, occupations, m, np.ones(1))) for m in spins)
    return {m: space.constant + solution.energy for m, (solution,) in found}


def _lie_high(space: ActiveSpace, roots: Sequence[CIRoot]) -> bool:
    """Tell whether a spin's lowest root lies far above a determinant that may have that spin."""
    bounds, lowest = bound_spins(space), {root.multiplicity: root for root in reversed(roots)}
    return any(root.energy > bounds.get(m, np.inf) + FAR_ABOVE for m, root in lowest.items())


def _name_question(requests: Sequence[StateRequest], settings: Settings) -> str:
    wanted = " and ".join(map(str, requests))
    return f"{wanted}, reference {settings.reference}, spectrum {settings.spectrum}"


def _list_stored(
    space: ActiveSpace, settings: Settings, keys: Sequence[CircuitKey]
) -> Iterator[StoredStart]:
    """Yield a record's starts whose orbitals lead from these integrals to those of their keys."""
    for key in keys:
        rotation = np.array(key.start.rotation if key.start else [])
        fits = rotation.shape == space.one_body.shape
        if key.start and fits and has_integrals(key, rotate(space, rotation), settings.accuracy):
            yield key.start


def _find_start(
    space: ActiveSpace,
    requests: Sequence[StateRequest],
    settings: Settings,
    keys: Sequence[CircuitKey],
) -> Start:
    """Run DMRG for each wanted spin. A record's orbitals are kept, so that its counts can serve."""
    if settings.uses_block2:
        load_block2()
    earlier = next(_list_stored(space, settings, keys), None)
    rotation = np.array(earlier.rotation) if earlier else localize(space)
    local, roots = rotate(space, rotation), []
    occupations = guess_occupations(local)
    operator = build_operator(local)
    size = max(BLOCK2_MULTIPLETS, 2 * (read_bond(settings.reference) or 0))
    for multiplicity in sorted({m for request in requests for m in request.multiplicities}):
        held = count_states(space.orbitals, space.electrons, multiplicity)
        count = max(r.count for r in requests if multiplicity in r.multiplicities)
        weights = np.append(np.ones(count), SPARE_WEIGHT / np.arange(1, SPARE_ROOTS + 1))[:held]
        solutions = run_dmrg(operator, occupations, multiplicity, weights) if held else []
        if solutions and settings.uses_block2:
            solutions[:count] = run_block2(local, solutions[:count], size)
        for rank, solution in enumerate(solutions):
            place = multiplicity, rank, held > rank + 1 == len(solutions)
            roots.append(_store(solution, local, place, settings, wanted=rank < count))
    stored = StoredStart(_name_question(requests, settings), rotation.tolist(), roots)
    return _restore(space, requests, stored)


def _restore(space: ActiveSpace, requests: Sequence[StateRequest], stored: StoredStart) -> Start:
    """Give the start that a record holds. A new one takes this route too, so that both agree."""
    local = rotate(space, np.array(stored.rotation))
    return Start(local, sort_roots(_restore_roots(stored, requests)), stored)


def _list_wanted(roots: Sequence[CIRoot], requests: Sequence[StateRequest]) -> list[CIRoot]:
    """Give the roots of the list, by spin and then by energy."""
    return sorted(choose_lowest(roots, requests), key=lambda root: root.multiplicity)


def _restore_roots(stored: StoredStart, requests: Sequence[StateRequest]) -> Iterator[CIRoot]:
    for root in stored.roots:
        densities = Densities(*root.densities) if root.densities else None
        yield CIRoot(
            sector=(root.multiplicity, 0),
            rank=root.rank,
            energy=root.energy,
            correction=root.correction,
            reference=replace(recall_mps(root.mps), densities=densities),
            quality=root.quality,
            last=root.last,
            requests=frozenset(
                i
                for i, request in enumerate(requests)
                if root.multiplicity in request.multiplicities
            ),
        )


def _store(
    solution: Solution,
    space: ActiveSpace,
    place: tuple[int, int, bool],
    settings: Settings,
    *,
    wanted: bool,
) -> StoredRoot:
    """Cut a state to the size that gives the run the fewest gates, or to the one that is asked for.

    Its energy may still fall by half as much as it did since half the bond dimension.
    """
    adapted, energy, rough_energy, densities = solution
    whole = MatrixProductState.from_tensors(expand(adapted))
    correction = min(energy - rough_energy, 0) / 2
    held, bond = 1 / (1 - correction / LACKING_GAP), read_bond(settings.reference)
    # Each size is cut from the one above it, which is far quicker than from the whole.
    offers, state = [], whole
    for size in [bond] if bond else reversed(BONDS):
        state = state if state.bond <= size else state.truncated(size)
        quality = held * state.overlap(whole) ** 2
        offers.append((_expect_gates(state, quality, settings.accuracy), quality, state))
    _, quality, state = min(offers, key=lambda offer: round(offer[0]))
    densities = densities or (find_densities(adapted) if wanted else None)
    tensors = [tensor.tolist() for tensor in state.tensors]
    return StoredRoot(*place, space.constant + energy, correction, quality, tensors, densities)


def _expect_all(
    roots: Sequence[CIRoot], requests: Sequence[StateRequest], accuracy: float
) -> float:
    """Add up the wanted roots, and the poor spare ones that may have to be told from them."""
    wanted = choose_lowest(roots, requests)
    spares = list_close_spares(roots, wanted, SPARE_CORRECTIONS, lambda root: root.energy)
    poor = [spare for spare in spares if spare.quality < POOR]
    return sum(_expect_gates(root.reference, root.quality, accuracy) for root in wanted + poor)


def _expect_gates(reference: Reference, overlap: float, accuracy: float) -> float:
    """Give a number that the gates of a run from this reference are about proportional to."""
    shots = max(overlap, 1e-3) ** -OVERLAP_POWER * (POOR_FACTOR if overlap < POOR else 1)
    return shots * (count_cnots(reference) + _expect_evolution(reference.orbitals, accuracy))


def _expect_evolution(orbitals: int, accuracy: float) -> float:
    return CYCLES / accuracy * count_cycle(orbitals, LAYERS)
