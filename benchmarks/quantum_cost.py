"""The default estimator's cost and honesty on signals with known peaks.

    python -m benchmarks.quantum_cost --workers 2

C is the mean quantum cost × the RMS error, over every run. Coverage is that of the runs that
converge, and such a run is wrong if it has an outlier or an invented peak.
"""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks.ensemble import ensemble_executor, ensemble_parser, list_seeds
from benchmarks.signals import CIRCLE, MIN_OVERLAPS, Signal, blend, draw_case, misses
from chem_qpe import estimate_phases
from chem_qpe.estimation.types import PhaseEstimate

ACCURACY = 2e-4
# An estimate this many accuracies off, or this many of its error bars from every peak, is wrong.
OUTLIER = 3
_OPTIONS = ("accuracy", "min_overlap", "max_k", "steady", "shots")


@dataclass(frozen=True)
class Study:
    """One row of a table: a kind of signal, what is asked of it, and the number of seeds."""

    label: str
    draw: Callable[[np.random.Generator], Signal]
    min_overlap: float
    seeds: int
    accuracy: float = ACCURACY
    max_k: float = np.inf
    steady: bool = False
    shots: tuple[int, int] | None = None
    flaws: dict[str, float] = field(default_factory=dict)

    def run(self, seed: int) -> tuple[Signal, PhaseEstimate]:
        """Draw one signal and estimate its peaks."""
        rng = np.random.default_rng(seed)
        signal = replace(self.draw(rng), **self.flaws)
        options = {name: getattr(self, name) for name in _OPTIONS}
        return signal, estimate_phases(
            signal.sampler(rng), window=CIRCLE, seed=rng.spawn(1)[0], **options
        )

    def score(self, seed: int) -> "Score":
        """Judge one run."""
        start = time.process_time()
        signal, found = self.run(seed)
        wanted = signal.wanted(self.min_overlap)
        distances, bars = misses(wanted, found.phases, found.errors)
        strays = misses(found.phases, signal.phases, signal.phases)[0]
        return Score(
            cost=found.cost,
            square=np.mean(distances**2),
            held=np.mean(distances <= bars),
            outlier=np.any(distances > OUTLIER * self.accuracy),
            invented=np.any(strays > OUTLIER * found.errors) or len(strays) > len(signal.phases),
            apart=len(found.phases) >= len(wanted),
            converged=found.converged,
            seconds=time.process_time() - start,
        )


class Score(NamedTuple):
    """How a run fared, or how many did, as an array for each field."""

    cost: Any
    square: Any
    held: Any
    outlier: Any
    invented: Any
    apart: Any
    converged: Any
    seconds: Any


def case(name: str, seeds: int, label: str = "", **options: Any) -> Study:
    """Describe one of the standard cases."""
    options = {"min_overlap": MIN_OVERLAPS[name]} | options
    return Study(f"{name}{label}", partial(draw_case, name), seeds=seeds, **options)


def decaying(name: str, share: float, seeds: int, **options: Any) -> Study:
    """Describe a standard case that decays in a time of `share` / accuracy."""
    flaws = {"decay_time": share / ACCURACY}
    return case(name, seeds, f", τ = {share} / accuracy", flaws=flaws, **options)


def cluster(overlaps: tuple[float, ...], gap: float, rng: np.random.Generator) -> Signal:
    """Draw peaks that are `gap` accuracies apart."""
    phases = rng.uniform(1, 5) + gap * ACCURACY * np.arange(len(overlaps))
    return Signal(phases, np.array(overlaps))


def flawed() -> Iterator[Study]:
    """Yield signals with the flaws of real devices, and peaks that are too close to tell apart."""
    one, two = partial(cluster, (1.0,), 0), partial(cluster, (0.7, 0.3), 5000)
    for label, draw, min_overlap, flaws in (
        ("Gaussian decay", one, 0.05, {"decay_time": 500, "shape": 2}),
        ("Gaussian decay, two peaks", two, 0.2, {"decay_time": 200, "shape": 2}),
        ("decay of power 1.5", one, 0.05, {"decay_time": 500, "shape": 1.5}),
        ("decay of power 3", one, 0.1, {"decay_time": 500, "shape": 3}),
        ("offset 0.1", two, 0.2, {"offset": 0.1}),
        ("offset 0.1", two, 0.05, {"offset": 0.1}),
        ("offset −1, visibility 0.6", two, 0.3, {"offset": -1, "visibility": 0.6}),
        ("equal pair, 1.2 accuracies apart", partial(cluster, (0.5, 0.5), 6), 0.5, {}),
        ("(0.6, 0.4), 2 accuracies apart", partial(cluster, (0.6, 0.4), 10), 0.3, {}),
        ("band of weak peaks", blend, 0.05, {}),
    ):
        label += f", min_overlap {min_overlap}"
        yield Study(label, draw, min_overlap, 200, accuracy=5 * ACCURACY, flaws=flaws)


