"""The adaptive loop: measure, refit, and choose the next round from what is known."""

import math
from dataclasses import replace

import numpy as np

from chem_qpe.estimation.experiment import Estimation, Experiment, OutOfShots, Round
from chem_qpe.estimation.likelihood import schedule
from chem_qpe.estimation.likelihood.checks import weigh_overlaps
from chem_qpe.estimation.likelihood.design import meet_targets
from chem_qpe.estimation.likelihood.fit import CalibratedPeaks, calibrate
from chem_qpe.estimation.likelihood.hidden import BEAT, SURE_TO_FIND
from chem_qpe.estimation.likelihood.state import SUSPECT_TENSION, EstimatorState, update_state
from chem_qpe.estimation.likelihood.targets import choose_targets, settle_overlaps
from chem_qpe.estimation.types import PhaseEstimate, Reason, Request

# The shots of the first calibration, and of further ones while the signal is faint.
CALIBRATION_SHOTS = (800, 30_000)  # Empirical: benchmarks.quantum_cost
# Rounds allowed beyond two for each halving of the error.
SPARE_ROUNDS = 80  # Empirical: benchmarks.quantum_cost
# The survey is repeated this often while a dense tail drowns the weakest wanted peak. Doubts that
# as many further rounds do not settle are within the noise.
PATIENCE = 12  # Empirical: benchmarks.quantum_cost
# A survey that sees nothing is repeated once this much shorter, in case the signal decays fast.
SHORT_SURVEY = 10.0  # Empirical: benchmarks.quantum_cost
# In standard deviations: the tension that rules a model out at any time.
MISFIT_TENSION = 5.0  # Empirical: benchmarks.quantum_cost
# A fit may lag behind the counts for a round or two after peaks split.
MAX_MISFITS = 3
# No device runs more shots of one circuit than this.
MAX_SHOTS = 1e12
# With more faint peaks than this to a width of π / k, some are sure to blend into wanted ones.
MAX_CROWDING = 0.25  # Empirical: benchmarks.quantum_cost
# Earlier counts stand in for a round if they go at most this many times as far in k as it, or as
# the counts in use.
RECALL_K = 2.0  # Empirical: benchmarks.quantum_cost


def likelihood(
    experiment: Experiment, request: Request, rng: np.random.Generator
) -> Estimation[PhaseEstimate]:
    """Estimate the peaks by fitting all counts after every round. See docs/method.md."""
    try:
        if not (visibility := (yield from _find_visibility(experiment))):
            return conclude(experiment, None, Reason.NO_SIGNAL)
        request = replace(request, min_overlap=visibility * request.min_overlap)
        state = yield from _survey(experiment, request, rng)
        state, failure = yield from _narrow(experiment, state, rng)
    except OutOfShots:
        return conclude(experiment, experiment.state, Reason.OUT_OF_SHOTS)
    return conclude(experiment, state, failure)


def conclude(
    experiment: Experiment, state: EstimatorState | None, failure: Reason | None
) -> PhaseEstimate:
    """Give the answer of a state, or of a run that never had one."""
    if state is None:
        return experiment.conclude(
            *np.empty((3, 0)), resolution=math.inf, failure=failure.value if failure else None
        )
    calibration = state.fit.data.calibration
    visibility = calibration.visibility
    overlaps, errors, listed = weigh_overlaps(
        state.fit,
        list(state.posteriors),
        state.request.min_overlap,
        state.request.default_resolution,
    )
    listed |= not listed.any()  # A run that has converged lists at least one peak.
    found = experiment.conclude(
        state.table[0][listed],
        state.table[1][listed],
        np.minimum(overlaps, visibility)[listed],
        overlap_errors=errors[listed],
        resolution=_resolution(state, failure),
        failure=failure.value if failure else None,
        decay_time=state.decay_time,
        visibility=visibility,
    )
    return replace(found, model=CalibratedPeaks(state.fit.peaks, calibration))


def _find_visibility(experiment: Experiment) -> Estimation[float]:
    """Measure g(0), with more shots while it is faint. Give 0 if it never stands out."""
    for shots in CALIBRATION_SHOTS:
        yield from _take(experiment, schedule.calibration(shots, 0, np.pi / 2), 0)
        found = calibrate(experiment.counts)
        if found.visibility > 15 * found.noise:
            return found.visibility
    return 0.0


def _resolution(state: EstimatorState, failure: Reason | None) -> float:
    """Give the resolution that can be promised."""
    wanted = state.wanted_resolution
    if not state.posteriors:
        return math.inf
    # The computed one is that of a lone pair, and flatters a crowd seen at a limited k.
    crowd = BEAT / state.k_limit
    if failure:
        return max(state.neighbours.resolution, wanted, crowd)
    return max(state.neighbours.resolution, min(crowd, wanted)) if state.may_hide_peaks else wanted


