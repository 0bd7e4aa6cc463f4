"""Oscillator strengths against PySCF's transition densities, and beside those of QUEST.

python -m benchmarks.oscillator_strengths --workers 2
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto, mcscf, scf
from pyscf.fci import direct_spin1, spin_op

import chem_qpe
from benchmarks.ensemble import ensemble_executor, ensemble_parser, list_seeds
from benchmarks.excitation_energies import QUEST
from benchmarks.random_states import draw_atoms

# QUEST's strengths of the lowest singlet of each irrep. quest.yaml has the citation.
BRIGHT = {
    "water": (4, {"B1": 0.054, "A1": 0.100}),
    "formaldehyde": (3, {"B2": 0.021}),
    "ethylene": (4, {"B3u": 0.078, "B1u": 0.346}),
}
MIN_OVERLAP, SEARCH_ACCURACY = 0.1, 3e-3
# In hartree: states this close are one level.
DEGENERATE = 1e-5


class Outcome(NamedTuple):
    """How one molecule fared: for each strength, whether its bar holds and whether it is narrow."""

    converged: bool
    held: list[bool]
    narrow: list[bool]
    missed: int = 0
    invented: int = 0


def solve_exactly(cas: Any) -> tuple[np.ndarray, np.ndarray]:
    """Give the energies of the object's spin, and ⟨j|μ|0⟩ as [j, axis], from the whole matrix."""
    n, electrons, (one_body, constant) = cas.ncas, cas.nelecas, cas.get_h1eff()
    addresses, matrix = direct_spin1.pspace(one_body, cas.get_h2eff(), n, electrons, np=10**5)
    twice = electrons[0] - electrons[1]
    rows = np.eye(len(matrix))
    spin = np.array([spin_op.contract_ss(row, n, electrons).ravel() for row in rows])
    squares, basis = np.linalg.eigh(spin)
    basis = basis[:, squares < twice * (twice + 2) / 4 + 0.5]
    energies, vectors = np.linalg.eigh(basis[addresses].T @ matrix @ basis[addresses])
    vectors, orbitals = (basis @ vectors).T.copy(), cas.mo_coeff[:, cas.ncore :][:, :n]
    dipole = orbitals.T @ cas.mol.intor("int1e_r") @ orbitals
    densities = [direct_spin1.trans_rdm1(vector, vectors[0], n, electrons) for vector in vectors]
    return energies + constant, np.einsum("jpq,apq->ja", densities, dipole)


