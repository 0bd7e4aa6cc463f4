"""Runs from Hartree-Fock with the default settings, on molecules drawn at random.

    python -m benchmarks.random_hartree_fock --workers 2

A list is wrong if it has a state further than twice the accuracy from every one of PySCF's full CI,
or lacks one that Hartree-Fock clearly overlaps by `min_overlap`. Within the resolution, two states
may be listed as one.
"""

import sys
import time
from typing import NamedTuple

import numpy as np
from pyscf import gto, mcscf, scf
from pyscf.fci import direct_spin1

import chem_qpe
from benchmarks.ensemble import ensemble_executor, ensemble_parser, list_seeds
from benchmarks.random_states import ACCURACY, draw_atoms

MAX_ORBITALS, LONGEST_STRETCH = 7, 2.0
# A state must be listed if its overlap is this, which is a fifth above the default min_overlap.
CLEAR_OVERLAP = 0.06
# The rows, by the least overlap of Hartree-Fock with its strongest state.
ROWS = {"0.9 or more": 0.9, "0.6 to 0.9": 0.6, "below 0.6": 0.0}


class Outcome(NamedTuple):
    """How one molecule fared. `held` says for each state whether its error bar holds full CI."""

    strongest: float
    converged: bool
    wrong: bool
    held: list[bool]
    gates: float


def draw_cas(rng: np.random.Generator) -> mcscf.casci.CASCI:
    """Draw hydrides and hydrogen clusters until one is small enough, with all its electrons."""
    while True:
        _, atoms = draw_atoms(0, rng, LONGEST_STRETCH)
        mole = gto.M(atom=atoms, basis="sto-3g", spin=None, verbose=0)
        if mole.nao <= MAX_ORBITALS and (solver := scf.RHF(mole).run()).converged:
            return mcscf.CASCI(solver, mole.nao, mole.nelectron)


def solve_exactly(cas: mcscf.casci.CASCI) -> tuple[np.ndarray, np.ndarray]:
    """Give every full-CI energy, and its overlap with the first determinant."""
    one_body, constant = cas.get_h1eff()
    order, matrix = direct_spin1.pspace(one_body, cas.get_h2eff(), cas.ncas, cas.nelecas, np=10**4)
    energies, vectors = np.linalg.eigh(matrix)
    return energies + constant, vectors[np.argmin(order)] ** 2


def judge(seed: int) -> Outcome:
    """Draw one molecule, and run it from its determinant."""
    cas, start = draw_cas(np.random.default_rng(seed)), time.process_time()
    energies, overlaps = solve_exactly(cas)
    result = chem_qpe.estimate_energies(cas, reference="hartree-fock", seed=seed)
    states = result.states if result.converged else ()
    gaps = np.abs(np.subtract.outer([state.energy for state in states], energies))
    # Dark states lie everywhere, and must not stand in for the one that was measured.
    misses = gaps[:, overlaps > CLEAR_OVERLAP / 6].min(axis=1)
    nearest = gaps[:, overlaps > CLEAR_OVERLAP].min(axis=0, initial=np.inf)
    lacking = nearest > max(result.resolution or 0, 2 * ACCURACY)
    wrong = bool(states) and (any(misses > 2 * ACCURACY) or any(lacking))
    print(
        f"{seed}: {''.join(cas.mol.elements)}, {time.process_time() - start:.0f} s,",
        f"{result.cost.two_qubit_gates:.1e} gates, overlaps {overlaps[overlaps > 0.03].round(2)},",
        result.reason or f"{(1e3 * misses).round(1)} mHa off{', WRONG' * wrong}",
        file=sys.stderr,
    )
    held = (misses <= [state.error for state in states]).tolist()
    return Outcome(overlaps.max(), result.converged, wrong, held, result.cost.two_qubit_gates)


def main() -> None:
    """Print a row for each range of overlaps."""
    parser = ensemble_parser(__doc__)
    parser.add_argument("--molecules", type=int, default=150)
    arguments = parser.parse_args()
    with ensemble_executor(arguments) as executor:
        every = list(executor.map(judge, list_seeds(arguments, arguments.molecules)))
    print(
        "| strongest overlap | converged | on a wrong list | coverage | median two-qubit gates "
        "| most |\n" + "| --- " * 6 + "|"
    )
    rows = [next(row for row, least in ROWS.items() if each.strongest >= least) for each in every]
    for name in (*ROWS, "all"):
        if outcomes := [
            each for each, row in zip(every, rows, strict=True) if name in (row, "all")
        ]:
            _, converged, wrong, lists, gates = zip(*outcomes, strict=True)
            held = np.concatenate(lists)
            print(
                f"| {name} | {sum(converged)} of {len(outcomes)} | {sum(wrong)} "
                f"| {held.mean():.1%} of {len(held)} | {np.median(gates):.2g} | {max(gates):.2g} |"
            )


if __name__ == "__main__":
    main()
