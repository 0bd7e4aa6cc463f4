"""Lists of states on molecules drawn at random, against PySCF's full CI.

    python -m benchmarks.random_states --workers 2

A list is wrong if one of its states is further than twice the accuracy from the exact state of the
same spin and rank.
"""

import sys
import time
from collections import defaultdict
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto, mcscf, scf
from pyscf.data import radii
from pyscf.fci import cistring, direct_spin1, spin_op
from scipy.sparse.linalg import LinearOperator, eigsh

import chem_qpe
from benchmarks.ensemble import ensemble_executor, ensemble_parser, list_seeds
from chem_qpe.chemistry.state_request import count_states, name_spin

ACCURACY = 1.6e-3
# Every draw with one of these remainders is a long chain, where the selected CI is far from exact.
PERIOD, CHAINS = 30, {9: 8, 19: 8, 29: 10}
# In hartree for each unit of S²: lifts the other spins clear of the wanted states.
PENALTY = 0.5
# In hartree: and this lifts the states that have been found.
LIFT = 2.0
MAX_DENSE = 1300


class Outcome(NamedTuple):
    """How one molecule fared. `shares` has each state's error over its error bar."""

    kind: str
    orbitals: int
    converged: bool
    wrong: bool
    shares: list[float]
    story: str


def draw_atoms(
    seed: int, rng: np.random.Generator, longest: float = 2.4
) -> tuple[str, list[tuple[str, np.ndarray]]]:
    """Draw a kind of molecule, and its atoms, stretched by a factor of up to `longest`."""

    def bond(first: str, second: str) -> float:
        return radii.BOHR * sum(radii.COVALENT[gto.charge(x)] for x in (first, second)) * stretch

    def direction() -> np.ndarray:
        return (vector := rng.normal(size=3)) / np.linalg.norm(vector)

    stretch, z = rng.uniform(0.95, longest), np.array([0, 0, 1.0])
    if length := CHAINS.get(seed % PERIOD):
        spacing = rng.uniform(0.8, 1.8)
        return f"H{length}", [("H", z * spacing * i) for i in range(length)]
    kind = str(rng.choice(["diatomic", "hydride", "hydrogen cluster"]))
    if kind == "diatomic":
        first, second = rng.choice(["Li", "Be", "B", "C", "N", "O", "F"], 2).tolist()
        return kind, [(first, 0 * z), (second, z * 0.85 * bond(first, second))]
    centre = "H" if kind == "hydrogen cluster" else str(rng.choice(list("BCNOF")))
    atoms = [(centre, 0 * z)]
    size = rng.integers(3, 7) if centre == "H" else rng.integers(2, 4)
    while len(atoms) < size:
        symbol, place = atoms[rng.integers(len(atoms)) if centre == "H" else 0]
        place = place + direction() * bond(symbol, "H") * rng.uniform(1, 1.2)
        if min(np.linalg.norm(place - other) for _, other in atoms) > 0.7:
            atoms.append(("H", place))
    return kind, atoms


def read_integrals(cas: Any) -> chem_qpe.Integrals:
    """Give the Hamiltonian of a CAS object, from PySCF alone."""
    one_body, constant = cas.get_h1eff()
    return chem_qpe.Integrals(one_body, cas.get_h2eff(), int(sum(cas.nelecas)), constant)


def exact_energies(integrals: chem_qpe.Integrals, multiplicity: int, count: int) -> np.ndarray:
    """Give the lowest full-CI energies of one spin."""
    n, beta = len(integrals.one_body), (integrals.electrons - multiplicity + 1) // 2
    electrons, constant = (integrals.electrons - beta, beta), integrals.constant
    operator = direct_spin1.absorb_h1e(integrals.one_body, integrals.two_body, n, electrons, 0.5)
    size = int(np.prod([cistring.num_strings(n, e) for e in electrons]))

    def apply(vector: np.ndarray) -> np.ndarray:
        vector = np.ascontiguousarray(vector).ravel()
        excess = spin_op.contract_ss(vector, n, electrons).ravel()
        excess = excess - (multiplicity**2 - 1) / 4 * vector
        return direct_spin1.contract_2e(operator, vector, n, electrons).ravel() + PENALTY * excess

    if size <= MAX_DENSE:
        return constant + np.linalg.eigvalsh([apply(row) for row in np.eye(size)])[:count]
    # Lanczos iteration sees one member of a degenerate level, so each state is found on its own.
    energies, found, rng = [], np.empty((0, size)), np.random.default_rng(0)

    def deflate(vector: np.ndarray) -> np.ndarray:
        return apply(vector) + LIFT * (found @ vector.ravel()) @ found

    for _ in range(count):
        matrix = LinearOperator((size, size), deflate, dtype=float)
        (energy,), vector = eigsh(matrix, 1, which="SA", v0=rng.normal(size=size), tol=1e-8)
        energies, found = [*energies, energy], np.vstack([found, vector.T])
    return constant + np.sort(energies)


