"""Compare the list of states with what cheap methods over more orbitals expect of it."""

from collections import Counter
from collections.abc import Iterator

from chem_qpe.chemistry.orbital_choice.chosen_space import ExpectedState
from chem_qpe.chemistry.orbital_choice.starting_orbitals import share_of_lowest
from chem_qpe.chemistry.state_request import name_spin
from chem_qpe.qpe.problem import Problem
from chem_qpe.qpe.spectrum import MeasuredState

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


def warn_of_foreign_orbitals(problem: Problem) -> Iterator[str]:
    """Warn if fixed orbitals were made for a determinant that the lowest state hardly holds."""
    space, keys = problem.space, problem.settings.active_space
    if not (keys and space.molecular_orbitals and problem.chosen.scf_orbitals) or keys.optimize:
        return
    own = [root for root in problem.roots if root.multiplicity == space.multiplicity]
    by_irrep = any(request.irrep for request in problem.requests)
    if own and not by_irrep and share_of_lowest(space, own) < DESCRIBED_SHARE:
        yield (
            "The orbitals are those of a Hartree-Fock determinant that the lowest state hardly "
            "holds, as past a broken bond. They can put it tens of mHa too high, and give a curve "
            "a false barrier. Set optimize: true in active_space."
        )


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
