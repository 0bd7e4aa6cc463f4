"""Fit counts that were measured at any times and angles, with no say in which."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from chem_qpe.estimation.experiment import Experiment
from chem_qpe.estimation.likelihood import search
from chem_qpe.estimation.likelihood.few_circuits import VISIBLE, fit_in_stages
from chem_qpe.estimation.likelihood.fit import Calibration, Data, Fit, Peaks, calibrate, fit_peaks
from chem_qpe.estimation.likelihood.hidden import RULED_OUT
from chem_qpe.estimation.likelihood.model_selection import ADD_PEAK, FEW_PEAKS, select_model
from chem_qpe.estimation.likelihood.periodogram import find_places
from chem_qpe.estimation.likelihood.state import SUSPECT_TENSION, EstimatorState, describe_fit
from chem_qpe.estimation.types import Counts, Floats, PhaseEstimate, Request

# So many rows can tell the noise of unfitted peaks from a missing one.
MANY_ROWS = 100  # Judged: it gives that noise's variance to about a seventh.
# Fewer rows are fitted by rising time, from so many of the shortest.
FIRST_STAGE = 10  # Judged: enough for two peaks.
# The peaks are first sought in at most this many rows, which saves most of a long table's time.
FIRST_ROWS = 3000
# The places that each search of the window hands on, and the most such searches.
PLACES, MAX_SEARCHES = 8, 30
# Fits that have a peak this many standard deviations apart are rivals.
APART = 5.0
# Below this share of the signal, the listed peaks leave most of it unexplained.
LITTLE_WEIGHT = 0.5

NO_SIGNAL = "The counts at time zero show no signal, so the table is only noise."
NO_PEAK = (
    "No peak in the window stands out from the noise with an overlap of min_overlap. Check the "
    "window, the sign of the phases, and that zeros and ones are not swapped. Or take more shots."
)
MISFIT = (
    "The counts do not fit any sum of peaks in the window, with or without decay. Check the "
    "window, and that the angles are in radians, or in a file under the heading 'angle (deg)'."
)
UNCALIBRATED = " Rows at time zero would show any phase offset."
BLURRED = (
    "The signal decays before two nearby peaks can be told apart, so they may be a single one."
)


def fit_table(counts: Counts, window: tuple[float, float], min_overlap: float) -> PhaseEstimate:
    """Give the best model of the counts, which has converged if no rival fits about as well."""
    experiment, calibration = Experiment(), _calibrate(counts.only(counts.k == 0))
    experiment.counts = counts
    if calibration.visibility < VISIBLE * calibration.noise or not calibration.visibility:
        return replace(search.conclude(experiment, None, None), converged=False, reason=NO_SIGNAL)
    # g(−k) is the conjugate of g(k).
    angle = np.sign(counts.k) * (counts.angle - calibration.offset)
    rows = replace(counts, k=np.abs(counts.k), angle=angle).only(counts.k != 0)
    longest, least = float(rows.k.max()), min_overlap * calibration.visibility
    # An accuracy beyond the reach of these times selects the error bars for a limited depth.
    request = Request(window, 0.1 / longest, least, max_k=longest)
    state, rivals = _find_best(rows, calibration, request)
    experiment.end_round(*state.table[:2])
    found = search.conclude(experiment, state, None)
    reason = next(_list_doubts(state, rivals), None)
    if state.posteriors:
        # Peaks that beat once within the table do not merge, though a weak one may go unseen.
        found = replace(found, resolution=min(found.resolution, 2 * np.pi / state.k_limit))
    warnings = tuple(_list_warnings(state, min_overlap)) if state.posteriors else ()
    return replace(found, converged=reason is None, reason=reason, warnings=warnings)


def _list_warnings(state: EstimatorState, min_overlap: float) -> Iterator[str]:
    calibration = state.fit.data.calibration
    if not state.sees_weakest_peak:
        yield (
            f"A peak with an overlap of {min_overlap:g} could have gone unseen. Take more shots, "
            "at more times, or raise min_overlap."
        )
    if (listed := state.table[2].sum() / calibration.visibility) < LITTLE_WEIGHT:
        yield (
            f"These peaks hold only {listed:.0%} of the signal at time zero. The rest lies outside "
            "the window, or in peaks below min_overlap."
        )
    if abs(calibration.offset) > np.pi / 2:
        yield (
            f"The rows at time zero show a phase offset of {calibration.offset:.2f}, which was "
            "taken off. One near ±π means that zeros and ones are swapped."
        )


def _calibrate(start: Counts) -> Calibration:
    """Take from the rows at time zero all that their angles can show, and assume the rest ideal."""
    axes = np.array([np.cos(start.angle), np.sin(start.angle), np.ones(len(start.k))])
    if len(start.k) >= 3 and np.linalg.matrix_rank(axes, tol=0.1) == 3:
        return calibrate(start)
    if len(start.k) >= 2 and np.linalg.matrix_rank(axes[:2], tol=0.1) == 2:
        # Without a bias, half a turn swaps the outcomes. The copies hold no further shots.
        found = calibrate(
            start + Counts(start.k, start.angle + np.pi, start.shots, start.shots - start.zeros)
        )
        noises = (math.sqrt(2) * noise for noise in (found.noise, found.visibility_noise))
        return Calibration(found.offset, found.visibility, 0.0, math.inf, *noises)
    if (weight := start.shots @ axes[0] ** 2) < 1:
        return Calibration()
    size = float(np.clip((start.shots * start.signal) @ axes[0] / weight, 0, 1))
    noise = math.sqrt((1 - size**2 + 16 / weight) / weight)
    return Calibration(visibility=size * (size > VISIBLE * noise), visibility_noise=noise)


def _find_best(
    rows: Counts, calibration: Calibration, request: Request
) -> tuple[EstimatorState, list[Fit]]:
    """Give the best fit that is found, and its rivals."""
    if len(rows.k) < MANY_ROWS:
        fit = fit_in_stages(rows, calibration, request, FIRST_STAGE, _search)
    else:
        fit = Fit(Peaks(np.empty(0), np.empty(0)), Data(rows, 0.0, calibration))
    if len(rows.k) > FIRST_ROWS:
        some = rows.only(np.random.default_rng(0).permutation(len(rows.k))[:FIRST_ROWS])
        first = _search(Fit(fit.peaks, replace(fit.data, counts=some)), request)
        fit = fit_peaks(first.peaks, replace(fit.data, tail=first.data.tail))
    for _ in range(MAX_SEARCHES):
        fit = _search(fit, request)
        rivals = list(_fit_rivals(fit, request))
        best = min([fit, *rivals], key=lambda each: _rank(each, request))
        if _rank(best, request) > _rank(fit, request) - 1:
            break
        fit = best
    state = describe_fit(fit, request)
    # So many places are tried that noise alone reaches this worth once in some thousand tables.
    chance = ADD_PEAK + 2 * math.log(1 + np.ptp(request.window) * fit.data.longest / 100)
    worth = (fit.peaks.overlaps / fit.spreads[1]) ** 2
    lone = [index for index in state.posteriors if worth[index] < chance and _is_lone(fit, index)]
    state = replace(state, posteriors={i: p for i, p in state.posteriors.items() if i not in lone})
    return state, [rival for rival in rivals if len(_list_moved(state, rival))]


def _is_lone(fit: Fit, index: int) -> bool:
    return (
        np.sum(np.abs(fit.peaks.phases - fit.peaks.phases[index]) * fit.data.longest < 2 * np.pi)
        == 1
    )


def _search(fit: Fit, request: Request) -> Fit:
    """Select the model, with the best places of the whole window among those that it tries."""
    for _ in range(MAX_SEARCHES):
        places = find_places(fit, fit.residuals, request.window, PLACES // 2)
        earlier, fit = (
            fit,
            select_model(fit_peaks(fit.peaks, replace(fit.data, watched=tuple(places))), request),
        )
        if len(fit.peaks) <= len(earlier.peaks):
            break
    return fit


def _rank(fit: Fit, request: Request) -> float:
    """Order fits by their deviance. The window is taken to hold every peak that it could."""
    (low, high), phases = request.window, fit.peaks.phases
    outside = np.maximum(low - phases, phases - high) > np.minimum(
        APART * fit.spreads[0], 1 / fit.data.longest
    )
    return fit.deviance + 2 * RULED_OUT * int(outside.sum())


def _fit_rivals(fit: Fit, request: Request) -> Iterator[Fit]:
    """Move each strong peak to the best other places, and yield the fits that are about as good."""
    peaks, limit = fit.peaks, _rank(fit, request) + RULED_OUT
    for index in np.argsort(-peaks.overlaps)[: 2 * FEW_PEAKS]:
        own = peaks.overlaps[index] * fit.waves[index] * fit.scale
        places = find_places(fit, fit.residuals + own, request.window, PLACES)
        places = places[np.abs(places - peaks.phases[index]) * fit.data.longest > 1]
        for place in places:
            moved = replace(
                peaks, phases=np.where(np.arange(len(peaks)) == index, place, peaks.phases)
            )
            # A place that misses half of the peak's signal cannot become a rival.
            if Fit(moved, fit.data).deviance < fit.deviance + RULED_OUT + own @ own / 2:
                rival = fit_peaks(moved, fit.data)
                if _rank(rival, request) < limit:
                    yield rival


def _list_moved(state: EstimatorState, rival: Fit) -> Floats:
    """List the wanted phases that a rival has no peak at."""
    phases, errors, _ = state.table
    gaps = np.abs(phases[:, None] - rival.peaks.phases).min(axis=1, initial=np.inf)
    return phases[gaps > APART / 2 * errors]


def _list_doubts(state: EstimatorState, rivals: list[Fit]) -> Iterator[str]:
    if not state.posteriors:
        yield NO_PEAK
    if rivals:
        yield _describe_rivals(state, rivals)
    if state.tension > SUSPECT_TENSION:
        yield MISFIT + UNCALIBRATED * (state.fit.data.calibration == Calibration())
    if state.blurred:
        yield BLURRED


def _describe_rivals(state: EstimatorState, rivals: list[Fit]) -> str:
    """Name the rivals' phases, and the shortest circuits that tell each from the fit."""
    fit, places, circuits = state.fit, {}, {}  # type: ignore[var-annotated]
    reach = 0.3 / np.ptp(state.request.window), fit.data.longest
    times = np.array([float(f"{k:.3g}") for k in np.geomspace(min(reach), max(reach), 300)])
    for rival in rivals:
        new = np.abs(rival.peaks.phases[:, None] - fit.peaks.phases).min(axis=1).argmax()
        places.setdefault(f"{_list_moved(state, rival)[0]:.5g}", {})[
            f"{rival.peaks.phases[new]:.5g}"
        ] = None
        change = rival.peaks.signal(times) - fit.peaks.signal(times)
        serving = np.flatnonzero(np.abs(change) > 0.6 * np.abs(change).max()).tolist()
        index = next((i for i in circuits if i in serving), serving[0])
        circuits[index] = max(
            circuits.get(index, 0), 4 * RULED_OUT / (abs(change[index]) ** 2 + 1e-12)
        )
    listed = "; ".join(
        f"the peak at {own} could be at {' or '.join(others)}" for own, others in places.items()
    )
    wanted = ", ".join(f"k = {times[i]:g}" for i in sorted(circuits))
    return (
        f"Aliases or mirror images fit about as well: {listed}. Narrow the window, or add circuits "
        f"at {wanted}, each at the angles 0 and π/2 and with "
        f"{math.ceil(max(circuits.values())):,} shots."
    )
