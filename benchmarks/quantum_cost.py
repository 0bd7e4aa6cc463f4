"""The default estimator's cost and honesty on signals with known lines.

    python -m benchmarks.quantum_cost --workers 2

C is the mean quantum cost × the RMS error. Every run counts: none is dropped as an outlier.
"""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from benchmarks.ensemble import ensemble_executor, ensemble_parser
from benchmarks.signals import CIRCLE, MIN_OVERLAPS, Signal, draw_case, misses
from chem_qpe import PhaseEstimate, estimate_phases

ACCURACY = 2e-4


@dataclass(frozen=True)
class Study:
    """One row of a table: a kind of signal, what is asked of it, and the number of seeds."""

    label: str
    draw: Callable[[np.random.Generator], Signal]
    min_overlap: float
    seeds: int
    accuracy: float = ACCURACY
    decay_time: float = np.inf
    max_k: float | None = None

    def run(self, seed: int) -> tuple[Signal, PhaseEstimate]:
        """Draw one signal and estimate its lines."""
        rng = np.random.default_rng(seed)
        signal = replace(self.draw(rng), decay_time=self.decay_time)
        return signal, estimate_phases(
            signal.sampler(rng),
            window=CIRCLE,
            accuracy=self.accuracy,
            min_overlap=self.min_overlap,
            max_k=self.max_k,
            seed=rng.spawn(1)[0],
        )

    def score(self, seed: int) -> tuple[float, ...]:
        """Give one run's cost, squared error, share of true bars, successes, and seconds."""
        start = time.process_time()
        signal, found = self.run(seed)
        wanted = signal.wanted(self.min_overlap)
        distances, bars = misses(wanted, found.phases, found.errors)
        return (
            found.cost,
            np.mean(distances**2),
            np.mean(distances <= bars),
            len(found.phases) >= len(wanted),
            found.converged,
            time.process_time() - start,
        )


def case(name: str, seeds: int, label: str = "", **options: float) -> Study:
    """Describe one of the standard cases."""
    return Study(f"{name}{label}", partial(draw_case, name), MIN_OVERLAPS[name], seeds, **options)


def cluster(overlaps: tuple[float, ...], gap: float, rng: np.random.Generator) -> Signal:
    """Draw lines that are `gap` accuracies apart."""
    phases = rng.uniform(1, 5) + gap * ACCURACY * np.arange(len(overlaps))
    return Signal(phases, np.array(overlaps))


def studies() -> Iterator[tuple[str, list[Study]]]:
    """Yield each table's name and rows."""
    yield "cases", [case("1", 1000), case("2", 1000), case("4", 1000), case("tail", 300)]
    yield (
        "accuracy",
        [
            case(name, 100, f" at {accuracy:.0e}", accuracy=accuracy)
            for name in ("1", "2", "4")
            for accuracy in (1e-2, 1e-3, 1e-5, 1e-7)
        ],
    )
    shapes = {(0.5, 0.5): (0.5, 1, 2, 3, 4, 8, 16, 60), (0.9, 0.1): (8,), (0.6, 0.3, 0.1): (8,)}
    yield (
        "clusters",
        [
            Study(f"{overlaps}, {gap} apart", partial(cluster, overlaps, gap), min(overlaps), 100)
            for overlaps, gaps in shapes.items()
            for gap in gaps
        ],
    )
    yield (
        "depth",
        [
            *(
                case(name, 100, f", τ = {share} / accuracy", decay_time=share / ACCURACY)
                for name in ("1", "2")
                for share in (0.03, 0.3, 1, 3)
            ),
            case("2", 100, ", max_k = 0.1 / accuracy", max_k=0.1 / ACCURACY),
            case("tail", 100, ", max_k = 0.1 / accuracy", max_k=0.1 / ACCURACY),
        ],
    )


def measure_row(study: Study, share: float, executor: Executor) -> str:
    """Run a study on `share` of its seeds, and lay out its row."""
    seeds = max(round(study.seeds * share), 1)
    scores = np.mean(list(executor.map(study.score, range(seeds))), axis=0)
    cost, square, held, apart, converged, seconds = scores
    rms = np.sqrt(square)
    return (
        f"| {study.label} | {seeds} | {cost * rms:.3g} | {rms / study.accuracy:.2f} | {held:.1%} "
        f"| {apart:.1%} | {converged:.1%} | {1e3 * seconds:.0f} | {peak_memory(study) / 1e6:.1f} |"
    )


def peak_memory(study: Study) -> int:
    """Give the most bytes that one estimate holds at once."""
    tracemalloc.start()
    study.run(0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> None:
    """Print the tables."""
    parser = ensemble_parser(__doc__)
    parser.add_argument("tables", nargs="*", help="cases, accuracy, clusters or depth; default all")
    parser.add_argument("--share", type=float, default=1, help="of the seeds, for a quick look")
    arguments = parser.parse_args()
    with ensemble_executor(arguments) as executor:
        for name, rows in studies():
            if name in (arguments.tables or [name]):
                print(
                    f"\n| {name} | seeds | C | RMS / accuracy | bars that hold | all lines found "
                    "| converged | ms | MB |\n" + "| --- " * 9 + "|"
                )
                for study in rows:
                    print(measure_row(study, arguments.share, executor), flush=True)


if __name__ == "__main__":
    main()
