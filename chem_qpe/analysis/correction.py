"""The classical correction for the orbitals outside the active space: PySCF's SC-NEVPT2.

It needs the whole CI vector, which counts do not give, so it solves the active space classically.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

from pyscf import fci, mcscf, mrpt, scf

from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.fci import exact_state
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.molecules.orbitals import complete_orbitals
from chem_qpe.chemistry.orbital_choice.casscf import restore_solver
from chem_qpe.jobs.settings import EV_PER_HARTREE
from chem_qpe.qpe.spectrum import MeasuredState
from chem_qpe.results import State
from chem_qpe.threads import one_thread

# A measured state is the eigenvector that lies within this many of its error bars, which is
# six standard deviations, and that has at least this share of its measured overlap.
_ERROR_BARS, _OVERLAP_SHARE = 3, 0.25
# In eV: a correction that moves an excitation energy further than this is withheld. A state that
# lies among those outside the active space has small denominators, and the series fails.
MAX_SHIFT = 5.0  # Judged: sound corrections of ionic states reach 3 to 4 eV.


def correct(space: ActiveSpace, states: list[MeasuredState]) -> list[float | None]:
    """Give each state's second-order energy, or None if it has no eigenvector or is unsound."""
    kept = space.molecular_orbitals
    assert kept is not None
    with one_thread():
        solver, orbitals = restore_solver(space, kept, symmetric=False), complete_orbitals(kept)
        vectors = (_find_vector(space, state) for state in states)
        shifts = [
            None if vector is None else _run_nevpt2(solver, orbitals, space, state, vector)
            for state, vector in zip(states, vectors, strict=True)
        ]
    first, limit = next(filter(None, shifts), 0.0), MAX_SHIFT / EV_PER_HARTREE
    return [None if shift is None or abs(shift - first) > limit else shift for shift in shifts]


def warn_of_correction(states: Sequence[State]) -> Iterator[str]:
    """Name the states that have no correction, and say if it changes which state is lowest."""
    energies = [state.corrected_energy for state in states]
    if lacking := [str(i) for i, energy in enumerate(energies) if energy is None]:
        yield (
            f"There is no corrected energy for state {', '.join(lacking)}. Either NEVPT2 found no "
            "single eigenvector at its energy, or it would move the excitation by over "
            f"{MAX_SHIFT:g} eV, which is a sign of intruder states. Asking for it with states, or "
            "a larger active_space, may help."
        )
    lower = [
        i
        for i, s in enumerate(states)
        if -(s.corrected_excitation_ev or 0) > (s.excitation_error_ev or 0)
    ]
    if lower:
        yield (
            f"With the classical correction, state {', '.join(map(str, lower))} lies below the "
            "first one, from which the excitation energies are still counted."
        )
    swapped = [
        f"{i} and {j}"
        for (i, low), (j, high) in combinations(enumerate(states), 2)
        if (low.multiplicity, low.symmetry) == (high.multiplicity, high.symmetry)
        and low.corrected_energy is not None
        and high.corrected_energy is not None
        and high.energy - low.energy > math.hypot(low.error, high.error)
        and high.corrected_energy < low.corrected_energy
    ]
    if swapped:
        yield (
            f"NEVPT2 reverses the order of states {', '.join(swapped)}, which have one spin and "
            "symmetry. Near an avoided crossing this is an artefact of the method, which corrects "
            "each state alone and cannot mix them anew. Their corrected curves may cross falsely."
        )


def _find_vector(space: ActiveSpace, state: MeasuredState) -> Array | None:
    spectrum = state.spectrum
    width = _ERROR_BARS * state.error + spectrum.bias_allowance
    overlap = _OVERLAP_SHARE * min(state.overlap, 1.0)
    return exact_state(space, spectrum.reference, state.energy, width, overlap)


def _run_nevpt2(
    solver: scf.hf.SCF, orbitals: Array, space: ActiveSpace, state: MeasuredState, vector: Array
) -> float:
    if orbitals.shape[1] == space.orbitals:  # Nothing lies outside.
        return 0.0
    cas = mcscf.casci.CASCI(solver, space.orbitals, state.spectrum.reference.electrons)
    cas.set(fcisolver=fci.direct_spin1.FCI(solver.mol), mo_coeff=orbitals, ci=vector)
    return float(mrpt.NEVPT(cas).kernel())
