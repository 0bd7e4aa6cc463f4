"""Error and cost of a ground state against the error rate of the gates, for H2, H4 and LiH.

    python -m benchmarks.gate_noise --workers 2

The rate is `noise.depolarizing`, the chance of an error on each qubit of each gate. `sector` models
it as a decay. H2 also runs on `density-matrix`, which applies each error, as a check of that model.
"""

from functools import partial
from itertools import takewhile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import chem_qpe
from benchmarks.answer_cost import JOBS
from benchmarks.ensemble import ensemble_executor, ensemble_parser, list_seeds

ACCURACY = 1.6e-3
RATES = [float(f"{digit}e{power}") for power in range(-8, -2) for digit in (1, 3)]
# The molecule, the backend, and the rates from where noise is not felt to where runs fail.
CURVES = {
    "H2": ("H2", "sector", RATES[4:]),
    "H2, density matrix": ("H2", "density-matrix", RATES[4:]),
    "H4": ("H4, 1.0 Å", "sector", RATES[:8]),
    "LiH": ("LiH", "sector", RATES[:7]),
}
COLOURS = ("#0072B2", "#56B4E9", "#D55E00", "#009E73")


def make_job(curve: str) -> dict:
    """Give the job of a curve, without noise."""
    molecule, backend, _ = CURVES[curve]
    return {"basis": "sto-3g", "states": 1, "backend": backend} | JOBS[molecule]


def run(curve: str, rate: float, seed: int) -> tuple[float, ...]:
    """Give a run's success, gates, error and error bar."""
    result = chem_qpe.run(make_job(curve) | {"noise": {"depolarizing": rate}, "seed": seed})
    if not result.converged:
        return False, np.nan, np.nan, np.nan
    (state,) = result.states
    return True, result.cost.two_qubit_gates, abs(state.energy - state.exact), state.error


def draw(points: dict[str, list[tuple[float, ...]]], path: Path) -> None:
    """Plot each curve's rates, shares that converged, RMS errors and gates."""
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    share, error, cost = panels = figure.subplots(1, 3, sharex=True)
    for (curve, rows), colour in zip(points.items(), COLOURS, strict=True):
        rates, *columns = np.transpose(rows)
        style = "x:" if CURVES[curve][1] != "sector" else "o-"
        for axes, column in zip(panels, columns, strict=True):
            axes.semilogx(rates, column, style, color=colour, label=curve, markersize=5)
    error.axhline(1e3 * ACCURACY, color="grey", linewidth=0.8, linestyle="--")
    share.set(ylabel="runs that converge (%)", ylim=(-5, 105))
    error.set(ylabel="their RMS error (mHa)", ylim=(0, None))
    cost.set(ylabel="their median two-qubit gates", yscale="log")
    share.legend(frameon=False, loc="lower left")
    figure.supxlabel("error rate on each qubit of each gate", fontsize="medium")
    figure.savefig(path, dpi=110)


def main() -> None:
    """Print a row for each molecule, and draw every rate."""
    parser = ensemble_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--plot", type=Path, default=Path("docs/images/gate_noise.png"))
    arguments = parser.parse_args()
    print(
        "| molecule | median gates at the lowest rate | all runs converge up to the rate "
        "| median gates there | coverage at all rates | `two_qubit_error_rate` |\n"
        + "| --- " * 6
        + "|"
    )
    points: dict[str, list[tuple[float, ...]]] = {curve: [] for curve in CURVES}
    with ensemble_executor(arguments) as executor:
        for curve, (_, _, rates) in CURVES.items():
            held = []
            for rate in rates:
                rows = np.array(
                    [
                        *executor.map(
                            partial(run, curve, rate), list_seeds(arguments, arguments.seeds)
                        )
                    ]
                )
                _, gates, miss, bar = rows[rows[:, 0] > 0].T
                rms = 1e3 * np.sqrt(np.mean(miss**2)) if len(miss) else np.nan
                median = np.median(gates) if len(miss) else np.nan
                points[curve].append((rate, 100 * len(miss) / len(rows), rms, median))
                held += list(miss <= bar)
            sound = list(takewhile(lambda point: point[1] == 100, points[curve]))
            limit = f"{sound[-1][0]:.0e} | {sound[-1][3]:.2g}" if sound else "none |"
            allowed = chem_qpe.estimate_resources(make_job(curve)).two_qubit_error_rate
            print(
                f"| {curve} | {points[curve][0][3]:.2g} | {limit} "
                f"| {np.mean(held):.1%} of {len(held)} | {allowed:.1e} |",
                flush=True,
            )
    draw(points, arguments.plot)


if __name__ == "__main__":
    main()
