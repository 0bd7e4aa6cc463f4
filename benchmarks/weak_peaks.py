"""The cost of a weak peak beside a dominant one, and how surely a close one is found.

    python -m benchmarks.weak_peaks --workers 2

The weak peak has just `min_overlap`. Costs are given times the accuracy.
"""

from concurrent.futures import Executor
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks import qmegs
from benchmarks.ensemble import ensemble_executor, ensemble_parser, list_seeds
from benchmarks.quantum_cost import Score, Study
from benchmarks.signals import CIRCLE, Signal
from chem_qpe.estimation.experiment import Experiment
from chem_qpe.estimation.phases import answer_with
from chem_qpe.estimation.types import DEFAULT_RESOLUTION, Z95

ACCURACY = 1.3e-3
OVERLAPS = (0.05, 0.02, 0.01, 0.005)
# The bound is for circuits up to this time × accuracy, which is about our longest.
LONGEST = 2.0
# QMEGS takes this many times over (visibility × overlap)², which shows the weak peak at about 6σ.
QMEGS_SAMPLES = 40


def draw_pair(overlap: float, rng: np.random.Generator) -> Signal:
    """Draw a weak peak far from a dominant one."""
    return Signal(np.array([2, 2 + rng.uniform(0.5, 2)]), np.array([1 - overlap, overlap]))


def draw_neighbour(overlap: float, tail: float, rng: np.random.Generator) -> Signal:
    """Draw a weak peak 1 to 100 resolutions from a dominant one, and six that share `tail`."""
    offset = rng.choice([-1, 1]) * DEFAULT_RESOLUTION * ACCURACY * 100 ** rng.random()
    return Signal(
        np.append([3, 3 + offset], rng.uniform(3.5, 6, 6)),
        np.append([1 - overlap - tail, overlap], tail * rng.dirichlet(np.ones(6))),
    )


def score(study: Study, seeds: range, executor: Executor) -> Score:
    """Run a study on these seeds."""
    return Score(*np.transpose(list(executor.map(study.score, seeds, chunksize=5))))


def run_qmegs(overlap: float, visibility: float, seed: int) -> tuple[float, float]:
    """Give the cost of one run of QMEGS, and its error on the weak peak."""
    rng = np.random.default_rng(seed)
    pair = draw_pair(overlap, rng)
    measure = Signal(pair.phases, pair.overlaps, visibility=visibility).sampler(rng)
    samples = round(QMEGS_SAMPLES / (visibility * overlap) ** 2)
    # Wide tails and blocking keep the dominant peak's side lobes under the weak one.
    settings = qmegs.Settings(2, samples, truncation=2.0, blocking=60.0, width=200.0, time_step=0.5)
    search = qmegs.qmegs(experiment := Experiment(), CIRCLE, settings, qmegs.TUNED_ERROR, rng)
    error = np.abs(answer_with(measure, search) - pair.phases[1]).min()
    return experiment.counts.cost, error


def bound_cost(overlap: float, visibility: float) -> float:
    """Give the Cramér-Rao bound on the cost, were all but the weak peak's phase known."""
    beat, angle = np.meshgrid(np.linspace(1e-3, np.pi, 1000), np.linspace(-1.6, 1.6, 2001))
    signal = visibility * ((1 - overlap) * np.cos(angle) + overlap * np.cos(angle + beat))
    information = ((visibility * overlap * np.sin(angle + beat)) ** 2 / (1 - signal**2)).max()
    return Z95**2 / (information * LONGEST)


def measure_costs(visibility: float, seeds: range, executor: Executor) -> dict[str, list[float]]:
    """Give each method's cost at each overlap. That of QMEGS is scaled to our accuracy."""
    ours, theirs, flaws = [], [], {"visibility": visibility}
    for overlap in OVERLAPS:
        study = Study(
            "", partial(draw_pair, overlap), overlap, len(seeds), ACCURACY, steady=True, flaws=flaws
        )
        ours.append(np.median(score(study, seeds, executor).cost) * ACCURACY)
        runs = executor.map(partial(run_qmegs, overlap, visibility), seeds)
        costs, errors = np.transpose(list(runs))
        # The median of a Gaussian's size is 0.674σ, and forgives a run that loses the peak.
        theirs.append(np.median(costs) * Z95 * np.median(errors) / 0.674)
    bound = [bound_cost(overlap, visibility) for overlap in OVERLAPS]
    return {"likelihood": ours, "QMEGS": theirs, "Cramér-Rao bound": bound}


def draw(costs: dict[float, dict[str, list[float]]]) -> Figure:
    """Draw one panel for each visibility."""
    figure = Figure(figsize=(9, 4), layout="constrained")
    panels = figure.subplots(1, len(costs), sharey=True)
    styles = (("#0072B2", "o-"), ("#D55E00", "s-"), ("0.45", "--"))
    for axes, (visibility, curves) in zip(panels, costs.items(), strict=True):
        for (name, curve), (colour, style) in zip(curves.items(), styles, strict=True):
            axes.loglog(OVERLAPS, curve, style, color=colour, label=name)
        axes.set(title=f"Visibility {visibility:g}", xlabel="Overlap of the weak peak")
        axes.set_xticks(OVERLAPS, map(str, OVERLAPS))
        axes.set_xticks([], minor=True)
    panels[0].set_ylabel("Quantum cost × accuracy")
    panels[0].legend(frameon=False)
    return figure


def main() -> None:
    """Print the two tables and save the figure."""
    parser = ensemble_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=40, help="at each overlap")
    parser.add_argument("--neighbours", type=int, default=500, help="runs of each kind")
    parser.add_argument("--figure", type=Path, default=Path("docs/images/weak_peaks.png"))
    arguments = parser.parse_args()
    with ensemble_executor(arguments) as executor:
        seeds = list_seeds(arguments, arguments.seeds)
        costs = {each: measure_costs(each, seeds, executor) for each in (1, 0.9)}
        print("| visibility | method |", " | ".join(map(str, OVERLAPS)), "| slope |")
        print("| --- " * (len(OVERLAPS) + 3) + "|")
        for visibility, curves in costs.items():
            for name, curve in curves.items():
                cells = " | ".join(f"{cost:.2g}" for cost in curve)
                slope = np.polyfit(np.log(OVERLAPS), np.log(curve), 1)[0]
                print(f"| {visibility} | {name} | {cells} | {slope:.2f} |")
        print("\n| neighbour | weight of faint peaks | found | not converged | coverage |")
        print("| --- " * 5 + "|")
        for overlap, tail in ((0.05, 0.03), (0.01, 0)):
            signals = partial(draw_neighbour, overlap, tail)
            study = Study("", signals, overlap, arguments.neighbours, ACCURACY, steady=True)
            runs = score(study, list_seeds(arguments, study.seeds), executor)
            sure = runs.converged > 0
            print(
                f"| {overlap} | {tail} | {np.sum(sure & (runs.outlier == 0))} of {len(sure)} "
                f"| {np.sum(~sure)} | {runs.held[sure].mean():.1%} |"
            )
    draw(costs).savefig(arguments.figure, dpi=130)


if __name__ == "__main__":
    main()
