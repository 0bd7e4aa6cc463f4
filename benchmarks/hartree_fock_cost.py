"""Two-qubit gates for every state that Hartree-Fock overlaps, with nothing tuned by hand.

    python -m benchmarks.hartree_fock_cost --workers 2

Every shot counts, at every Trotter step.
"""

from functools import partial
from typing import Any

import numpy as np

import chem_qpe
from benchmarks.ensemble import ensemble_executor, ensemble_parser, list_seeds
from benchmarks.molecules import GEOMETRIES, chain

TRIPLE_BOND = {"active_space": {"electrons": 6, "orbitals": 6}}
JOBS: dict[str, dict[str, Any]] = {
    "H2.yaml": {"geometry": GEOMETRIES["H2"], "min_overlap": 0.01},
    "H2, 2.0 Å": {"geometry": chain(2, 2.0)},
    "LiH.yaml": {"geometry": GEOMETRIES["LiH"]},
    "H2O.yaml": {"geometry": GEOMETRIES["water"]},
    "N2.yaml": {"geometry": "N 0 0 0; N 0 0 1.0977"} | TRIPLE_BOND,
    "H4.yaml": {"geometry": GEOMETRIES["H4"], "min_overlap": 0.1},
    "LiH, 3.0 Å": {"geometry": GEOMETRIES["stretched LiH"]},
    "N2 (6, 6), 1.6 Å": {"geometry": "N 0 0 0; N 0 0 1.6"} | TRIPLE_BOND,
}


def run(job: dict[str, Any], seed: int) -> tuple[float, ...]:
    """Give a run's gates, shots, largest circuit, success, states and error bars that hold."""
    result = chem_qpe.run(job | {"basis": "sto-3g", "seed": seed})
    cost, states = result.cost, result.states if result.converged else ()
    held = sum(abs(state.energy - state.exact) <= state.error for state in states)
    size = cost.two_qubit_gates, cost.shots, cost.largest_two_qubit_gates
    return *size, result.converged, len(states), held


def main() -> None:
    """Print a row for each molecule."""
    parser = ensemble_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    arguments = parser.parse_args()
    seeds = list_seeds(arguments, arguments.seeds)
    print(
        "| job | states | median two-qubit gates | mean | by `resources` | median shots "
        "| largest circuit | converged | coverage |\n" + "| --- " * 9 + "|"
    )
    with ensemble_executor(arguments) as executor:
        for name, job in JOBS.items():
            rows = np.array(list(executor.map(partial(run, job), seeds)), dtype=float)
            gates, shots, largest, converged, states, held = rows.T
            needs = chem_qpe.estimate_resources(job | {"basis": "sto-3g"})
            print(
                f"| {name} | {np.median(states):.0f} | {np.median(gates):.2g} | {gates.mean():.2g} "
                f"| {needs.expected_cost.two_qubit_gates:.2g} "
                f"| {np.median(shots):.2g} | {np.median(largest):.2g} "
                f"| {converged.sum():.0f} of {len(seeds)} | {held.sum() / states.sum():.0%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
