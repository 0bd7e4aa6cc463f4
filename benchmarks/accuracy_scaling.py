"""How the evolution time and the gates of a run grow as the accuracy is tightened.

    python -m benchmarks.accuracy_scaling --workers 2

A slope is that of the logarithm of the median cost against the logarithm of the accuracy.
"""

from functools import partial
from typing import Any

import numpy as np

import chem_qpe
from benchmarks.ensemble import ensemble_executor, ensemble_parser, list_seeds
from benchmarks.molecules import GEOMETRIES, chain

JOBS: dict[str, dict[str, Any]] = {
    "H2 at 2.0 Å": {"geometry": chain(2, 2.0)},
    "LiH": {"geometry": GEOMETRIES["LiH"]},
    "H4 at 1.0 Å with `states: 1`": {"geometry": chain(4, 1.0), "states": 1},
    "water with `states: 1`": {"geometry": GEOMETRIES["water"], "states": 1},
}
ACCURACIES = (1.6e-3, 2e-4, 2.5e-5)


def run(job: dict[str, Any], accuracy: float, seed: int) -> tuple[float, ...]:
    """Give a run's evolution time, gates, success, states and error bars that hold."""
    result = chem_qpe.run(job | {"basis": "sto-3g", "accuracy": accuracy, "seed": seed})
    states = result.states if result.converged else ()
    held = sum(abs(state.energy - state.exact) <= state.error for state in states)
    return result.cost.total_time, result.cost.two_qubit_gates, result.converged, len(states), held


def main() -> None:
    """Print a row for each job, and one for their mean slopes."""
    parser = ensemble_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=8)
    arguments = parser.parse_args()
    seeds, slopes = list_seeds(arguments, arguments.seeds), []
    gates_at = " | ".join(f"gates at {1e3 * accuracy:g} mHa" for accuracy in ACCURACIES)
    print(f"| job | {gates_at} | slope of the time | slope of the gates | converged | coverage |")
    print("| --- " * (5 + len(ACCURACIES)) + "|")
    with ensemble_executor(arguments) as executor:
        for name, job in JOBS.items():
            runs = np.array(
                [[*executor.map(partial(run, job, each), seeds)] for each in ACCURACIES]
            )
            medians, (converged, states, held) = (
                np.median(runs[..., :2], 1),
                runs[..., 2:].sum((0, 1)),
            )
            slopes.append(np.polyfit(np.log(ACCURACIES), np.log(medians), 1)[0])
            cells = [f"{x:.2g}" for x in medians[:, 1]] + [f"{x:.2f}" for x in slopes[-1]]
            print(
                f"| {name} | {' | '.join(cells)} | {converged:.0f} of {runs[..., 0].size} "
                f"| {held / states:.0%} |",
                flush=True,
            )
    time, gates = np.mean(slopes, axis=0)
    print(f"| mean {'| ' * len(ACCURACIES)}| {time:.1f} | {gates:.1f} | | |")


if __name__ == "__main__":
    main()
