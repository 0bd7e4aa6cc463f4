"""How often a molecule's error bars hold the full-CI energy, Trotter error included.

python -m benchmarks.error_bars --workers 2
"""

from functools import partial

import numpy as np

import chem_qpe
from benchmarks.ensemble import ensemble_executor, ensemble_parser, list_seeds
from benchmarks.molecules import GEOMETRIES

MIN_OVERLAPS = {"H4": 0.1, "stretched LiH": 0.03, "water": 0.05, "HF": 0.05}
ACCURACIES = (1.6e-3, 1e-4)


def run(name: str, accuracy: float, seed: int) -> chem_qpe.Result:
    """Run one molecule, with all its electrons."""
    molecule = {"geometry": GEOMETRIES[name], "basis": "sto-3g", "min_overlap": MIN_OVERLAPS[name]}
    return chem_qpe.run(molecule | {"accuracy": accuracy, "seed": seed})


def main() -> None:
    """Print a row for each molecule and accuracy."""
    parser = ensemble_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    arguments = parser.parse_args()
    print(
        "| molecule | accuracy (mHa) | converged | coverage | widest / accuracy | step "
        "| mean cost (a.u.) | in coarse runs |\n" + "| --- " * 8 + "|"
    )
    with ensemble_executor(arguments) as executor:
        for name in MIN_OVERLAPS:
            for accuracy in ACCURACIES:
                results = list(
                    executor.map(
                        partial(run, name, accuracy), list_seeds(arguments, arguments.seeds)
                    )
                )
                states = [state for result in results for state in result.states]
                held = sum(abs(state.energy - state.exact) <= state.error for state in states)
                cost = np.mean([result.cost.total_time for result in results])
                trials = np.mean([result.cost.trial_time for result in results])
                print(
                    f"| {name} | {1e3 * accuracy:g} "
                    f"| {sum(result.converged for result in results)} of {len(results)} "
                    f"| {held / len(states):.1%} of {len(states)} "
                    f"| {max(state.error for state in states) / accuracy:.2f} "
                    f"| {np.median([result.circuit.step for result in results]):.3f} "
                    f"| {cost:.1e} | {trials / cost:.0%} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
