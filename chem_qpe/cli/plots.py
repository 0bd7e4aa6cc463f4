"""The pictures of one molecule and of a scan."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from chem_qpe.results import Result, State, name_state_spin

# Okabe and Ito's palette with a darker yellow, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999933")
GREY = "#777777"
# The signal is drawn over at most this many beats of its outermost peaks.
BEATS_SHOWN = 8
# More curves than this are not named one by one in the legend.
MAX_NAMED = 12
UNITS = {"angstrom": "Å", "bohr": "bohr"}

# A state followed along the scan: its place on the axis, and whether its run converged.
Curve = list[tuple[float, State, bool]]


def colour(index: int) -> str:
    """Give the colour of the state with this number."""
    return COLOURS[index % len(COLOURS)]


def draw_molecule(result: Result) -> Figure:
    """Draw the four panels."""
    figure = Figure(figsize=(7.2, 5.2), layout="constrained")
    (peaks, bars), (signal, rounds) = figure.subplots(2, 2, width_ratios=(3, 2))
    figure.suptitle(result.name + ("" if result.converged else " (not converged)"))
    (_draw_levels if result.target else _draw_peaks)(peaks, result)
    _draw_error_bars(bars, result)
    if result.target:  # Each state has a signal of its own, and the result keeps the first.
        result = replace(result, states=result.states[:1])
    _draw_signal(signal, result)
    _draw_rounds(rounds, result)
    return figure


def name_level(state: State) -> str:
    """Give a state's spin and symmetry, as far as they are known."""
    return f"{name_state_spin(state)} {state.symmetry or ''}".strip()


def _draw_levels(axes: Axes, result: Result) -> None:
    """Draw a level diagram, with a column for each spin and symmetry."""
    axes.set(title="(a) Levels", ylabel="excitation energy (eV)")
    states = sorted(result.states, key=lambda state: state.multiplicity or 0)
    columns = list(dict.fromkeys(map(name_level, states)))
    for index, state in enumerate(result.states):
        x, height = columns.index(name_level(state)), state.excitation_ev
        axes.hlines(height, x - 0.3, x + 0.3, color=colour(index), lw=2)
        axes.annotate(str(index), (x + 0.33, height), va="center", size=7)
        if (corrected := state.corrected_excitation_ev) is not None:
            axes.hlines(corrected, x - 0.3, x + 0.3, color=colour(index), linestyles=":")
    if key := _explain_correction(result.states):
        axes.legend(handles=key, loc="lower right")
    axes.set_xticks(range(len(columns)), [name.replace(" ", "\n") for name in columns], size=7)
    axes.set_xlim(-0.6, max(len(columns), 1) - 0.4)
    axes.margins(y=0.08)


def _explain_correction(states: Sequence[State]) -> list[Line2D]:
    """Give the legend's entry for corrected energies, if there are any."""
    if all(state.corrected_energy is None for state in states):
        return []
    return [Line2D([], [], c=GREY, ls=":", label="with NEVPT2 (classical)")]


def _draw_peaks(axes: Axes, result: Result) -> None:
    axes.set(title="(a) States", xlabel="energy (Ha)", ylabel="overlap with the reference")
    for index, state in enumerate(result.states):
        axes.vlines(state.energy, 0, state.overlap, color=colour(index))
        axes.errorbar(state.energy, state.overlap, xerr=state.error, fmt="o", ms=4, c=colour(index))
        place = (state.energy, state.overlap)
        axes.annotate(str(index), place, (0, 5), textcoords="offset points", ha="center", size=8)
    axes.axhline(result.settings["min_overlap"], c=GREY, ls=":", label="min_overlap")
    if not result.states:
        axes.text(0.5, 0.4, "none found", ha="center", transform=axes.transAxes)
    axes.margins(x=0.1)
    overlaps = [result.settings["min_overlap"], *(state.overlap for state in result.states)]
    axes.set_ylim(0, 1.25 * max(overlaps))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.legend(loc="upper right")


