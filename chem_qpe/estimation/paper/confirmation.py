"""Checks, beyond the paper's, that an answer explains counts that it was not fitted to.

The paper assumes n_φ lines and nothing else. A weak line, one from outside the window, or decay
can pass its checks and end as a sharp but false phase. Such a phase is an alias, which fits only
the grid of k that it came from. So these checks measure at times that lie on no grid.
"""

import math

import numpy as np

from chem_qpe.estimation.experiment import Experiment
from chem_qpe.estimation.paper.circle import NO_LINES, Spectrum, refine
from chem_qpe.estimation.paper.matrix_pencil import fit_overlaps, shift_eigenvalues
from chem_qpe.estimation.paper.parameters import overlap_cut
from chem_qpe.estimation.paper.stage import Stage
from chem_qpe.estimation.types import Floats

# Both are divided by min_overlap. They hold the leak from weak lines, and the shot noise, to
# about a fifth of the smallest difference that `confirmed_lines` acts on.
CHECK_TIMES = 60
CHECK_SHOTS = 25
# Both subroutines find every undamped line above 2/3 of min_overlap. One above this share that
# has no estimate was lost to decay.
WANTED_SHARE = 0.8


def scattered_times(count: int, longest: float) -> Floats:
    """Give one time in each of `count` equal parts of [0, longest], the same ones on every run."""
    return longest * (np.arange(count) + np.random.default_rng(0).random(count)) / count


def confirmed_lines(experiment: Experiment, stage: Stage, min_overlap: float) -> Spectrum:
    """Give the estimates with their overlaps, or no lines unless fresh counts bear them all out.

    Every estimate needs a line within its error, and every wanted line an estimate. Where two
    estimates share a line, the nearer is kept. The lines are then subtracted from a fresh signal,
    in which a false one leaves a hole at its phase.
    """
    cut = overlap_cut(min_overlap)
    sharp = _sharp_lines(stage, cut)
    distances = np.abs(stage.phases[:, None] - sharp.phases)
    found = distances.min(axis=0) <= stage.error
    invented = (distances <= stage.error) @ sharp.overlaps < cut / 2
    missed = ~found & (sharp.overlaps > WANTED_SHARE * min_overlap)
    if invented.any() or missed.any():
        return NO_LINES
    sharp, owners = sharp.where(found), distances.argmin(axis=0)[found]
    overlaps = np.bincount(owners, sharp.overlaps, minlength=len(stage.phases))
    lines = Spectrum(stage.phases, overlaps.astype(float)).where(overlaps >= cut / 2)

    k = scattered_times(math.ceil(CHECK_TIMES / min_overlap), np.pi / stage.error)
    signal = stage.unitary.estimate_signal(experiment, k, math.ceil(CHECK_SHOTS / min_overlap))
    residual = signal - np.exp(1j * np.outer(k, sharp.phases)) @ sharp.overlaps
    holes = -(np.exp(-1j * np.outer(lines.phases, k)) @ residual).real / len(k)
    # A hole of min_overlap in a true line could be a wanted line that was aliased onto it.
    return lines if np.all(holes < np.minimum(lines.overlaps, min_overlap) / 2) else NO_LINES


def _sharp_lines(stage: Stage, cut: float) -> Spectrum:
    """Find the lines of the stage's signal again, well enough to predict it at other times.

    A pencil on k ≥ 0 alone sees a decaying line as one line. With g(−k) = g*(k) added, as in the
    paper's subroutines, it looks like a cluster.
    """
    eigenvalues = shift_eigenvalues(stage.signal, len(stage.signal) // 2, cut)
    measured = fit_overlaps(stage.signal, eigenvalues)
    return Spectrum(refine(stage.phases, measured.phases, stage.k), measured.overlaps)
