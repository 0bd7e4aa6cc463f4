"""Redraw the paper's figure of error against quantum cost, for two and four phases.

Prints each method's fitted slope, and C = mean cost × RMS error. Every run counts: one that
returns no phases is an error of π.
"""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks import cramer_rao, qmegs
from benchmarks.ensemble import ensemble_executor, ensemble_parser, list_seeds
from benchmarks.signals import CIRCLE, MIN_OVERLAPS, draw_case, misses
from chem_qpe.estimation.experiment import Experiment
from chem_qpe.estimation.paper.methods import dense_shots
from chem_qpe.estimation.phases import answer_with, estimate_phases
from chem_qpe.estimation.types import Floats

CASES = {"2": "Two phases", "4": "Four phases"}
# The paper's own number of phase sets, and its range of δ_c.
SEEDS = 50
PAPER_ACCURACIES = (1e-2, 2e-3, 3e-4, 5e-5, 1e-5)
# The τ for which the depolarising limit is drawn.
DECAY_TIME = 1e4


@dataclass(frozen=True)
class Method:
    """One curve of the figure.

    Attributes:
        name: A method of `estimate_phases`, or "QMEGS".
        accuracies: What is asked for at each point.
        colour: From the Okabe-Ito set, which colour-blind readers can tell apart.
        marker: The points' shape.
        authors: The C that its authors' code measures, by case.
    """

    name: str
    accuracies: tuple[float, ...]
    colour: str
    marker: str
    authors: dict[str, float]


# The classical time of QMEGS and of dense grows as 1 / accuracy, so their ranges are short.
METHODS = (
    Method("likelihood", (1e-2, 1e-3, 1e-4, 1e-5, 1e-6), "#D55E00", "o", {}),
    Method("QMEGS", (6e-4, 2e-4, 6e-5, 2e-5), "#CC79A7", "v", {"2": 58, "4": 236}),
    Method("dense", (1e-2, 3e-3, 1e-3, 3e-4), "#E69F00", "D", {}),
    Method("pencil", PAPER_ACCURACIES, "#009E73", "s", {"2": 1.2e5, "4": 1.9e7}),
    Method("qeep", PAPER_ACCURACIES, "#0072B2", "^", {"2": 3.7e9, "4": 5.6e13}),
)


@dataclass(frozen=True)
class Curve:
    """One method on one case. Axis 0 is the accuracy, axis 1 the seed, and axis 2 the phase."""

    method: Method
    costs: Floats
    errors: Floats

    @property
    def mean_cost(self) -> Floats:
        """The mean cost at each accuracy."""
        return self.costs.mean(axis=1)

    @property
    def rms_error(self) -> Floats:
        """The RMS error at each accuracy."""
        return np.sqrt(np.mean(self.errors**2, axis=(1, 2)))

    @property
    def fit(self) -> Floats:
        """The slope and intercept of log error against log cost."""
        return np.polyfit(np.log(self.mean_cost), np.log(self.rms_error), 1)

    @property
    def constant(self) -> float:
        """C, as the geometric mean over the accuracies."""
        return float(np.exp(np.log(self.mean_cost * self.rms_error).mean()))


def run_once(method: str, case: str, accuracy: float, seed: int) -> tuple[float, Floats]:
    """Give the cost of one estimate and the error of each phase. The seed fixes the phases."""
    rng = np.random.default_rng(seed)
    signal = draw_case(case, rng)
    if method == "QMEGS":
        experiment = Experiment()
        # An accuracy is a 95% half-width, about twice the RMS error.
        search = qmegs.qmegs(experiment, CIRCLE, qmegs.SETTINGS[case], accuracy / 2, rng)
        phases = answer_with(signal.sampler(rng), search)
        cost = experiment.counts.cost
    else:
        estimate = estimate_phases(
            signal.sampler(rng),
            window=CIRCLE,
            accuracy=accuracy,
            min_overlap=MIN_OVERLAPS[case],
            method=method,
            seed=rng,
            steady=True,
        )
        phases, cost = estimate.phases, estimate.cost
    return cost, misses(signal.phases, phases, np.zeros(len(phases)))[0]


