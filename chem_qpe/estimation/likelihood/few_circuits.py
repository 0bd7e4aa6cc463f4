"""The plan for hardware, which charges for each circuit and queues each round.

With a least number of shots, every time shows both parts of the signal well. So a whole series of
growing times goes into one round, and the fit then takes them in turn, as if they had come so.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from chem_qpe.estimation.experiment import Estimation, Experiment, OutOfShots, Round
from chem_qpe.estimation.likelihood import model_selection, schedule, search
from chem_qpe.estimation.likelihood.fit import (
    Calibration,
    Data,
    Fit,
    Peaks,
    calibrate,
    fit_peaks,
    tail_of,
)
from chem_qpe.estimation.likelihood.state import SUSPECT_TENSION, EstimatorState, describe_fit
from chem_qpe.estimation.types import Counts, Floats, PhaseEstimate, Reason, Request

# A circuit gets this many shots over min_overlap², which shows the weakest peak at 5σ in each.
SHOTS = 25.0
# The first round of one strong peak doubles its time from this × 1 / (window's width).
FIRST_TURN = 2.0  # Empirical: benchmarks.few_circuits
# A survey for several peaks has this many times, and this many more for each that could fit in.
# They lie π / (window's width) apart, which is twice as close as the sampling theorem asks.
SURVEY_TIMES, TIMES_PER_PEAK, MAX_SURVEY_TIMES = 6, 2, 40  # Empirical: benchmarks.few_circuits
# The longest time × accuracy, for one strong peak and where a peak could be two.
LAST_TIME, LAST_TIME_OF_PAIRS = 0.4, 0.9  # Empirical: benchmarks.few_circuits
# A signal that decays is followed for so many of its decay times. A pair of peaks seems to decay
# too, but comes back, so where there could be one it is followed further.
DECAYS, DECAYS_OF_PAIRS = 1.5, 8.0  # Empirical: benchmarks.few_circuits
# So few circuits check a model less well, so each is trusted as if it had this much more variance.
CAUTION = 0.25  # Empirical: benchmarks.few_circuits
# The fit is repeated each time the longest circuit in it has grown by this factor.
STAGE = 1.35  # Empirical: benchmarks.few_circuits
# Peaks that cannot be fitted, and the distortion of a device, are taken to be this × min_overlap.
LEAST_NOISE = 0.05  # Judged: it keeps many shots from resolving what no model holds.
# A signal at k = 0 counts at this many standard deviations, which noise never reaches.
VISIBLE = 7.0
# One below this many is measured again by itself, with so many shots at each angle. If it stays
# below, the device keeps less than a tenth of the signal, and the run ends.
FAINT, FAINT_SHOTS = 4.0, 800
# The fewest shots at each angle of a calibration that can show a whole signal as `VISIBLE`.
CALIBRATION_SHOTS = 40
# A run ends after so many rounds, or so many that show no signal or do not mend a misfit.
MAX_ROUNDS, MAX_REPEATS = 10, 3
# A round has at most this many times.
MAX_TIMES = 500


def few_circuits(
    experiment: Experiment, request: Request, rng: np.random.Generator
) -> Estimation[PhaseEstimate]:
    """Estimate the peaks from few circuits of many shots, in few rounds. See docs/hardware.md."""
    entropy, state, repeats = int(rng.integers(2**63)), None, 0
    circuits: Round | Reason | None = _survey(request, 1.0, np.random.default_rng(entropy))
    for _ in range(MAX_ROUNDS):
        try:
            # Earlier counts, of any plan, come first. A round that was begun is finished.
            while isinstance(circuits, Round) and experiment.recall(circuits):
                state = _fit(experiment, request)
                circuits = _plan(experiment, request, state, 0, entropy)
            if not isinstance(circuits, Round):
                break
            yield from experiment.run(circuits)
        except OutOfShots:
            return search.conclude(experiment, _fit(experiment, request), Reason.OUT_OF_SHOTS)
        state = _fit(experiment, request)
        in_vain = state is None or not state.posteriors or state.tension > SUSPECT_TENSION
        repeats += in_vain and bool(circuits.k.any())
        circuits = _plan(experiment, request, state, repeats, entropy)
    failure = Reason.NO_PROGRESS if isinstance(circuits, Round) else circuits
    return search.conclude(experiment, state, failure)


def _plan(
    experiment: Experiment,
    request: Request,
    state: EstimatorState | None,
    repeats: int,
    entropy: int,
) -> Round | Reason | None:
    """Give the next round, or else why the run fails, or None if it has converged."""
    counts = experiment.counts
    rng = np.random.default_rng([entropy, len(counts.k)])
    if state is None or not state.posteriors:
        found = calibrate(counts) if (counts.k == 0).any() else Calibration()
        if found.visibility < FAINT * found.noise:
            if found.shots >= 4 * FAINT_SHOTS:
                return Reason.NO_SIGNAL
            return _at_times(request, np.empty(0), max(FAINT_SHOTS, request.shots[0]), rng)
        if repeats >= MAX_REPEATS:
            return Reason.NO_PEAK
        return _survey(request, max(found.visibility, 0.3) / 1.5**repeats, rng)
    request, fit = state.request, state.fit
    visibility, density = fit.data.calibration.visibility, _choose_density(state)
    shots, first = SHOTS / request.min_overlap**2, FIRST_TURN / np.ptp(request.window)
    decays = DECAYS_OF_PAIRS if state.may_hide_peaks else DECAYS
    last = min(_last_time(request, visibility), decays * state.k_limit, request.max_k)
    reached = fit.data.longest
    if state.tension > SUSPECT_TENSION or not _sees_weakest_peak(state):
        if repeats >= MAX_REPEATS:
            return Reason.MISFIT if state.tension > SUSPECT_TENSION else Reason.DROWNED
        if reached < last / 2:
            return _survey(
                replace(request, min_overlap=request.min_overlap / visibility), visibility, rng, 2
            )
        return _series(request, first, reached, 2 * density, shots, rng)
    if reached < last / 2:
        return _series(request, reached, last, density, shots, rng)
    shortfall = state.table[1].max() / request.accuracy
    if state.may_hide_peaks:
        shortfall = max(shortfall, state.neighbours.resolution / state.wanted_resolution)
    if shortfall <= 1:
        return Reason.BLURRED if state.blurred else None
    # Longer times serve best. Where they cannot be had, shots make up for them.
    limit = min(state.k_limit, 4 * last)
    longest = min(1.3 * shortfall * reached, limit)
    spent = float(counts.shots[counts.k > min(reached, limit) / 3].sum(dtype=float))
    needed = spent * (1.3 * shortfall**2 * (min(reached, limit) / longest) ** 2 - 0.5)
    if needed > search.MAX_SHOTS:
        return Reason.TOO_SHORT
    low = min(reached, longest / 2.5)
    times = max(density * math.log2(longest / low), 3)
    return _series(
        request, low, longest, times / math.log2(longest / low), max(needed / 2 / times, shots), rng
    )


def _last_time(request: Request, visibility: float) -> float:
    several = request.min_overlap <= visibility / 2
    last = (LAST_TIME_OF_PAIRS if several else LAST_TIME) / request.accuracy
    return max(last, 2.5 / (request.resolution or math.inf))


def _choose_density(state: EstimatorState) -> float:
    """Give the times for each doubling: enough to follow every peak, and one that may split off."""
    return min(len(state.fit.peaks), 8) + 1 + state.may_hide_peaks


def _sees_weakest_peak(state: EstimatorState) -> bool:
    """Tell whether a peak of min_overlap would show. Above a half, there is room for only one."""
    visibility = state.fit.data.calibration.visibility
    return state.request.min_overlap > visibility / 2 or state.sees_weakest_peak


def _survey(request: Request, visibility: float, rng: np.random.Generator, more: int = 1) -> Round:
    """Give a first round, for a signal of about this visibility."""
    width, shots = np.ptp(request.window), SHOTS / (visibility * request.min_overlap) ** 2
    last = min(_last_time(request, 1), request.max_k, DECAYS / (request.decay or 1e-300))
    if request.min_overlap > 0.5:
        return _series(request, min(FIRST_TURN / width, last / 4) / 2, last, 1, shots, rng)
    count = more * min(SURVEY_TIMES + round(TIMES_PER_PEAK / request.min_overlap), MAX_SURVEY_TIMES)
    longest = min(count * np.pi / width, last / 4 * more, last)
    count, shots = _limit(request, count, shots)
    return _at_times(request, longest * (np.arange(count) + rng.random(count)) / count, shots, rng)


def _series(
    request: Request,
    low: float,
    high: float,
    density: float,
    shots: float,
    rng: np.random.Generator,
) -> Round:
    """Give `density` times for each doubling above `low`, the last of them near `high`."""
    count, shots = _limit(request, max(math.ceil(density * math.log2(high / low)), 2), shots)
    places = (np.arange(1, count + 1) - 0.4 * rng.random(count)) / count
    return _at_times(request, low * (high / low) ** places, shots, rng)


def _limit(request: Request, count: int, shots: float) -> tuple[int, int]:
    """Give times and shots within the limits. Shots beyond the most go to further times."""
    least, most = request.shots
    count = max(count, min(math.ceil(count * shots / most), MAX_TIMES))
    return count, int(min(max(math.ceil(shots), least), most, search.MAX_SHOTS))


def _at_times(request: Request, times: Floats, shots: int, rng: np.random.Generator) -> Round:
    """Measure both parts of the signal at each time, and calibrate at four angles."""
    times = request.round_times(schedule.on_cycles(times, request.time_per_cycle))
    angles = rng.uniform(0, 2 * np.pi, len(times))
    k = np.concatenate([np.zeros(4), np.repeat(times, 2)])
    angle = np.append(np.arange(4) * np.pi / 2, np.add.outer(angles, [0, np.pi / 2]))
    calibration = shots * math.ceil(CALIBRATION_SHOTS / shots)
    return Round(k, angle % (2 * np.pi), np.where(k == 0, calibration, shots))


def _fit(experiment: Experiment, request: Request) -> EstimatorState | None:
    """Fit all counts from the start, by rising time. Give None while no signal stands out."""
    counts = experiment.counts
    if not (np.count_nonzero(counts.k == 0) >= 3 and np.count_nonzero(counts.k > 0) >= 4):
        return None
    calibration = calibrate(counts)
    if calibration.visibility < VISIBLE * calibration.noise:
        return None
    request = replace(request, min_overlap=calibration.visibility * request.min_overlap)
    counts = replace(counts, angle=counts.angle - calibration.offset).only(counts.k > 0)
    likely = min(SURVEY_TIMES + round(1 / request.min_overlap), MAX_SURVEY_TIMES)
    first = 2 * likely if request.min_overlap <= 0.5 else 4
    fit = fit_in_stages(counts, calibration, request, first, model_selection.select_model)
    state = describe_fit(fit, request)
    experiment.end_round(*state.table[:2])
    return state


def fit_in_stages(
    counts: Counts,
    calibration: Calibration,
    request: Request,
    first: int,
    select: Callable[[Fit, Request], Fit],
) -> Fit:
    """Fit few circuits by rising time, so that the short ones tell the long ones' aliases apart.

    Args:
        first: The circuits of the first stage, which must be enough for the likely peaks.
        select: Chooses the model at each stage.
    """
    # The error of the calibrated bias is in every circuit.
    floor = (LEAST_NOISE * request.min_overlap) ** 2 + 1 / calibration.shots
    floor += CAUTION / counts.shots.max()
    peaks, tail = Peaks(np.empty(0), np.empty(0)), floor
    for longest in _list_stages(counts, first):
        data = Data(counts.only(counts.k <= longest), tail, calibration, few=True)
        fit = select(fit_peaks(peaks, data), request)
        # The weight that no peak explains limits what the residuals may be put down to.
        left = max(calibration.visibility - fit.peaks.overlaps.sum(), 0)
        peaks, tail = fit.peaks, max(min(tail_of(fit)[0], left**2 / 2), floor)
    if request.min_overlap > calibration.visibility / 2:
        tail = max(tail, left**2 / 2)  # So few circuits cannot measure it.
    return fit_peaks(peaks, replace(data, tail=tail))


def _list_stages(counts: Counts, first: int) -> list[float]:
    """List the longest times of the fits."""
    times = np.sort(counts.k)
    stages = [float(times[min(first, len(times)) - 1])]
    while stages[-1] < times[-1]:
        later = times[times > stages[-1]]
        stages.append(float(later[later <= STAGE * stages[-1]].max(initial=later[0])))
    return stages