def _survey(
    experiment: Experiment, request: Request, rng: np.random.Generator
) -> Estimation[EstimatorState]:
    """Run the first round, until a peak of min_overlap anywhere in the window would have shown."""
    # Earlier counts that went further must wait, or the search would no longer cover the window.
    reached = max(schedule.SURVEY_K / np.ptp(request.window), schedule.survey_k(request))
    k, surveys = schedule.survey_k(request), 0
    state, _ = yield from _round(experiment, schedule.survey(request, rng), request, None, reached)
    while surveys < PATIENCE and not (state.sees_weakest_peak or state.tension > MISFIT_TENSION):
        circuits = schedule.extend_survey(state, rng, SURE_TO_FIND * (2 * surveys > PATIENCE))
        state, fresh = yield from _round(experiment, circuits, request, state, reached)
        surveys += fresh
    if not len(state.fit.peaks):
        circuits = schedule.scatter(state, (0, k / SHORT_SURVEY), schedule.SURVEY_DEVIANCE, rng)
        state, _ = yield from _round(experiment, circuits, request, state, reached)
    return state


def _narrow(
    experiment: Experiment, state: EstimatorState, rng: np.random.Generator
) -> Estimation[tuple[EstimatorState, Reason | None]]:
    """Run rounds until the request is met, or give the reason why it cannot be."""
    request = state.request
    halvings = math.log2(max((request.window[1] - request.window[0]) / request.accuracy, 1))
    second_looks = misfits = 0
    changed, surveyed = False, state.sees_weakest_peak
    rounds, fresh = SPARE_ROUNDS + 2 * int(halvings), True
    while rounds:
        misfits = max(misfits + fresh, 1) if state.tension > MISFIT_TENSION else 0
        if misfits == MAX_MISFITS:
            return state, Reason.MISFIT
        if _too_crowded(state):
            return state, Reason.TOO_SHORT
        settled = state.table[1].max(initial=0) <= request.accuracy and not state.unresolved
        # Decay is doubted at once, since believing it wrongly wastes shots at short times.
        may_doubt = (state.decaying or settled) and second_looks < PATIENCE
        looking = misfits > 0 or (
            may_doubt and (changed or schedule.decay_unfollowed(state) or state.doubtful)
        )
        circuits = schedule.second_look(state, rng) if looking else _choose_round(state, rng)
        if circuits is None and may_doubt and surveyed and not state.sees_weakest_peak:
            # The survey ended because the overlaps left no room, and they have fallen since.
            circuits, looking = schedule.extend_survey(state, rng), True
        if circuits is None:
            return state, _verdict(state) if settled else Reason.TOO_SHORT
        if circuits.shots.max() > MAX_SHOTS:
            return state, Reason.TOO_SHORT
        # Only new counts use up patience: earlier ones were not chosen to settle these doubts.
        earlier, longest = state, state.fit.data.longest
        state, fresh = yield from _round(experiment, circuits, request, state, longest)
        rounds, second_looks = rounds - fresh, second_looks + (fresh and looking)
        # A peak that is only found too weak changes nothing.
        changed = len(state.posteriors) != len(earlier.posteriors) and (
            len(state.posteriors) > len(earlier.posteriors)
            or len(state.fit.peaks) != len(earlier.fit.peaks)
        )
    return state, Reason.NO_PROGRESS


def _choose_round(state: EstimatorState, rng: np.random.Generator) -> Round | None:
    """Give the next round for a fit that is not in doubt, or None if none would help."""
    if not state.posteriors:
        return None
    if weighing := schedule.weigh_blends(state, rng):
        # Short circuits may show more cheaply that the peak is too weak to be wanted.
        k = min(1 / state.wanted_resolution, state.request.max_k)
        return meet_targets(state, [settle_overlaps(state)], k, rng) or weighing
    return schedule.check_envelope(state, rng) or meet_targets(state, *choose_targets(state), rng)


def _verdict(state: EstimatorState) -> Reason | None:
    """Say what is wrong with estimates that need no more narrowing, if anything."""
    if not state.posteriors:
        return Reason.NO_PEAK
    if not state.sees_weakest_peak:
        return Reason.DROWNED
    if state.blurred:
        return Reason.BLURRED
    return Reason.MISFIT if state.tension > SUSPECT_TENSION else None


def _round(
    experiment: Experiment,
    circuits: Round,
    request: Request,
    state: EstimatorState | None,
    reached: float,
) -> Estimation[tuple[EstimatorState, bool]]:
    """Run a round, or take earlier counts in its place. Give what is known, and whether it ran."""
    longest = RECALL_K * max(circuits.k.max(), reached)
    fresh = yield from _take(experiment, circuits, min(longest, request.max_k))
    counts, calibration = (
        experiment.counts.only(experiment.counts.k > 0),
        calibrate(experiment.counts),
    )
    while missing := schedule.missing_calibration(counts, calibration, state):
        yield from _take(experiment, missing, 0)
        calibration = calibrate(experiment.counts)
    state = experiment.state = update_state(experiment.counts, calibration, request, state)
    experiment.end_round(*state.table[:2])
    return state, fresh


def _take(experiment: Experiment, circuits: Round, longest: float) -> Estimation[bool]:
    """Run a round unless earlier counts stand in for it, and tell whether it ran."""
    if fresh := not experiment.recall(circuits, longest):
        yield from experiment.run(circuits)
    return fresh


def _too_crowded(state: EstimatorState) -> bool:
    """Tell whether the depth limit leaves too many faint peaks unresolved to trust any fit."""
    limit = state.k_limit
    span = np.ptp(np.append(state.fit.peaks.phases, state.request.window))
    return len(state.faint) > max(MAX_CROWDING * span * limit / np.pi, 2)
