"""The paper's four methods as `estimate_phases` calls them, each with a check of its answer.

The paper assumes n_φ peaks and nothing else. A weak peak, one from outside the window, or decay
can pass its checks and end as a sharp but false phase. Such a phase is an alias, which fits only
the grid of k that it came from. So the checks, which go beyond the paper, measure at times that
lie on no grid.
"""

import math
from functools import partial

import numpy as np

from chem_qpe.errors import InputError
from chem_qpe.estimation.experiment import Estimation, Experiment, Round
from chem_qpe.estimation.paper import adaptive, subroutines
from chem_qpe.estimation.paper.adaptive import LONGEST_SIGNAL, Parameters, Stage, overlap_cut
from chem_qpe.estimation.paper.circle import NO_PEAKS, Failure, Spectrum, Unitary, refine
from chem_qpe.estimation.types import Floats, PhaseEstimate, Request

# After a failure the bound 2ε / k becomes 14ε / k (`lem:phase_matching_with_failures`).
FAILURE_WIDENING = 7
# Fewer samples leave the pencil no room to tell peaks from noise.
SHORTEST_DENSE_SIGNAL = 64
# Both are divided by min_overlap. They hold the leak from weak peaks, and the shot noise, to
# about a fifth of the smallest difference that `confirmed_peaks` acts on.
CHECK_TIMES = 60
CHECK_SHOTS = 25
# Both subroutines find every undamped peak above 2/3 of min_overlap. One above this share that
# has no estimate was lost to decay.
WANTED_SHARE = 0.8
# The paper's α and γ, in M_d = α + γ·(d_f + 1 − d). They suit an eigenstate.
BASE_SHOTS = 3
SHOTS_PER_ORDER = 2
# With one shot at each, this many times tell one peak from two equal ones at over 3σ.
PURITY_TIMES = 100
# Other peaks that weigh this much can turn an order's phase by 15°, which the shots allow for.
LARGEST_IMPURITY = 0.2
# Seen through the check, a second peak takes at least 0.87 of its overlap from the first. The
# rest of the way down to this share is room for shot noise.
IMPURITY_SHARE = 0.6


def pencil(experiment: Experiment, request: Request) -> Estimation[PhaseEstimate]:
    """Run the adaptive algorithm over the matrix pencil."""
    subroutine = partial(subroutines.pencil_phases, cut=overlap_cut(request.min_overlap))
    parameters = Parameters.from_request(request)
    stage, failure = yield from adaptive.run_orders(experiment, subroutine, parameters)
    return (yield from _confirm(experiment, request, stage, failure))


def qeep(experiment: Experiment, request: Request) -> Estimation[PhaseEstimate]:
    """Run the adaptive algorithm over time-series QEEP with conservative extraction."""
    parameters = Parameters.from_request(request)
    subroutine = partial(
        subroutines.qeep_phases,
        cut=overlap_cut(request.min_overlap),
        bins=adaptive.count_bins(parameters.epsilon),
    )
    stage, failure = yield from adaptive.run_orders(experiment, subroutine, parameters)
    return (yield from _confirm(experiment, request, stage, failure))


def dense(experiment: Experiment, request: Request) -> Estimation[PhaseEstimate]:
    """Run one order of the matrix pencil, with fixed shots and a signal as long as it takes.

    The error bar is π / K, half the Fourier limit, so that it holds for peaks that merge too.
    """
    longest = _longest_for(request)
    unitary = Unitary.for_window(request.window, longest / SHORTEST_DENSE_SIGNAL)
    length = math.ceil(longest / unitary.time)
    if length > LONGEST_SIGNAL:
        raise InputError(
            f"The dense method needs {2 * length:,} circuits for this accuracy and window, and the "
            f"limit is {2 * LONGEST_SIGNAL:,}. Ask for less accuracy, or use pencil or likelihood.",
            "estimator",
        )
    unitary = Unitary(longest / length, unitary.origin)
    shots = dense_shots(request.min_overlap)
    signal = yield from unitary.estimate_signal(experiment, np.arange(length + 1.0), shots)
    phases = subroutines.pencil_phases(signal, overlap_cut(request.min_overlap))
    if failure := adaptive.check_count(phases, request.min_overlap):
        return _give_up(experiment, request, failure)
    stage = Stage(unitary, 1.0, signal, phases, np.pi / length)
    stage.record(experiment)
    return (yield from _confirm(experiment, request, stage, None))


