"""The picture of an absorption spectrum."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from chem_qpe.cli.plots import GREY, colour
from chem_qpe.results import Result, State

# In eV: the full width at half height of each band. It is for the eye, and no result.
BAND_WIDTH = 0.4
# hc in eV nm (CODATA 2018).
EV_NANOMETRES = 1239.841984


class _Level(NamedTuple):
    """A stick of the spectrum. `across` is the error bar of its energy."""

    label: str
    energy: float
    strength: float
    error: float
    across: float


def draw_spectrum(result: Result) -> Figure:
    """Draw each level as a stick with its error bars, under a broadened curve."""
    states, name = result.states[1:], "excitation energy (eV)"
    if corrected := [state for state in states if state.corrected_excitation_ev is not None]:
        left_out = f",\nleaving out {len(states) - len(corrected)} of the states, which have none"
        name += " with the classical NEVPT2 correction" + left_out * (len(corrected) < len(states))
    levels = _join_levels(corrected or list(states))
    energies, strengths, errors, across = np.transpose([level[1:] for level in levels])
    figure = Figure(figsize=(6.0, 3.6), layout="constrained")
    figure.suptitle(result.name + ("" if result.converged else " (not converged)"))
    axes = figure.subplots()
    low = max(energies.min() - 3 * BAND_WIDTH, 0.1)
    grid = np.linspace(low, max(energies.max(), low) + 3 * BAND_WIDTH, 2000)
    curve = 0.5 ** ((2 * (grid[:, None] - energies) / BAND_WIDTH) ** 2) @ strengths
    axes.fill_between(grid, curve, color=GREY, alpha=0.2, lw=0, label=f"{BAND_WIDTH} eV FWHM")
    axes.vlines(energies, 0, strengths, color=colour(0))
    style: dict[str, Any] = {"fmt": "o", "ms": 3, "c": colour(0), "label": "95% error bars"}
    axes.errorbar(energies, strengths, errors, None if corrected else across, **style)
    for level in levels:
        place = level.energy, level.strength + level.error
        axes.annotate(level.label, place, (0, 4), textcoords="offset points", ha="center", size=8)
    axes.set(xlabel=name, ylabel="oscillator strength", xlim=grid[[0, -1]])
    axes.set_ylim(0, 1.3 * max(curve.max(), (strengths + errors).max(), 0.01))
    top = axes.secondary_xaxis("top", functions=(_invert, _invert))
    top.set_xlabel("wavelength (nm)")
    # Round wavelengths that are evenly spaced on the page.
    even = _invert(np.linspace(grid[0], grid[-1], 15)[1::2])
    top.set_ticks(sorted({float(f"{wavelength:.2g}") for wavelength in even}))
    axes.legend(loc="upper left", ncols=2)
    return figure


def _join_levels(states: list[State]) -> list[_Level]:
    """Join the members of each degenerate level into one stick."""
    groups: list[list[State]] = []
    for state in states:
        last = groups[-1][-1] if groups else None
        same = last and last.oscillator_strength == state.oscillator_strength
        if last and same and state.energy - last.energy < state.error + last.error:
            groups[-1].append(state)
        else:
            groups.append([state])
    return [
        _Level(
            "+".join(state.symmetry for state in group if state.symmetry),
            float(np.mean([s.corrected_excitation_ev or s.excitation_ev for s in group])),
            sum(state.oscillator_strength or 0 for state in group),
            sum(state.oscillator_strength_error or 0 for state in group),
            group[0].excitation_error_ev or 0,
        )
        for group in groups
    ]


def _invert(values: ArrayLike) -> np.ndarray:
    return EV_NANOMETRES / np.maximum(values, 1e-9)