def judge(formula: str, seed: int) -> Outcome:
    """Draw one molecule and a list of states, and run it as a job or as a CAS object."""
    rng = np.random.default_rng(seed)
    kind, atoms = draw_atoms(seed, rng)
    chain, charge = kind in ("H8", "H10"), int(rng.random() < 0.2)
    mole = gto.M(atom=atoms, basis="sto-3g", charge=charge * (not chain), spin=None, verbose=0)
    core = 2 if kind == "diatomic" else 0
    core = min(core, (mole.nelectron - 2) // 2)
    orbitals = min(mole.nao - core, 8 if kind == "diatomic" else mole.nao)
    electrons = mole.nelectron - 2 * core
    cas = mcscf.CASCI(scf.RHF(mole).run(), orbitals, electrons)
    counts = {mole.spin + 1: rng.integers(1, 3 if chain else 5), mole.spin + 3: rng.integers(3)}
    counts = {m: min(int(n), count_states(orbitals, electrons, m)) for m, n in counts.items()}
    keys = {"states": {name_spin(m): n for m, n in counts.items()}, "seed": seed}
    keys["trotter"] = {"formula": formula}
    start = time.perf_counter()
    if as_job := kind != "diatomic" and rng.random() < 0.7:
        geometry = [[symbol, *place.tolist()] for symbol, place in atoms]
        result = chem_qpe.run(
            keys | {"geometry": geometry, "basis": "sto-3g", "charge": mole.charge}
        )
    else:
        result = chem_qpe.estimate_energies(cas, **keys)
    seconds, misses, errors = time.perf_counter() - start, [], []
    for multiplicity, count in counts.items() if result.converged else ():
        states = [state for state in result.states if state.multiplicity == multiplicity]
        exact = exact_energies(read_integrals(cas), multiplicity, count) if count else []
        misses += [state.energy - energy for state, energy in zip(states, exact, strict=True)]
        errors += [state.error for state in states]
    worst = np.abs(misses).max(initial=0)
    story = (
        f"{seed}: {''.join(mole.elements)} as {'job' if as_job else 'CAS'}, {result.target}, "
        f"{seconds:.0f} s, {result.cost.two_qubit_gates:.1e} gates, "
        + (result.reason or f"at most {1e3 * worst:.1f} mHa off")
    )
    shares = np.divide(misses, errors).tolist()
    return Outcome(kind, orbitals, result.converged, bool(worst > 2 * ACCURACY), shares, story)


def main() -> None:
    """Print each molecule that fails, and a row for each kind."""
    parser = ensemble_parser(__doc__)
    parser.add_argument("--molecules", type=int, default=120)
    parser.add_argument("--formula", default="auto")
    parser.add_argument("--verbose", action="store_true", help="print every molecule and kind")
    arguments = parser.parse_args()
    kinds = defaultdict(list)
    with ensemble_executor(arguments) as executor:
        seeds = list_seeds(arguments, arguments.molecules)
        for outcome in executor.map(partial(judge, arguments.formula), seeds):
            kinds[outcome.kind].append(outcome)
            if arguments.verbose or outcome.wrong or not outcome.converged:
                print("WRONG" * outcome.wrong, outcome.story, file=sys.stderr)
    print(
        "| molecules | converged | on a wrong list | coverage | mean error / bar |\n"
        + "| --- " * 5
        + "|"
    )
    every = [outcome for outcomes in kinds.values() for outcome in outcomes]
    large = [outcome for outcome in every if outcome.orbitals >= 8]
    groups = sorted(kinds.items()) if arguments.verbose else []
    for kind, outcomes in (*groups, ("8 orbitals or more", large), ("all", every)):
        shares = np.array([share for outcome in outcomes for share in outcome.shares])
        print(
            f"| {kind} | {sum(outcome.converged for outcome in outcomes)} of {len(outcomes)} "
            f"| {sum(outcome.wrong for outcome in outcomes)} "
            f"| {np.mean(np.abs(shares) <= 1):.1%} of {len(shares)} | {shares.mean():+.2f} |"
        )


if __name__ == "__main__":
    main()
