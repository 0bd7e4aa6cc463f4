"""The paper's four methods as `estimate_phases` calls them, each with a check of its answer.

The paper assumes n_φ lines and nothing else. A weak line, one from outside the window, or decay
can pass its checks and end as a sharp but false phase. Such a phase is an alias, which fits only
the grid of k that it came from. So the checks, which go beyond the paper, measure at times that
lie on no grid.
"""

import math
from functools import partial

import numpy as np

from chem_qpe.errors import InputError
from chem_qpe.estimation.experiment import Experiment
from chem_qpe.estimation.paper.adaptive import Stage, adaptive, check_count
from chem_qpe.estimation.paper.circle import (
    NO_LINES,
    Failure,
    Spectrum,
    Unitary,
    refine,
    scattered_times,
)
from chem_qpe.estimation.paper.parameters import (
    LONGEST_SIGNAL,
    ROUNDING,
    Parameters,
    count_bins,
    dense_shots,
    final_error,
    overlap_cut,
    usable_depth,
)
from chem_qpe.estimation.paper.single_phase import is_alone, measure_overlap, zoom_in
from chem_qpe.estimation.paper.subroutines import (
    fit_overlaps,
    pencil_phases,
    qeep_phases,
    shift_eigenvalues,
)
from chem_qpe.estimation.types import PhaseEstimate, Request

# After a failure the bound 2ε / k becomes 14ε / k (`lem:phase_matching_with_failures`).
FAILURE_WIDENING = 7
# Fewer samples leave the pencil no room to tell lines from noise.
SHORTEST_DENSE_SIGNAL = 64
# Both are divided by min_overlap. They hold the leak from weak lines, and the shot noise, to
# about a fifth of the smallest difference that `confirmed_lines` acts on.
CHECK_TIMES = 60
CHECK_SHOTS = 25
# Both subroutines find every undamped line above 2/3 of min_overlap. One above this share that
# has no estimate was lost to decay.
WANTED_SHARE = 0.8


def pencil(experiment: Experiment, request: Request) -> PhaseEstimate:
    """Run the adaptive algorithm over the matrix pencil."""
    subroutine = partial(pencil_phases, cut=overlap_cut(request.min_overlap))
    stage, failure = adaptive(experiment, subroutine, Parameters.from_request(request))
    return _confirm(experiment, request, stage, failure)


def qeep(experiment: Experiment, request: Request) -> PhaseEstimate:
    """Run the adaptive algorithm over time-series QEEP with conservative extraction."""
    parameters = Parameters.from_request(request)
    subroutine = partial(
        qeep_phases, cut=overlap_cut(request.min_overlap), bins=count_bins(parameters.epsilon)
    )
    stage, failure = adaptive(experiment, subroutine, parameters)
    return _confirm(experiment, request, stage, failure)


def dense(experiment: Experiment, request: Request) -> PhaseEstimate:
    """Run one order of the matrix pencil, with fixed shots and a signal as long as it takes.

    The error bar is π / K, half the Fourier limit, so that it holds for lines that merge too.
    """
    depth = _depth_for(request)
    unitary = Unitary.for_window(request.window, depth / SHORTEST_DENSE_SIGNAL)
    length = math.ceil(depth / unitary.time)
    if length > LONGEST_SIGNAL:
        raise InputError(
            f"The dense method needs {2 * length:,} circuits for this accuracy and window, and the "
            f"limit is {2 * LONGEST_SIGNAL:,}. Ask for less accuracy, or use pencil or likelihood.",
            "estimator",
        )
    unitary = Unitary(depth / length, unitary.origin)
    shots = dense_shots(request.min_overlap)
    signal = unitary.estimate_signal(experiment, np.arange(length + 1.0), shots)
    phases = pencil_phases(signal, overlap_cut(request.min_overlap))
    if failure := check_count(phases, request.min_overlap):
        return _give_up(experiment, request, failure)
    stage = Stage(unitary, 1.0, signal, phases, np.pi / length)
    stage.record(experiment)
    return _confirm(experiment, request, stage, None)


def single_phase(experiment: Experiment, request: Request) -> PhaseEstimate:
    """Run the algorithm for one phase, and check that the signal had only one."""
    depth = _depth_for(request)
    unitary = Unitary.for_window(request.window, depth)
    last_order = math.ceil(math.log2(depth / unitary.time))
    unitary = Unitary(depth / 2**last_order, unitary.origin)
    phases = unitary.to_window(zoom_in(experiment, unitary, last_order, request.min_overlap))
    error = np.pi / depth
    overlap = measure_overlap(experiment, phases[0], error, request.min_overlap)
    if not is_alone(overlap, request.min_overlap):
        return _give_up(experiment, request, Failure.NOT_ONE_LINE)
    return _conclude(experiment, request, Spectrum(phases, np.array([overlap])), error, None)


def _depth_for(request: Request) -> float:
    """Give the k at which π / k is the error asked for, or the largest k allowed."""
    return min(np.pi / final_error(request) * (1 + ROUNDING), usable_depth(request))


def _confirm(
    experiment: Experiment, request: Request, stage: Stage | None, failure: Failure | None
) -> PhaseEstimate:
    """Conclude with the last sound order if fresh counts bear it out, and else with no lines."""
    if stage is None:
        return _give_up(experiment, request, failure)
    # Running out of depth casts no doubt on the orders that did run.
    sound = failure in (None, Failure.DEPTH_LIMIT)
    lines = confirmed_lines(experiment, stage, request.min_overlap)
    if not lines:
        return _give_up(experiment, request, Failure.UNCONFIRMED if sound else failure)
    lines = Spectrum(stage.unitary.to_window(lines.phases), lines.overlaps)
    error = (1 if sound else FAILURE_WIDENING) * stage.error / stage.unitary.time
    return _conclude(experiment, request, lines, error, failure)


def _give_up(experiment: Experiment, request: Request, failure: Failure | None) -> PhaseEstimate:
    return _conclude(experiment, request, NO_LINES, 0.0, failure)


def _conclude(
    experiment: Experiment, request: Request, lines: Spectrum, error: float, failure: Failure | None
) -> PhaseEstimate:
    """Report the lines that lie in the window. Lines and error are in the caller's units."""
    low, high = request.window
    lines = lines.where((low - error <= lines.phases) & (lines.phases <= high + error))
    if failure is None and not lines:
        failure = Failure.NO_LINES
    if failure is None and error > final_error(request):
        failure = Failure.DEPTH_LIMIT
    return experiment.conclude(
        lines.phases,
        np.full(len(lines), error),
        lines.overlaps,
        resolution=2 * error if lines else high - low,
        failure=failure.reason if failure else None,
    )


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
