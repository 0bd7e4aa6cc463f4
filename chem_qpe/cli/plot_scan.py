"""A scan's picture: its curves, and their distance from the exact ones."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from chem_qpe.cli.plot_molecule import GREY, colour, name_level
from chem_qpe.records.result import Result, State

# More curves than this are not named one by one in the legend.
MAX_NAMED = 12
UNITS = {"angstrom": "Å", "bohr": "bohr"}

# A state followed along the scan: its place on the axis, and whether its run converged.
Curve = list[tuple[float, State, bool]]


def draw_scan(points: list[Result]) -> Figure:
    """Draw the energies against the parameter with the most values."""
    names = list(points[0].parameters)
    along = max(names, key=lambda name: len({point.parameters[name] for point in points}))
    figure = Figure(figsize=(6.0, 5.0), layout="constrained")
    curves, errors = figure.subplots(2, sharex=True, height_ratios=(2.2, 1))
    failed = sum(not point.converged for point in points)
    note = f" ({failed} of {len(points)} points did not converge)" if failed else ""
    figure.suptitle(points[0].name + note)
    states = [state for point in points for state in point.states]
    compared = any(state.exact is not None for state in states)
    for index, (label, curve) in enumerate(_curves(points, along)):
        _draw_curve(curves, errors, curve, colour(index), label if index < MAX_NAMED else "")
    accuracy = 1e3 * points[0].settings["accuracy"]
    errors.axhspan(-accuracy, accuracy, color=GREY, alpha=0.12, lw=0, label="accuracy asked")
    errors.axhline(0, c=GREY, lw=0.6)
    z_matrix = len(points[0].system["atoms"][0]) == 1
    errors.set(
        xlabel=f"{along} ({UNITS[points[0].system['unit']]}{' or degrees' * z_matrix})",
        ylabel="estimate − full CI (mHa)" if compared else "error bar (mHa)",
    )
    errors.margins(y=0.25)
    errors.legend(loc="upper left", borderaxespad=0)
    curves.set_ylabel("energy (Ha)")
    handles, _ = curves.get_legend_handles_labels()
    if compared:
        handles.append(Line2D([], [], c=GREY, label="full CI"))
    if any(point.states and not point.converged for point in points):
        handles.append(Line2D([], [], c=GREY, ls="", marker="x", label="not converged"))
    curves.legend(handles=handles)
    return figure


def _curves(points: list[Result], along: str) -> Iterator[tuple[str, Curve]]:
    """Follow the states along the axis, once for each value of the other parameters."""
    slices = defaultdict(list)
    for point in sorted(points, key=lambda point: point.parameters[along]):
        others = (f", {name} = {x:g}" for name, x in point.parameters.items() if name != along)
        slices["".join(others)].append(point)
    for rest, members in slices.items():
        if any(point.target for point in members):
            yield from ((name + rest, curve) for name, curve in _by_label(members, along).items())
            continue
        for number, curve in enumerate(_follow(members, along)):
            yield ("lowest state" if number == 0 else f"excited state {number}") + rest, curve


def _by_label(points: list[Result], along: str) -> dict[str, Curve]:
    """Join the nth states of one spin and symmetry. Only curves of different labels can cross."""
    curves: dict[str, Curve] = defaultdict(list)
    for point in points:
        seen: Counter[str] = Counter()
        for state in point.states:
            seen[name := name_level(state)] += 1
            curves[f"{seen[name]} {name}"].append((point.parameters[along], state, point.converged))
    return curves


def _follow(points: list[Result], along: str) -> list[Curve]:
    """Join each state to its like at the point before. States come and go as overlaps change."""
    from scipy.optimize import linear_sum_assignment

    curves: list[Curve] = []
    live: list[Curve] = []
    for point in points:
        if not point.states:
            continue
        # Excitation energies change more slowly along a scan than total ones.
        distances = [
            [abs(state.excitation_ev - curve[-1][1].excitation_ev) for curve in live]
            for state in point.states
        ]
        heirs = dict(zip(*linear_sum_assignment(distances), strict=True))
        live = [live[heirs[index]] if index in heirs else [] for index in range(len(point.states))]
        curves += [curve for curve in live if not curve]
        for curve, state in zip(live, point.states, strict=True):
            curve.append((point.parameters[along], state, point.converged))
    return curves


def _draw_curve(curves: Axes, errors: Axes, curve: Curve, shade: str, label: str) -> None:
    rows = [(x, state.energy, state.error, state.exact) for x, state, _ in curve]
    x, energy, error, exact = np.array(rows, dtype=float).T
    offset = np.nan_to_num(energy - exact)
    converged = np.array([converged for _, _, converged in curve])
    curves.plot(x, np.where(np.isnan(exact), energy, exact), c=shade, alpha=0.6)
    for kept, marker, name in ((converged, "o", label), (~converged, "x", "")):
        style: dict[str, Any] = {"fmt": marker, "ms": 3.5, "c": shade, "lw": 0.8}
        curves.errorbar(x[kept], energy[kept], error[kept], label=name, **style)
        errors.errorbar(x[kept], 1e3 * offset[kept], 1e3 * error[kept], capsize=2, **style)
