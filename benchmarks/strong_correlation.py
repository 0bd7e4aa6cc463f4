"""The lowest states of strongly correlated systems drawn at random, against PySCF's full CI.

    python -m benchmarks.strong_correlation --workers 2

A list is wrong if one of its states is further than twice the accuracy from the exact one.
"""

import sys
import time
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto, mcscf, scf

import chem_qpe
from benchmarks.ensemble import ensemble_executor, ensemble_parser, list_seeds
from benchmarks.random_states import ACCURACY, exact_energies, read_integrals

KINDS = ("chains", "rings", "sheets", "Hubbard lattices", "multiple bonds")


class Outcome(NamedTuple):
    """How one system fared. `shares` has each state's error over its error bar.

    A run was `foreseen` if `resources` is within a factor of 2 of it, or warns that it may not be.
    """

    kind: str
    orbitals: int
    converged: bool
    wrong: bool
    shares: list[float]
    overlap: float
    gates: float
    foreseen: bool


def place_sites(kind: str, rng: np.random.Generator, sizes: list[int]) -> np.ndarray:
    """Give points whose neighbours are one unit apart."""
    count = np.arange(size := int(rng.choice(sizes)))
    if kind == "rings":
        turns = np.exp(2j * np.pi * count / size) / (2 * np.sin(np.pi / size))
        return np.column_stack([turns.real, turns.imag, 0 * count])
    rows = 1 if kind == "chains" else 3 if size % 3 == 0 else 2
    return np.column_stack([*np.divmod(count, rows), 0 * count]).astype(float)


def draw_system(kind: str, rng: np.random.Generator) -> tuple[Any, chem_qpe.Integrals, str]:
    """Give a system of 8 to 12 orbitals as a user would, its integrals, and a name for it."""
    if kind == "Hubbard lattices":
        sites = place_sites(shape := str(rng.choice(KINDS[:3])), rng, [8, 9, 10, 12])
        bonds = np.abs(np.linalg.norm(sites[:, None] - sites, axis=2) - 1) < 1e-6
        n, hopping, ratio = len(sites), rng.uniform(0.04, 0.12), rng.uniform(4, 12)
        electrons = n - int(rng.choice([0, 0, 2])) if n < 12 else 6
        two_body = np.zeros((n,) * 4)
        two_body[(np.arange(n),) * 4] = ratio * hopping
        model = chem_qpe.Integrals(-hopping * bonds, two_body, electrons)
        return model, model, f"{electrons} electrons on {n} sites, {shape}, U/t = {ratio:.1f}"
    if kind == "multiple bonds":
        first, second = (("N", "N"), ("C", "O"), ("C", "C"), ("C", "N"), ("B", "N"))[
            rng.integers(5)
        ]
        spacing, core = rng.uniform(1.6, 3.0), 2
        atoms = [(first, (0, 0, 0)), (second, (0, 0, spacing))]
    else:
        spacing, core = rng.uniform(1.5, 2.6), 0
        sites = place_sites(kind, rng, [8, 8, 9, 10])
        jitter = rng.choice([0, 0.03]) * rng.normal(size=sites.shape)
        atoms = [("H", place) for place in spacing * (sites + jitter)]
    mole = gto.M(atom=atoms, basis="sto-3g", spin=None, verbose=0)
    cas = mcscf.CASCI(scf.RHF(mole).run(), mole.nao - core, mole.nelectron - 2 * core)
    return cas, read_integrals(cas), f"{''.join(mole.elements)} at {spacing:.2f} Å"


def judge(seed: int) -> Outcome:
    """Draw one system, and ask for its lowest state or, one time in four, its lowest two."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    system, integrals, name = draw_system(kind, rng)
    count, start = 1 + int(rng.random() < 0.25), time.process_time()
    result = chem_qpe.estimate_energies(system, states=count, seed=seed)
    states, seconds = result.states if result.converged else (), time.process_time() - start
    exact = exact_energies(integrals, integrals.multiplicity, count) if states else []
    misses = np.array([state.energy - energy for state, energy in zip(states, exact, strict=True)])
    overlap = min((state.overlap for state in result.states), default=0)
    gates = result.cost.two_qubit_gates / count
    needs = chem_qpe.estimate_resources(system, states=count)
    ratio = needs.expected_cost.two_qubit_gates / result.cost.two_qubit_gates
    foreseen = 0.5 < ratio < 2 or any("factor of 2" in warning for warning in needs.warnings)
    print(
        f"{seed}: {kind}, {name}, {seconds:.0f} s, {gates:.1e} gates, overlap {overlap:.2f},",
        f"resources {ratio:.2f} times that,",
        result.reason or f"{(1e3 * misses).round(1)} mHa off, {states[0].reference}",
        file=sys.stderr,
    )
    shares = (misses / [state.error for state in states]).tolist()
    wrong = bool(np.any(np.abs(misses) > 2 * ACCURACY))
    return Outcome(
        kind, len(integrals.one_body), result.converged, wrong, shares, overlap, gates, foreseen
    )


def main() -> None:
    """Print a row for each kind."""
    parser = ensemble_parser(__doc__)
    parser.add_argument("--systems", type=int, default=40)
    arguments = parser.parse_args()
    with ensemble_executor(arguments) as executor:
        every = list(executor.map(judge, list_seeds(arguments, arguments.systems)))
    print(
        "| systems | orbitals | converged | on a wrong list | coverage | median overlap "
        "| least overlap | median two-qubit gates | most | foreseen by `resources` |\n"
        + "| --- " * 10
        + "|"
    )
    for kind in (*KINDS, "all"):
        if outcomes := [outcome for outcome in every if kind in (outcome.kind, "all")]:
            _, orbitals, converged, wrong, lists, overlaps, gates, foreseen = zip(
                *outcomes, strict=True
            )
            shares = np.abs(np.concatenate(lists))
            print(
                f"| {kind} | {min(orbitals)} to {max(orbitals)} "
                f"| {sum(converged)} of {len(outcomes)} | {sum(wrong)} "
                f"| {np.mean(shares <= 1):.0%} of {len(shares)} "
                f"| {np.median(overlaps):.2f} | {min(overlaps):.2f} | {np.median(gates):.2g} "
                f"| {max(gates):.2g} | {sum(foreseen)} |"
            )


if __name__ == "__main__":
    main()
