"""The plan for hardware, with 100 to 2,000 shots in a circuit: its cost, and its error bars.

python -m benchmarks.few_circuits --workers 2
"""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.ensemble import ensemble_executor, ensemble_parser, list_seeds
from benchmarks.quantum_cost import Study, case, cluster
from benchmarks.signals import Signal, misses

SHOTS, ACCURACY = (100, 2000), 1.6e-3


def with_neighbours(rng: np.random.Generator) -> Signal:
    """Draw a peak of 0.8, and three weak ones near it."""
    phases = rng.uniform(1, 5) + np.append(0, rng.normal(size=3) * 10 ** rng.uniform(-2, 0, 3))
    return Signal(phases, np.append(0.8, 0.2 * rng.dirichlet(np.ones(3))))


def studies() -> list[Study]:
    """List the rows."""
    device = {"offset": 0.2, "visibility": 0.8}
    one, two = partial(case, "1", 0, min_overlap=0.7), partial(case, "2", 0, min_overlap=0.2)
    rows = [one(), two(), case("4", 0, min_overlap=0.2), case("tail", 0)]
    rows += [Study("0.8, with three weak neighbours", with_neighbours, 0.7, 0)]
    rows += [Study("(0.6, 0.4), 8 accuracies apart", partial(cluster, (0.6, 0.4), 64), 0.2, 0)]
    for kind in (one, two):
        rows.append(kind(", offset 0.2, visibility 0.8", flaws=device))
        for share in (0.1, 0.3, 1):
            rows.append(kind(f", τ = {share} / accuracy", flaws={"decay_time": share / ACCURACY}))
    rows.append(one(", coin flips", flaws={"visibility": 0}))
    return [replace(study, accuracy=ACCURACY, shots=SHOTS) for study in rows]


def judge(study: Study, seed: int) -> tuple[float, ...]:
    """Give a run's success, coverage, worst miss in accuracies, rounds, circuits and shots."""
    signal, found = study.run(seed)
    distances, bars = misses(signal.wanted(study.min_overlap), found.phases, found.errors)
    counts = found.counts
    size = np.count_nonzero(counts.k == 0) / 4, len(counts.k), counts.shots.sum()
    return found.converged, np.mean(distances <= bars), distances.max() / study.accuracy, *size


def main() -> None:
    """Print the table."""
    parser = ensemble_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=500)
    arguments = parser.parse_args()
    print(
        "| peaks | min_overlap | converged | coverage | off by three accuracies | median rounds "
        "| circuits | shots |\n" + "| --- " * 8 + "|"
    )
    with ensemble_executor(arguments) as executor:
        for study in studies():
            rows = executor.map(
                partial(judge, study), list_seeds(arguments, arguments.seeds), chunksize=10
            )
            converged, held, worst, *sizes = np.transpose(list(rows))
            sure = converged > 0
            coverage = f"{held[sure].mean():.1%}" if sure.any() else "none"
            print(
                f"| {study.label} | {study.min_overlap} | {sure.sum()} of {len(sure)} | {coverage} "
                f"| {np.sum(worst[sure] > 3)} | "
                + " | ".join(f"{np.median(size):,.0f}" for size in sizes),
                "|",
                flush=True,
            )


if __name__ == "__main__":
    main()
