"""The coverage and the mean error of each single state, on random stretched molecules with a core.

    python -m benchmarks.state_bias --workers 2

A pooled coverage hides a state that is always wrong. So each molecule runs with many seeds, from
Hartree-Fock and with `states`, and each of its states is judged on its own against full CI.
"""

from collections import defaultdict
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from pyscf.data import elements, radii

import chem_qpe
from benchmarks.ensemble import ensemble_executor, ensemble_parser, list_seeds

ACCURACIES = (1.6e-3, 5e-4)
REQUESTS = {"Hartree-Fock": {}, "`states: 3`": {"states": 3}}


def draw_molecule(number: int) -> dict[str, Any]:
    """Draw a hydride of the second row, with bonds of 1.2 to 2 times their usual length."""
    rng = np.random.default_rng(number)
    centre = ["Li", "Be", "B", "C", "N", "O", "F"][number % 7]
    protons = elements.charge(centre)
    usual = radii.BOHR * (radii.COVALENT[protons] + radii.COVALENT[1])
    first, second = usual * rng.uniform(1.2, 2.0, size=2)
    rows = [centre, f"H 1 {first:.3f}", f"H 1 {second:.3f} 2 {rng.uniform(80, 170):.0f}"]
    return {"geometry": "; ".join(rows[: 3 - protons % 2]), "basis": "sto-3g"}


def run(job: dict[str, Any], seeds: int) -> tuple[int, list[tuple[str, int, float, float]]]:
    """Give the runs that converged, and each state's name, count, coverage and mean error / bar."""
    converged, misses = 0, defaultdict(list)
    for seed in range(seeds):
        result = chem_qpe.run(job | {"seed": seed})
        converged += result.converged
        for state in result.states if result.converged else ():
            if state.exact is not None:
                misses[round(state.exact, 5)].append((state.energy - state.exact) / state.error)
    name = f"{job['geometry']} at"
    return converged, [
        (f"{name} {exact}", len(own), np.mean(np.abs(own) <= 1), np.mean(own))
        for exact, own in misses.items()
    ]


def main() -> None:
    """Print a row for each formula, request and accuracy."""
    parser = ensemble_parser(__doc__)
    parser.add_argument("--molecules", type=int, default=7)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--each", action="store_true", help="print every state")
    arguments = parser.parse_args()
    molecules = [draw_molecule(n) for n in list_seeds(arguments, arguments.molecules)]
    print(
        "| formula | start | accuracy (mHa) | converged | states | coverage | lowest of a state "
        "| largest mean error / bar |\n" + "| --- " * 8 + "|"
    )
    with ensemble_executor(arguments) as executor:
        for formula, request, accuracy in product(("pauli", "factorized"), REQUESTS, ACCURACIES):
            keys = REQUESTS[request] | {"accuracy": accuracy, "trotter": {"formula": formula}}
            jobs = [molecule | keys for molecule in molecules]
            counts, parts = zip(
                *executor.map(partial(run, seeds=arguments.seeds), jobs), strict=True
            )
            # A state at the edge of min_overlap is listed in few runs, which give no mean.
            states = [state for part in parts for state in part if state[1] > arguments.seeds / 2]
            names, runs, coverage, bias = map(np.array, zip(*states, strict=True))
            print(
                f"| {formula} | {request} | {1e3 * accuracy:g} "
                f"| {sum(counts)} of {len(jobs) * arguments.seeds} | {len(states)} "
                f"| {np.average(coverage, weights=runs):.1%} | {coverage.min():.0%} "
                f"| {np.abs(bias).max():.2f} |",
                flush=True,
            )
            for row in zip(names, coverage, bias, strict=True) if arguments.each else ():
                print("    {}: coverage {:.0%}, mean error {:+.2f} bars".format(*row))


if __name__ == "__main__":
    main()
