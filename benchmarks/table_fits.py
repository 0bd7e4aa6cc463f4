"""`fit_phases` on tables of fixed times, beside the matrix pencil and QMEGS on the same counts.

    python -m benchmarks.table_fits --workers 2

The signal has peaks of 0.6 and 0.4 at random phases, at least 0.5 apart. Its rivals are told that
there are two.
"""

import time
import tracemalloc
from functools import partial

import numpy as np

from benchmarks.ensemble import ensemble_executor, ensemble_parser, list_seeds
from benchmarks.qmegs import find_highest
from benchmarks.signals import CIRCLE, Signal, draw_case, misses
from chem_qpe import estimate_phases, fit_phases
from chem_qpe.estimation.types import Counts, Floats

LONGEST, WINDOW = 64, (-3.0, 3.0)
# The shots of each circuit, by the kind of times.
SHOTS = {"evenly spaced": 50, "doubling": 1000, "Gaussian": 2}


def draw_times(kind: str, rng: np.random.Generator) -> Floats:
    """Give the times of one table, which has none at zero."""
    if kind == "Gaussian":
        return rng.normal(scale=LONGEST / 2, size=400)
    return (
        np.arange(1.0, LONGEST + 1) if kind == "evenly spaced" else LONGEST / 2.0 ** np.arange(10)
    )


def measure(signal: Signal, times: Floats, shots: int, rng: np.random.Generator) -> Counts:
    """Measure both parts of the signal at each time."""
    k, angle = np.tile(times, 2), np.repeat([0, np.pi / 2], len(times))
    return Counts(k, angle, each := np.full(len(k), shots), signal.sampler(rng)(k, angle, each))


def run_pencil(samples: np.ndarray) -> Floats:
    """Give two phases by the matrix pencil, with a third of the samples as its length."""
    hankel = np.lib.stride_tricks.sliding_window_view(samples, len(samples) // 3)
    basis = np.linalg.svd(hankel)[2][:2].T
    return np.angle(np.linalg.eigvals(np.linalg.lstsq(basis[:-1], basis[1:])[0]))


def judge(kind: str, decay_time: float, seed: int) -> tuple[float, ...]:
    """Give whether the fit converged, its coverage, and the squared errors of the three methods."""
    rng = np.random.default_rng(seed)
    first = rng.uniform(-2.8, 2.8)
    phases = np.array([first, (first + 2.8 + rng.uniform(0.5, 5.1)) % 5.6 - 2.8])
    times = draw_times(kind, rng)
    counts = measure(Signal(phases, np.array([0.6, 0.4]), decay_time), times, SHOTS[kind], rng)
    found = fit_phases(*counts.columns, window=WINDOW, min_overlap=0.2)
    samples = np.array([1, 1j]) @ counts.signal.reshape(2, -1)
    rivals = [find_highest(times, samples, WINDOW, 2, 0.25, 0.01 / LONGEST), np.empty(0)]
    if kind == "evenly spaced":
        rivals[1] = run_pencil(samples)
    distances, bars = misses(phases, found.phases, found.errors)
    squares = (np.mean(misses(phases, each, each)[0] ** 2) for each in rivals)
    return found.converged, np.mean(distances <= bars), np.mean(distances**2), *squares


def converges_wrongly(seed: int) -> tuple[bool, bool]:
    """Tell whether coin flips, and a table whose window holds two aliases, converge."""
    rng = np.random.default_rng(seed)
    kind = list(SHOTS)[seed % len(SHOTS)]
    flips = measure(Signal(np.zeros(1), np.zeros(1)), draw_times(kind, rng), SHOTS[kind], rng)
    aliased = measure(Signal(rng.uniform(-3, 3, 1), np.ones(1)), np.arange(1.0, 20), 100, rng)
    return fit_phases(*flips.columns, window=WINDOW).converged, fit_phases(
        *aliased.columns, window=(-7, 7)
    ).converged


def score_steps(
    case: str, min_overlap: float, k_step: float | None, seed: int
) -> tuple[float, ...]:
    """Give the cost, the success and the coverage of one adaptive run."""
    signal = draw_case(case, rng := np.random.default_rng(seed))
    found = estimate_phases(
        signal.sampler(rng),
        window=CIRCLE,
        accuracy=1e-3,
        min_overlap=min_overlap,
        k_step=k_step,
        seed=seed,
    )
    distances, bars = misses(signal.wanted(min_overlap), found.phases, found.errors)
    return found.cost, found.converged, np.mean(distances <= bars)


def time_fit(rows: int) -> tuple[float, float]:
    """Give the seconds and the megabytes of a fit of single shots at Gaussian times."""
    rng, signal = np.random.default_rng(0), Signal(np.array([-1.0, 0.7]), np.array([0.6, 0.4]))
    counts = measure(signal, rng.normal(scale=300, size=rows // 2), 1, rng)
    tracemalloc.start()
    start = time.process_time()
    assert fit_phases(*counts.columns, window=WINDOW).converged
    seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def main() -> None:
    """Print the tables."""
    parser = ensemble_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=300)
    arguments = parser.parse_args()
    seeds = list_seeds(arguments, arguments.seeds)
    print(
        "| times | decay time | converged | coverage | RMS error | QMEGS | matrix pencil |\n"
        + "| --- " * 7
        + "|"
    )
    with ensemble_executor(arguments) as executor:
        for kind in SHOTS:
            for decay_time in (np.inf, LONGEST):
                runs = np.array(
                    list(executor.map(partial(judge, kind, decay_time), seeds, chunksize=10))
                )
                _, held, *squares = runs[runs[:, 0] > 0].mean(axis=0)
                errors = [
                    f"{square**0.5:.2g}" for square in squares[: 2 + (kind == "evenly spaced")]
                ]
                cells = [
                    kind,
                    f"{decay_time:g}".replace("inf", "none"),
                    f"{runs[:, 0].sum():.0f} of {len(seeds)}",
                    f"{held:.1%}",
                    *errors,
                    "",
                ]
                print("|", " | ".join(cells[:7]), "|", flush=True)
        flips, aliased = np.sum(list(executor.map(converges_wrongly, seeds, chunksize=10)), axis=0)
        print(
            f"\nOf {len(seeds)} tables each, {flips} of coin flips and {aliased} with aliases "
            "converged.\n"
        )
        print(
            "| peaks | cost with `k_step=1` over that with real times | converged | coverage |\n"
            + "| --- " * 4
            + "|"
        )
        for case, least in (("1", 1.0), ("2", 0.5), ("tail", 0.08)):
            real, whole = (
                np.array(
                    list(
                        executor.map(
                            partial(score_steps, case, least, step),
                            seeds[:: 10 if case == "tail" else 3],
                        )
                    )
                )
                for step in (None, 1.0)
            )
            ratio = np.median(whole[:, 0]) / np.median(real[:, 0])
            print(
                f"| {case} | {ratio:.2f} | {whole[:, 1].sum():.0f} of {len(whole)} "
                f"| {whole[:, 2].mean():.0%} |",
                flush=True,
            )
    (short, _), (long, megabytes) = time_fit(10_000), time_fit(100_000)
    print(
        f"\n100,000 rows took {long / short:.1f} times as long as 10,000 rows, "
        f"and {megabytes:.0f} MB."
    )


if __name__ == "__main__":
    main()