def exact_strengths(cas: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the energies, the strengths that each level shares out, and ⟨j|μ|0⟩."""
    energies, moments = solve_exactly(cas)
    strengths = 2 / 3 * (energies - energies[0]) * (moments**2).sum(axis=1)
    level = np.abs(energies[:, None] - energies) < DEGENERATE
    return energies, level @ strengths / level.sum(axis=1), moments


def draw_space(seed: int) -> Any:
    """Draw a molecule, up to 1.5 times its size, with at most seven active orbitals.

    Its first level must be single, since each member of a degenerate one has strengths of its own.
    """
    rng = np.random.default_rng(seed)
    while True:
        kind, atoms = draw_atoms(int(rng.integers(10**6)), rng, longest=1.5)
        if kind in ("H8", "H10"):
            continue
        mole = gto.M(atom=atoms, basis="sto-3g", spin=None, verbose=0)
        core = min(sum(charge > 2 for charge in mole.atom_charges()), (mole.nelectron - 2) // 2)
        orbitals = min(mole.nao - core, 7)
        core = max(core, (mole.nelectron + 1) // 2 - orbitals + 1)
        size = min(orbitals, mole.nao - core), mole.nelectron - 2 * core
        cas = mcscf.CASCI(scf.RHF(mole).run(), *size)
        if np.diff(solve_exactly(cas)[0][:2]) > 2 * SEARCH_ACCURACY:
            return cas


def judge_list(seed: int) -> Outcome:
    """Ask for the three lowest states, and judge the strengths of the upper two."""
    energies, strengths, _ = exact_strengths(cas := draw_space(seed))
    result = chem_qpe.estimate_energies(cas, states=min(3, len(energies)), spectrum=True, seed=seed)
    states = result.states[1:] if result.converged else []
    exact = [strengths[np.abs(energies - state.exact).argmin()] for state in states]
    return _judge(result.converged, states, exact)


def judge_search(seed: int) -> Outcome:
    """Ask for the bright states, and count those that are missed and those that are invented."""
    energies, _, moments = exact_strengths(cas := draw_space(seed))
    keys = {"spectrum": True, "min_overlap": MIN_OVERLAP, "accuracy": SEARCH_ACCURACY}
    result = chem_qpe.estimate_energies(cas, seed=seed, **keys)
    if not result.converged:
        return Outcome(False, [], [])
    (_, *states), gaps, moments = result.states, energies[1:] - energies[0], moments[1:]
    weights, axes = np.linalg.eigh(moments.T @ moments)
    shares = ((moments @ axes[:, weights > 1e-6]) ** 2 / weights[weights > 1e-6]).max(axis=1)
    ours = np.array([state.energy for state in states])
    near = np.abs(energies[1:, None] - ours) < 2 * SEARCH_ACCURACY
    # Listed states within their error bars of each other are judged by their sum.
    together = np.abs(ours[:, None] - ours) < 2 * SEARCH_ACCURACY
    exact = (2 / 3 * gaps * (moments**2).sum(axis=1)) @ near
    others = together @ [state.oscillator_strength for state in states]
    exact *= [state.oscillator_strength for state in states] / others
    missed = np.sum((shares > MIN_OVERLAP) & ~near.any(axis=1))
    invented = np.sum(shares @ near < MIN_OVERLAP / 4)
    return _judge(True, states, exact)._replace(missed=missed, invented=invented)


def _judge(converged: bool, states: Sequence[chem_qpe.State], exact: Sequence[float]) -> Outcome:
    bars = [(state.oscillator_strength, state.oscillator_strength_error) for state in states]
    held = [abs(f - true) <= error + 1e-9 for (f, error), true in zip(bars, exact, strict=True)]
    return Outcome(converged, held, [error <= max(0.01, 0.1 * f) for f, error in bars])


def compare_with_quest(name: str) -> list[str]:
    """Give a row for each of QUEST's bright states."""
    count, best = BRIGHT[name]
    job = {"geometry": QUEST[name]["geometry"], "basis": "aug-cc-pvdz", "states": count, "seed": 1}
    job["active_space"] = {"orbitals": 8}
    plain, result = (chem_qpe.run(job | {"spectrum": wanted}) for wanted in (False, True))
    found = {state.symmetry: state for state in result.states[:0:-1]}
    return [
        f"| {name} | {irrep} | {found[irrep].oscillator_strength:.3f} ± "
        f"{found[irrep].oscillator_strength_error:.3f} | {strength:.3f} "
        f"| {result.cost.two_qubit_gates:.1e} | {plain.cost.two_qubit_gates:.1e} |"
        for irrep, strength in best.items()
    ]


def summarize(label: str, outcomes: list[Outcome]) -> str:
    """Give the row of one way of asking."""
    converged, held, narrow, missed, invented = zip(*outcomes, strict=True)
    held, narrow = np.concatenate(held), np.concatenate(narrow)
    return (
        f"| {label} | {sum(converged)} of {len(converged)} | {held.mean():.1%} of {len(held)} "
        f"| {narrow.mean():.1%} | {sum(missed)} | {sum(invented)} |"
    )


def main() -> None:
    """Print the tables."""
    parser = ensemble_parser(__doc__)
    parser.add_argument("--molecules", type=int, default=60, help="a third as many without states")
    arguments = parser.parse_args()
    print(
        "| job | converged | coverage | error bars within 0.01 or 10% | states missed "
        "| states invented |\n" + "| --- " * 6 + "|"
    )
    with ensemble_executor(arguments) as executor:
        for label, judge, count in (
            ("`states: 3`", judge_list, arguments.molecules),
            (f"no `states`, `min_overlap: {MIN_OVERLAP}`", judge_search, arguments.molecules // 3),
        ):
            print(
                summarize(label, list(executor.map(judge, list_seeds(arguments, count)))),
                flush=True,
            )
        print("\n| molecule | state | ours | QUEST | two-qubit gates | for the energies alone |")
        print("| --- " * 6 + "|")
        for part in executor.map(compare_with_quest, BRIGHT):
            print(*part, sep="\n", flush=True)


if __name__ == "__main__":
    main()