def _draw_error_bars(axes: Axes, result: Result) -> None:
    """Magnify the error bars, which are far too small to see beside the gaps."""
    compared = all(state.exact is not None for state in result.states)
    label = "estimate − full CI (mHa)" if compared else "error bar about the estimate (mHa)"
    axes.set(title="(b) 95% error bars", xlabel="state", ylabel=label)
    accuracy = 1e3 * result.settings["accuracy"]
    axes.axhspan(-accuracy, accuracy, color=GREY, alpha=0.12, lw=0, label="accuracy asked")
    axes.axhline(0, c=GREY, lw=0.6)
    for index, state in enumerate(result.states):
        offset = state.energy - state.exact if compared and state.exact is not None else 0
        axes.errorbar(
            index, 1e3 * offset, 1e3 * state.error, fmt="o", ms=4, capsize=3, c=colour(index)
        )
    axes.set_xlim(-0.6, max(len(result.states), 1) - 0.4)
    axes.set_xticks(range(0, len(result.states), 1 + len(result.states) // 12))
    axes.margins(y=0.2)
    axes.legend(loc="upper right")


def _draw_signal(axes: Axes, result: Result) -> None:
    """Draw g(t) in the frame that turns with the reference's energy, where it varies slowly."""
    title = "Signal and fit of state 0" if result.target else "Signal, and the fit of the states"
    axes.set(title=f"(c) {title}", xlabel="time t (a.u.)")
    axes.set_ylabel("⟨ref| exp(i(H − ⟨H⟩)t) |ref⟩")
    if not result.signal:
        return
    frame = result.reference_energy or 0.0
    energies = np.array([state.energy for state in result.states]) - frame
    overlaps = np.array([state.overlap for state in result.states])
    times = np.array([sample.time for sample in result.signal])
    measured = np.array([complex(s.real, s.imag) for s in result.signal]) * np.exp(
        -1j * frame * times
    )
    spreads = np.array([sample.spread for sample in result.signal])
    fastest = np.abs(energies).max(initial=0)
    shown = (times * fastest <= 2 * np.pi * BEATS_SHOWN) | (np.arange(len(times)) < 10)
    dense = np.linspace(0, times[shown].max(), 600)
    fit = np.exp(1j * np.outer(dense, energies)) @ overlaps
    fit *= np.exp(-dense / (result.decay_time or np.inf))
    for part, name, shade in ((np.real, "real", "black"), (np.imag, "imaginary", GREY)):
        points = times[shown], part(measured[shown]), spreads[shown]
        face = shade if name == "real" else "white"
        axes.errorbar(*points, fmt="o", ms=2.5, lw=0.6, mew=0.7, c=shade, mfc=face, label=name)
        axes.plot(dense, part(fit), c=shade, lw=0.8, zorder=1)
    axes.margins(y=0.18)
    axes.legend(loc="lower center", ncols=2, borderaxespad=0)


def _draw_rounds(axes: Axes, result: Result) -> None:
    axes.set(
        title="(d) Round by round", xlabel="quantum cost (a.u.)", ylabel="sampling error (mHa)"
    )
    rounds = [estimate for estimate in result.orders if estimate.energies]
    if not rounds:
        return
    costs = np.array([estimate.total_time for estimate in rounds])
    for index, state in enumerate(result.states):
        nearest = [
            np.argmin(np.abs(np.array(estimate.energies) - state.energy)) for estimate in rounds
        ]
        errors = [1e3 * estimate.errors[i] for estimate, i in zip(rounds, nearest, strict=True)]
        axes.loglog(costs, errors, "o-", ms=2.5, c=colour(index))
    guide = 1e3 * max(rounds[-1].errors) * costs[-1] / costs
    axes.loglog(costs, guide, c=GREY, ls="--", label="1 / cost")
    for axis, values in ((axes.xaxis, costs), (axes.yaxis, guide)):
        # Under two decades, powers of ten alone would leave too few labels.
        axis.set_major_locator(
            LogLocator(subs=(1, 3) if values.max() < 100 * values.min() else (1,))
        )
        axis.set_major_formatter(FuncFormatter(_short_number))
        axis.set_minor_formatter(NullFormatter())
    axes.legend(loc="upper right")


def _short_number(value: float, position: int) -> str:
    """Write 3000000 as 3×10⁶, and numbers near 1 as they are."""
    if 1e-3 <= value < 1e4:
        return f"{value:g}"
    digit, power = f"{value:.0e}".split("e")
    raised = str(int(power)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"10{raised}" if digit == "1" else f"{digit}×10{raised}"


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
    curves.legend(handles=handles + _explain_correction(states))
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
    rows = [(x, s.energy, s.error, s.exact, s.corrected_energy) for x, s, _ in curve]
    x, energy, error, exact, corrected = np.array(rows, dtype=float).T
    offset = np.nan_to_num(energy - exact)
    converged = np.array([converged for _, _, converged in curve])
    curves.plot(x, np.where(np.isnan(exact), energy, exact), c=shade, alpha=0.6)
    if not np.isnan(corrected).all():
        curves.plot(x, corrected, ".:", c=shade)
    for kept, marker, name in ((converged, "o", label), (~converged, "x", "")):
        style: dict[str, Any] = {"fmt": marker, "ms": 3.5, "c": shade, "lw": 0.8}
        curves.errorbar(x[kept], energy[kept], error[kept], label=name, **style)
        errors.errorbar(x[kept], 1e3 * offset[kept], 1e3 * error[kept], capsize=2, **style)
