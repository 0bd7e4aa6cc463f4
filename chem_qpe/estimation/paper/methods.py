"""The paper's four methods, as `estimate_phases` calls them."""

import math
from functools import partial

import numpy as np

from chem_qpe.errors import InputError
from chem_qpe.estimation.experiment import Experiment
from chem_qpe.estimation.paper import one_line
from chem_qpe.estimation.paper.adaptive import adaptive, check_count
from chem_qpe.estimation.paper.circle import NO_LINES, Spectrum, Unitary
from chem_qpe.estimation.paper.confirmation import confirmed_lines
from chem_qpe.estimation.paper.failures import Failure
from chem_qpe.estimation.paper.matrix_pencil import pencil_phases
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
from chem_qpe.estimation.paper.stage import Stage
from chem_qpe.estimation.paper.time_series import qeep_phases
from chem_qpe.estimation.types import PhaseEstimate, Request

# After a failure the bound 2ε / k becomes 14ε / k (`lem:phase_matching_with_failures`).
FAILURE_WIDENING = 7
# Fewer samples leave the pencil no room to tell lines from noise.
SHORTEST_DENSE_SIGNAL = 64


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
    phases = unitary.to_window(
        one_line.zoom_in(experiment, unitary, last_order, request.min_overlap)
    )
    error = np.pi / depth
    overlap = one_line.measure_overlap(experiment, phases[0], error, request.min_overlap)
    if not one_line.is_alone(overlap, request.min_overlap):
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