def single_phase(experiment: Experiment, request: Request) -> Estimation[PhaseEstimate]:
    """Run the algorithm for one phase, and check that the signal had only one."""
    longest = _longest_for(request)
    unitary = Unitary.for_window(request.window, longest)
    last_order = math.ceil(math.log2(longest / unitary.time))
    unitary = Unitary(longest / 2**last_order, unitary.origin)
    phase = yield from zoom_in(experiment, unitary, last_order, request.min_overlap)
    phases = unitary.to_window(phase)
    error = np.pi / longest
    overlap = yield from measure_overlap(experiment, phases[0], error, request.min_overlap)
    if not is_alone(overlap, request.min_overlap):
        return _give_up(experiment, request, Failure.NOT_ONE_LINE)
    return _conclude(experiment, request, Spectrum(phases, np.array([overlap])), error, None)


def _longest_for(request: Request) -> float:
    """Give the k at which π / k is the error asked for, or the largest k allowed."""
    needed = np.pi / adaptive.final_error(request) * (1 + adaptive.ROUNDING)
    return min(needed, adaptive.usable_k(request))


def _confirm(
    experiment: Experiment, request: Request, stage: Stage | None, failure: Failure | None
) -> Estimation[PhaseEstimate]:
    """Conclude with the last sound order if fresh counts confirm it, and else with no peaks."""
    if stage is None:
        return _give_up(experiment, request, failure)
    # Running out of evolution time casts no doubt on the orders that did run.
    sound = failure in (None, Failure.DEPTH_LIMIT)
    peaks = yield from confirmed_peaks(experiment, stage, request.min_overlap)
    if not peaks:
        return _give_up(experiment, request, Failure.UNCONFIRMED if sound else failure)
    peaks = Spectrum(stage.unitary.to_window(peaks.phases), peaks.overlaps)
    error = (1 if sound else FAILURE_WIDENING) * stage.error / stage.unitary.time
    return _conclude(experiment, request, peaks, error, failure)


def _give_up(experiment: Experiment, request: Request, failure: Failure | None) -> PhaseEstimate:
    return _conclude(experiment, request, NO_PEAKS, 0.0, failure)


def _conclude(
    experiment: Experiment, request: Request, peaks: Spectrum, error: float, failure: Failure | None
) -> PhaseEstimate:
    """Report the peaks that lie in the window. Peaks and error are in the caller's units."""
    low, high = request.window
    peaks = peaks.where((low - error <= peaks.phases) & (peaks.phases <= high + error))
    if failure is None and not peaks:
        failure = Failure.NO_LINES
    if failure is None and error > adaptive.final_error(request):
        failure = Failure.DEPTH_LIMIT
    return experiment.conclude(
        peaks.phases,
        np.full(len(peaks), error),
        peaks.overlaps,
        resolution=2 * error if peaks else high - low,
        failure=failure.reason if failure else None,
    )