def measure_curve(method: Method, case: str, seeds: range, executor: Executor) -> Curve:
    """Run one method on the same sets of phases at each of its accuracies."""
    runs = [
        list(executor.map(partial(run_once, method.name, case, accuracy), seeds))
        for accuracy in method.accuracies
    ]
    return Curve(
        method,
        np.array([[cost for cost, _ in row] for row in runs]),
        np.array([[errors for _, errors in row] for row in runs]),
    )


def table(curves: dict[str, list[Curve]]) -> str:
    """Lay out the slopes and constants in Markdown."""
    rows = ["| phases | method | slope | C | its authors' C |", "| --- | --- | --- | --- | --- |"]
    for case, case_curves in curves.items():
        for curve in case_curves:
            method = curve.method
            # Cost × error is no constant for a method that is not Heisenberg-limited.
            constant = "" if method.name == "dense" else f"{curve.constant:.3g}"
            authors = f"{method.authors[case]:.3g}" if method.authors else ""
            rows.append(f"| {case} | {method.name} | {curve.fit[0]:.2f} | {constant} | {authors} |")
    return "\n".join(rows)


def draw(curves: dict[str, list[Curve]]) -> Figure:
    """Draw one panel for each case."""
    figure = Figure(figsize=(10, 5.2), layout="constrained")
    panels = figure.subplots(1, len(curves), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (case, case_curves) in zip(panels, curves.items(), strict=True):
        for curve in case_curves:
            _draw_curve(axes, curve)
        axes.set(title=CASES[case], xlabel="Quantum cost $T$")
        axes.grid(color="0.92")
        axes.set_axisbelow(True)
    panels[0].set_ylabel(r"Phase error $\delta$")
    panels[0].set(xlim=panels[0].get_xlim(), ylim=panels[0].get_ylim())
    for axes, case in zip(panels, curves, strict=True):
        _draw_limits(axes, case)
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside right center", frameon=False)
    return figure


def _draw_curve(axes: Axes, curve: Curve) -> None:
    """Draw every phase's error faintly, the RMS errors boldly, and the fit."""
    method, cost = curve.method, curve.mean_cost
    each_cost = np.broadcast_to(curve.costs[..., None], curve.errors.shape)
    axes.scatter(each_cost, curve.errors, s=4, color=method.colour, alpha=0.15, linewidths=0)
    axes.loglog(cost, np.exp(np.polyval(curve.fit, np.log(cost))), color=method.colour, lw=1)
    axes.loglog(cost, curve.rms_error, method.marker, color=method.colour, ms=5, label=method.name)


def _draw_limits(axes: Axes, case: str) -> None:
    cost = np.geomspace(*axes.get_xlim(), 2)
    limits = {
        "Heisenberg limit": (cramer_rao.heisenberg_limit(cost), "-"),
        "dense limit": (cramer_rao.dense_limit(cost, dense_shots(MIN_OVERLAPS[case])), "--"),
        "sampling limit": (cramer_rao.sampling_limit(cost), ":"),
        f"depolarising limit,\nτ = {DECAY_TIME:,.0f}": (
            cramer_rao.depolarising_limit(cost, DECAY_TIME),
            "-.",
        ),
    }
    for label, (error, style) in limits.items():
        axes.loglog(cost, error, style, color="0.45", lw=0.9, label=label, zorder=1)


def main() -> None:
    """Measure every curve, print the table and save the figure."""
    parser = ensemble_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=SEEDS, help="sets of phases at each point")
    parser.add_argument("--figure", type=Path, default=Path("docs/images/error_against_cost.png"))
    arguments = parser.parse_args()
    with ensemble_executor(arguments) as executor:
        curves = {
            case: [
                measure_curve(method, case, list_seeds(arguments, arguments.seeds), executor)
                for method in METHODS
            ]
            for case in CASES
        }
    print(table(curves))
    draw(curves).savefig(arguments.figure, dpi=160)


if __name__ == "__main__":
    main()
