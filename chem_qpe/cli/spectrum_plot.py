"""The picture of an absorption spectrum."""

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from chem_qpe.cli.plots import GREY, colour
from chem_qpe.results import Result

# In eV: the full width at half height of each band. It is for the eye, and no result.
BAND_WIDTH = 0.4
# hc in eV nm (CODATA 2018).
EV_NANOMETRES = 1239.841984


def draw_spectrum(result: Result) -> Figure:
    """Draw each transition as a stick with its error bars, under a broadened curve."""
    states = result.states[1:]
    corrected = any(state.corrected_excitation_ev is not None for state in states)
    rows = [
        (
            state.corrected_excitation_ev or state.excitation_ev,
            state.oscillator_strength,
            state.oscillator_strength_error,
        )
        for state in states
    ]
    energies, strengths, errors = np.array(rows, dtype=float).T
    figure = Figure(figsize=(6.0, 3.6), layout="constrained")
    figure.suptitle(result.name + ("" if result.converged else " (not converged)"))
    axes = figure.subplots()
    low = max(energies.min() - 3 * BAND_WIDTH, 0.1)
    grid = np.linspace(low, max(energies.max(), low) + 3 * BAND_WIDTH, 800)
    curve = 0.5 ** ((2 * (grid[:, None] - energies) / BAND_WIDTH) ** 2) @ strengths
    axes.fill_between(grid, curve, color=GREY, alpha=0.2, lw=0, label=f"bands of {BAND_WIDTH} eV")
    axes.vlines(energies, 0, strengths, color=colour(0))
    across = None if corrected else [state.excitation_error_ev or 0 for state in states]
    axes.errorbar(energies, strengths, errors, across, fmt="o", ms=3, c=colour(0), label="95% bars")
    for state, energy, top in zip(states, energies, strengths + errors, strict=True):
        if state.symmetry and state.oscillator_strength:
            axes.annotate(
                state.symmetry, (energy, top), (0, 3), textcoords="offset points", ha="center"
            )
    name = (
        "excitation energy with the classical NEVPT2 correction"
        if corrected
        else "excitation energy"
    )
    axes.set(xlabel=f"{name} (eV)", ylabel="oscillator strength", xlim=grid[[0, -1]])
    axes.set_ylim(0, 1.25 * max(curve.max(), (strengths + errors).max(), 0.01))
    axes.secondary_xaxis("top", functions=(_invert, _invert)).set_xlabel("wavelength (nm)")
    axes.legend(loc="upper left")
    return figure


def _invert(values: ArrayLike) -> np.ndarray:
    return EV_NANOMETRES / np.maximum(values, 1e-9)