def studies() -> Iterator[tuple[str, list[Study]]]:
    """Yield each table's name and rows."""
    yield (
        "cases",
        [
            case("1", 3000),
            case("2", 2000),
            case("4", 1000),
            case("tail", 300),
            case("1", 1000, ", min_overlap 0.2", min_overlap=0.2),
            case("2", 500, ", min_overlap 0.2", min_overlap=0.2),
            case("1", 3000, ", `steady=True`", steady=True),
            case("2", 2000, ", `steady=True`", steady=True),
        ],
    )
    yield "flaws", list(flawed())
    yield (
        "accuracy",
        [
            case(name, 100, f" at {accuracy:.0e}", accuracy=accuracy)
            for name in ("1", "2", "4")
            for accuracy in (1e-2, 1e-3, 1e-5, 1e-7)
        ],
    )
    shapes = {
        (0.5, 0.5): (0.5, 1, 2, 3, 4, 8, 16, 60),
        (0.9, 0.1): (8,),
        (0.6, 0.3, 0.1): (8,),
        (0.33, 0.33, 0.33): (8, 16),
    }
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
            *(decaying("1", share, 1000) for share in (0.03, 0.3, 1, 3)),
            *(decaying("2", share, 400) for share in (0.03, 0.3, 1, 3)),
            case("2", 100, ", max_k = 0.1 / accuracy", max_k=0.1 / ACCURACY),
            case("tail", 100, ", max_k = 0.1 / accuracy", max_k=0.1 / ACCURACY),
        ],
    )


def measure_row(study: Study, seeds: range, executor: Executor) -> dict[str, str]:
    """Run a study on these seeds, and give its cells by their headings."""
    runs = Score(*np.transpose(list(executor.map(study.score, seeds, chunksize=10))))
    sure = runs.converged > 0
    return {
        "peaks": study.label,
        "runs": f"{len(seeds)}",
        "C": f"{runs.cost.mean() * np.sqrt(runs.square.mean()):.3g}",
        "median cost × accuracy": f"{np.median(runs.cost) * study.accuracy:,.0f}",
        "median error / accuracy": f"{np.sqrt(np.median(runs.square)) / study.accuracy:.2f}",
        "not converged": f"{1 - sure.mean():.1%}",
        "coverage": f"{runs.held[sure].sum() / max(sure.sum(), 1):.1%}",
        "wrong": f"{np.maximum(runs.outlier, runs.invented)[sure].sum() / len(seeds):.1%}",
        "all peaks apart": f"{runs.apart.mean():.1%}",
        "ms": f"{1e3 * runs.seconds.mean():.0f}",
        "MB": f"{peak_memory(study) / 1e6:.1f}",
    }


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
    parser.add_argument("tables", nargs="*", help=", ".join(name for name, _ in studies()))
    parser.add_argument("--share", type=float, default=1, help="of the seeds, for a quick look")
    arguments = parser.parse_args()
    with ensemble_executor(arguments) as executor:
        for name, rows in studies():
            if name in (arguments.tables or [name]):
                table = []
                for study in rows:
                    seeds = list_seeds(arguments, max(round(study.seeds * arguments.share), 1))
                    table.append(measure_row(study, seeds, executor))
                # A few failed runs dominate the mean that C is, unless the signal is a plain one.
                hidden = ["all peaks apart"] * (name != "clusters")
                hidden += ["C", "ms", "MB"] * (name not in ("cases", "accuracy"))
                headings = [heading for heading in table[0] if heading not in hidden]
                cells = ([row[heading] for heading in headings] for row in table)
                for line in (headings, ["---"] * len(headings), *cells):
                    print("|", " | ".join(line), "|")
                print(flush=True)


if __name__ == "__main__":
    main()
