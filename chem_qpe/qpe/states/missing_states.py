"""Compare the list of states with what cheap methods over more orbitals expect of it."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from chem_qpe.chemistry.orbital_choice.chosen_space import ExpectedState
from chem_qpe.chemistry.orbital_choice.starting_orbitals import share_of_lowest
from chem_qpe.chemistry.start_states.broken_symmetry import FAR_ABOVE, find_high_spin
from chem_qpe.chemistry.state_request import name_spin
from chem_qpe.qpe.problem import Problem
from chem_qpe.qpe.spectrum import MeasuredState
from chem_qpe.threads import one_thread

# In hartree: a cheap method's state counts if it lies at most this far above the top of the list.
# That is 1 eV, by which CIS often overestimates.
HEIGHT_MARGIN = 0.037
# With less of the Hartree-Fock determinant than this, a state is of another kind.
DESCRIBED_SHARE = 0.25  # Judged: what two broken bonds leave.

Listed = list[tuple[float, str | None]]


def warn_of_missing(problem: Problem, states: list[MeasuredState]) -> Iterator[str]:
    """Name each expected state that the list lacks, by spin and symmetry, and how to ask for it."""
    listed: dict[int, Listed] = {}
    for state in states:
        if state.root:
            symmetry = state.spectrum.reference.name_symmetry(problem.space.group)
            listed.setdefault(state.root.multiplicity, []).append((state.energy, symmetry))
    for method in dict.fromkeys(state.method for state in problem.chosen.expected):
        own = [state for state in problem.chosen.expected if state.method == method]
        for spin, members in listed.items():
            lacking, outside = _compare([s for s in own if s.multiplicity == spin], members)
            if lacking:
                counts = Counter(symmetry for _, symmetry in members) + Counter(lacking)
                key = ", ".join(f"{_quote(name)}: {n}" for name, n in counts.items())
                yield (
                    f"The list may be missing a low state: {method} puts {_name(spin, lacking)} "
                    f"among the lowest. To measure it, set states: {{{name_spin(spin)}: "
                    f"{{{key}}}}}, with more active orbitals if need be."
                )
            if outside:
                yield (
                    f"A low state, {_name(spin, outside)} in {method}, moves an electron outside "
                    "this active space, so it is missing or far too high. Make the space larger."
                )


def warn_of_foreign_orbitals(problem: Problem, lowest: MeasuredState) -> Iterator[str]:
    """Warn if the orbitals were made for a determinant that the lowest state hardly holds."""
    space, keys = problem.space, problem.settings.active_space
    if not space.molecular_orbitals or math.isinf(problem.ground_bound):
        return
    if _share_hartree_fock(problem, lowest) > DESCRIBED_SHARE:
        return
    with one_thread():
        energy, multiplicity = find_high_spin(space) or (math.inf, 0)
    if (excess := lowest.lower_bound - energy) > FAR_ABOVE:
        yield (
            f"The lowest state listed lies {1e3 * excess:.0f} mHa above the whole molecule's "
            f"high-spin determinant, a {name_spin(multiplicity)}. So the active space lacks "
            "electrons or orbitals that the ground state needs. Take the orbitals from that "
            f"determinant with multiplicity: {multiplicity}, make all its {multiplicity - 1} open "
            "shells active, and name the wanted spin, as in states: "
            f"{{{name_spin(2 - multiplicity % 2)}: 1}}."
        )
    elif keys and not keys.optimize and problem.chosen.scf_orbitals and problem.requests:
        yield (
            "The orbitals are those of a Hartree-Fock determinant that the lowest state hardly "
            "holds, as past a broken bond. They can put it tens of mHa too high, and give a curve "
            "a false barrier. Set optimize: true in active_space."
        )


def _share_hartree_fock(problem: Problem, lowest: MeasuredState) -> float:
    """Give about how much of the lowest state of its spin the Hartree-Fock determinant holds."""
    space = problem.space
    if not (own := [root for root in problem.roots if root.multiplicity == space.multiplicity]):
        return 1.0 if problem.requests or problem.start else lowest.overlap
    if densities := own[0].reference.densities:
        # Each broken bond halves it, and leaves two electrons unpaired.
        occupations = np.linalg.eigvalsh(np.reshape(densities.one, space.one_body.shape))
        unpaired = np.minimum(occupations, 2 - occupations).sum() - (space.multiplicity - 1)
        return float(0.5 ** (unpaired / 2))
    return share_of_lowest(space, own)


def _compare(expected: list[ExpectedState], listed: Listed) -> tuple[list[str], list[str | None]]:
    """Give the irreps that have too few states, and those of other states that the space lacks."""
    top = listed[-1][0] - listed[0][0] + HEIGHT_MARGIN
    left, lacking, outside = Counter(symmetry for _, symmetry in listed), [], []
    for state in expected:
        left[state.symmetry] -= 1
        if state.height < top:
            if state.symmetry and left[state.symmetry] < 0 and all(name for _, name in listed):
                lacking.append(state.symmetry)
            elif state.outside:
                outside.append(state.symmetry)
    return lacking, outside


def _name(spin: int, symmetries: list[str] | list[str | None]) -> str:
    names = (f"a {name_spin(spin)} {symmetry or ''}".strip() for symmetry in symmetries)
    return " and ".join(dict.fromkeys(names))


def _quote(name: str | None) -> str:
    """Spell an irrep so that YAML and a shell's double quotes take it."""
    return str(name).replace('"', "''")
