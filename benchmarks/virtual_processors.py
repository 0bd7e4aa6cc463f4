"""Small molecules on Cirq's virtual processors, with their calibrated noise and `compile: whole`.

python -m benchmarks.virtual_processors --workers 2
"""

import time
from functools import partial

import numpy as np

import chem_qpe
from benchmarks.ensemble import ensemble_executor, ensemble_parser, list_seeds
from benchmarks.molecules import chain

MOLECULES = {
    "H2, 2.0 Å": {"geometry": chain(2, 2.0)},
    "HeH+": {"geometry": "He 0 0 0; H 0 0 0.774", "charge": 1},
}
QUESTIONS = {"defaults": {}, "`states: 1`": {"states": 1}}


def run(job: dict, seed: int) -> tuple[chem_qpe.Result, float]:
    """Give a run's result and its seconds."""
    start = time.perf_counter()
    result = chem_qpe.run({"basis": "sto-3g", "compile": "whole", "seed": seed} | job)
    return result, time.perf_counter() - start


def describe(runs: list[tuple[chem_qpe.Result, float]]) -> str:
    """Give the cells of one row. Errors are those of the runs that converged."""
    results, seconds = zip(*runs, strict=True)
    good = [result for result in results if result.converged]
    states = [state for result in good for state in result.states]
    miss = np.array([abs(state.energy - state.exact) for state in states])
    errors = "|"
    if states:
        held = np.sum(miss <= [state.error for state in states])
        errors = (
            f"{1e3 * np.sqrt(np.mean(miss**2)):.2f}, {1e3 * miss.max():.2f} | {held} of {len(miss)}"
        )
    return (
        f"{max(result.cost.largest_two_qubit_gates for result in results)} "
        f"| {len(good)} of {len(results)} | {errors} "
        f"| {np.mean([result.cost.shots for result in results]):.2g} | {max(seconds):.0f}"
    )


def main() -> None:
    """Print a row for each molecule and question."""
    parser = ensemble_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--device", default="willow_pink")
    arguments = parser.parse_args()
    print(
        "| molecule | job | two-qubit gates | converged | RMS and largest error (mHa) "
        "| coverage | mean shots | slowest run (s) |\n" + "| --- " * 8 + "|"
    )
    with ensemble_executor(arguments) as executor:
        for name, molecule in MOLECULES.items():
            for question, keys in QUESTIONS.items():
                job = molecule | keys | {"device": arguments.device}
                runs = list(executor.map(partial(run, job), list_seeds(arguments, arguments.seeds)))
                print(f"| {name} | {question} | {describe(runs)} |", flush=True)


if __name__ == "__main__":
    main()
