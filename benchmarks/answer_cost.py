"""Two-qubit gates for a ground state, with `states: 1` and nothing tuned by hand.

    python -m benchmarks.answer_cost --workers 2

Every shot counts: calibration, coarse runs, spare roots and the preparation of the reference.
"""

from functools import partial
from typing import Any

import numpy as np

import chem_qpe
from benchmarks.ensemble import ensemble_executor, ensemble_parser, list_seeds
from benchmarks.molecules import GEOMETRIES, chain

BOHR = 0.52917721092
# The chain of Günther and co-authors (arXiv:2503.05647), at the accuracy of their RMS error.
H10 = {"geometry": chain(10, 1.4 * BOHR), "basis": "sto-6g", "accuracy": 3.2e-3}
# Its full CI, from Motta and co-authors, Phys. Rev. X 7, 031059 (2017).
H10_ENERGY = -5.20509413
JOBS = {
    "H2": {"geometry": GEOMETRIES["H2"]},
    "H4, 1.0 Å": {"geometry": chain(4, 1.0)},
    "LiH": {"geometry": GEOMETRIES["LiH"]},
    "H6, 1.0 Å": {"geometry": GEOMETRIES["H6"]},
    "water": {"geometry": GEOMETRIES["water"]},
    "HF": {"geometry": GEOMETRIES["HF"]},
    "BeH2": {"geometry": "Be 0 0 0; H 0 0 1.33; H 0 0 -1.33"},
    "N2 (6, 6)": {
        "geometry": "N 0 0 0; N 0 0 1.098",
        "active_space": {"electrons": 6, "orbitals": 6},
    },
    "H8, 1.8 Å": {"geometry": chain(8, 1.8)},
    "H10, STO-6G, 1.4 bohr, at 3.2 mHa": H10,
}


def run(job: dict[str, Any], seed: int) -> tuple[float, ...]:
    """Give a run's gates, largest depth, layers, step, success, error and error bar."""
    result = chem_qpe.run(job | {"seed": seed})
    (state,), cost, circuit = result.states, result.cost, result.circuit
    miss = abs(state.energy - (state.exact or H10_ENERGY))
    size = cost.two_qubit_gates, cost.largest_depth, circuit.layers or 0, circuit.step
    return *size, result.converged, miss, state.error


def main() -> None:
    """Print a row for each molecule."""
    parser = ensemble_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=50, help="half as many for H8 and H10")
    arguments = parser.parse_args()
    print(
        "| molecule | mean two-qubit gates | by `resources` | by `resources`, Pauli formula "
        "| largest depth | layers | step | converged | RMS error (mHa) | coverage |\n"
        + "| --- " * 10
        + "|"
    )
    with ensemble_executor(arguments) as executor:
        for name, own in JOBS.items():
            job = {"basis": "sto-3g", "states": 1} | own
            seeds = max(arguments.seeds // (2 if name.startswith(("H8", "H10")) else 1), 1)
            rows = list(executor.map(partial(run, job), list_seeds(arguments, seeds)))
            gates, depth, layers, step, converged, miss, error = np.transpose(rows)
            expected, strings = (
                chem_qpe.estimate_resources(job, trotter={"formula": formula}).expected_cost
                for formula in ("auto", "pauli")
            )
            print(
                f"| {name} | {gates.mean():.2g} | {expected.two_qubit_gates:.2g} "
                f"| {strings.two_qubit_gates:.2g} | {np.median(depth):.2g} "
                f"| {int(np.median(layers)) or 'none'} | {np.median(step):.2f} "
                f"| {converged.sum():.0f} of {seeds} | {1e3 * np.sqrt(np.mean(miss**2)):.2f} "
                f"| {np.mean(miss <= error):.0%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