def confirmed_peaks(
    experiment: Experiment, stage: Stage, min_overlap: float
) -> Estimation[Spectrum]:
    """Give the estimates with their overlaps, or no peaks unless fresh counts confirm them all.

    Every estimate needs a peak within its error, and every wanted peak an estimate. Where two
    estimates share a peak, the nearer is kept. The peaks are then subtracted from a fresh signal,
    in which a false one leaves a hole at its phase.
    """
    cut = overlap_cut(min_overlap)
    sharp = _sharp_peaks(stage, cut)
    distances = np.abs(stage.phases[:, None] - sharp.phases)
    found = distances.min(axis=0) <= stage.error
    invented = (distances <= stage.error) @ sharp.overlaps < cut / 2
    missed = ~found & (sharp.overlaps > WANTED_SHARE * min_overlap)
    if invented.any() or missed.any():
        return NO_PEAKS
    sharp, owners = sharp.where(found), distances.argmin(axis=0)[found]
    overlaps = np.bincount(owners, sharp.overlaps, minlength=len(stage.phases))
    peaks = Spectrum(stage.phases, overlaps.astype(float)).where(overlaps >= cut / 2)

    k = scattered_times(math.ceil(CHECK_TIMES / min_overlap), np.pi / stage.error)
    shots = math.ceil(CHECK_SHOTS / min_overlap)
    signal = yield from stage.unitary.estimate_signal(experiment, k, shots)
    residual = signal - np.exp(1j * np.outer(k, sharp.phases)) @ sharp.overlaps
    holes = -(np.exp(-1j * np.outer(peaks.phases, k)) @ residual).real / len(k)
    # A hole of min_overlap in a true peak could be a wanted peak that was aliased onto it.
    return peaks if np.all(holes < np.minimum(peaks.overlaps, min_overlap) / 2) else NO_PEAKS


def _sharp_peaks(stage: Stage, cut: float) -> Spectrum:
    """Find the peaks of the stage's signal again, well enough to predict it at other times.

    A pencil on k ≥ 0 alone sees a decaying peak as one peak. With g(−k) = g*(k) added, as in the
    paper's subroutines, it looks like a cluster.
    """
    eigenvalues = subroutines.shift_eigenvalues(stage.signal, len(stage.signal) // 2, cut)
    measured = subroutines.fit_overlaps(stage.signal, eigenvalues)
    return Spectrum(refine(stage.phases, measured.phases, stage.k), measured.overlaps)


def zoom_in(
    experiment: Experiment, unitary: Unitary, last_order: int, min_overlap: float
) -> Estimation[Floats]:
    """Estimate the one phase of U from U^k at k = 1, 2, 4, …, to within π / k.

    The shots grow with n_φ, so that the phase is sharp enough to rule out a second peak of
    `min_overlap` afterwards.
    """
    estimate = np.zeros(1)
    for order in range(last_order + 1):
        k = 2.0**order
        shots = BASE_SHOTS + SHOTS_PER_ORDER * (last_order + 1 - order)
        signal = yield from unitary.estimate_signal(
            experiment, np.array([k]), shots * adaptive.count_phases(min_overlap)
        )
        estimate = refine(estimate, np.angle(signal), k)
        experiment.end_round(unitary.to_window(estimate), np.array([np.pi / (k * unitary.time)]))
    return estimate


def measure_overlap(
    experiment: Experiment, phase: float, error: float, min_overlap: float
) -> Estimation[float]:
    """Measure the weight within about `error` of a phase, both in the caller's units.

    At the angle k·phase, a lone peak at that phase makes the control read 0 every time.
    """
    k = scattered_times(PURITY_TIMES, np.pi / (2 * error))
    shots = np.full(PURITY_TIMES, adaptive.count_phases(min_overlap) ** 2)
    counts = yield from experiment.run(Round(k, (k * phase) % (2 * np.pi), shots))
    return float(counts.signal.mean())


def is_alone(overlap: float, min_overlap: float) -> bool:
    """Tell whether a peak is strong enough to be trusted, and to leave room for no other."""
    return 1 - overlap < min(LARGEST_IMPURITY, IMPURITY_SHARE * min_overlap)


def scattered_times(count: int, longest: float) -> Floats:
    """Give one time in each of `count` equal parts of [0, longest], the same ones on every run."""
    return longest * (np.arange(count) + np.random.default_rng(0).random(count)) / count


def dense_shots(min_overlap: float) -> int:
    """Give the dense method's M, which puts each sample's noise at a tenth of the weakest peak."""
    return math.ceil((10 / min_overlap) ** 2)
