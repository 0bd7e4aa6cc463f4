"""Checks, beyond the paper's, that an answer explains counts that it was not fitted to.

The paper assumes n_φ lines and nothing else. A weak line, one from outside the window, or decay
can pass its checks and end as a sharp but false phase. Such a phase is an alias, which fits only
the grid of k that it came from. So these checks measure at times that lie on no grid.
"""

import math

import numpy as np

from chem_qpe.estimation.experiment import Experiment
from chem_qpe.estimation.paper.circle import Lines, refine
from chem_qpe.estimation.paper.matrix_pencil import fit_overlaps, shift_eigenvalues
from chem_qpe.estimation.paper.parameters import overlap_cut
from chem_qpe.estimation.paper.stage import Stage
from chem_qpe.estimation.records import Floats

# Both are divided by min_overlap. They hold the leak from weak lines, and the shot noise, to
# about a fifth of the smallest difference that `lines_are_confirmed` acts on.
CHECK_TIMES = 60
CHECK_SHOTS = 25


def scattered_times(count: int, longest: float) -> Floats:
    """Give one time in each of `count` equal parts of [0, longest], the same ones on every run."""
    return longest * (np.arange(count) + np.random.default_rng(0).random(count)) / count


def lines_are_confirmed(experiment: Experiment, stage: Stage, min_overlap: float) -> bool:
    """Tell whether each estimate has a line of its own within its error, by fresh counts.

    The lines behind the estimates are taken from the fresh signal. A false line then leaves a
    hole of its own size at its phase, and one that hides another leaves a hole of that one's.
    """
    cut = overlap_cut(min_overlap)
    estimates = stage.lines.phases
    sharp = _sharp_lines(stage, cut)
    owners = np.abs(sharp.phases[:, None] - estimates).argmin(axis=1)
    weights = np.bincount(owners, sharp.overlaps, minlength=len(estimates))
    if weights.min() < cut / 2:
        return False
    k = scattered_times(math.ceil(CHECK_TIMES / min_overlap), np.pi / stage.error)
    signal = stage.unitary.estimate_signal(experiment, k, math.ceil(CHECK_SHOTS / min_overlap))
    residual = signal - np.exp(1j * np.outer(k, sharp.phases)) @ sharp.overlaps
    holes = -(np.exp(-1j * np.outer(estimates, k)) @ residual).real / len(k)
    return bool(np.all(holes < np.minimum(weights, min_overlap) / 2))


def _sharp_lines(stage: Stage, cut: float) -> Lines:
    """Find the lines within the estimates' errors, well enough to predict the signal.

    A pencil on k ≥ 0 alone sees a decaying line as one line. With g(−k) = g*(k) added, as in the
    paper's subroutines, it looks like a cluster.
    """
    eigenvalues = shift_eigenvalues(stage.signal, len(stage.signal) // 2, cut)
    measured = fit_overlaps(stage.signal, eigenvalues)
    phases = refine(stage.lines.phases, measured.phases, stage.k)
    distances = np.abs(phases[:, None] - stage.lines.phases).min(axis=1)
    return Lines(phases, measured.overlaps).where(distances <= stage.error)
