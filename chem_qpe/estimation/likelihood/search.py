"""The adaptive loop: measure, refit, and choose the next round from what is known."""

import math
from dataclasses import replace

import numpy as np

from chem_qpe.estimation.experiment import Experiment
from chem_qpe.estimation.likelihood import schedule
from chem_qpe.estimation.likelihood.calibration import calibrate
from chem_qpe.estimation.likelihood.state import SUSPECT_STRAIN, Knowledge, learn
from chem_qpe.estimation.types import PhaseEstimate, Request

# The shots of the first calibration, and of further ones while the signal is faint.
CALIBRATION_SHOTS = (800, 30_000)
# Rounds allowed beyond two for each halving of the error.
SPARE_ROUNDS = 80
# The survey is repeated this often while a dense tail drowns the weakest wanted line. Doubts that
# as many further rounds do not settle are within the noise.
PATIENCE = 12
# A survey that sees nothing is repeated once this much shorter, in case the signal fades fast.
SHORT_SURVEY = 10.0
# In standard deviations: the strain that rules a model out at any time.
MISFIT_STRAIN = 5.0
# A fit may lag behind the counts for a round or two after lines split.
MAX_MISFITS = 3
# No device runs more shots of one circuit than this.
MAX_SHOTS = 1e12
# With more faint lines than this to a width of π / k, some are sure to blend into wanted ones.
MAX_CROWDING = 0.25
# Earlier counts stand in for a round if they go at most this many times as deep as it, or as the
# counts in use.
RECALL_DEPTH = 2.0

NO_LINE = "no line reaches min_overlap inside the window, or the counts are noise"
MISFIT = "the counts fit no sum of lines, with or without decay"
TOO_SHALLOW = "the signal fades, or the depth limit is reached, before the lines come apart"
BLURRED = "the lines fade within one beat, so they could be one line with another law of decay"
DROWNED = "other lines are too many or too strong to show every line of min_overlap"
NO_PROGRESS = "the estimates stopped narrowing"


def likelihood(experiment: Experiment, request: Request, rng: np.random.Generator) -> PhaseEstimate:
    """Estimate the lines by fitting all counts after every round. See docs/method.md."""
    visibility = _find_visibility(experiment)
    if not visibility:
        return experiment.conclude(*np.empty((3, 0)), resolution=math.inf, failure=NO_LINE)
    request = replace(request, min_overlap=visibility * request.min_overlap)
    known, failure = _narrow(experiment, _survey(experiment, request, rng), rng)
    # Overlaps are shares of the visibility, which the shots spent on the offset do not show.
    _take(experiment, schedule.calibration(known.fit.data.counts.shots.sum(dtype=float) / 4), 0)
    visibility = calibrate(experiment.counts).visibility
    return experiment.conclude(
        *known.table[:2],
        np.minimum(known.fit.lines.overlaps[list(known.beliefs)], visibility),
        resolution=_resolution(known, failure),
        failure=failure,
        decay_time=known.decay_time,
        visibility=visibility,
    )


def _find_visibility(experiment: Experiment) -> float:
    """Measure g(0), with more shots while it is faint. Give 0 if it never stands out."""
    for shots in CALIBRATION_SHOTS:
        _take(experiment, schedule.calibration(shots), 0)
        found = calibrate(experiment.counts)
        if found.visibility > 15 * found.noise:
            return found.visibility
    return 0.0


def _resolution(known: Knowledge, failure: str | None) -> float:
    """Give the resolution that can be promised."""
    wanted = schedule.wanted_resolution(known)
    if not known.beliefs:
        return math.inf
    # The computed one is that of a lone pair, and flatters a crowd seen at limited depth.
    crowd = schedule.LIMITED_RESOLUTION / schedule.depth_limit(known)
    if failure:
        return max(known.resolution, wanted, crowd)
    return max(known.resolution, min(crowd, wanted)) if known.may_hide_lines else wanted


def _survey(experiment: Experiment, request: Request, rng: np.random.Generator) -> Knowledge:
    """Run order 0, until a line of min_overlap anywhere in the window would have shown."""
    # Earlier counts that went deeper must wait, or the search would no longer cover the window.
    reached = schedule.SURVEY_DEPTH / np.ptp(request.window)
    known, surveys = None, 0
    while known is None or not (known.sees_weakest_line or known.strain > MISFIT_STRAIN):
        known, fresh = _round(experiment, schedule.survey(request, 1, rng), request, known, reached)
        if (surveys := surveys + fresh) > PATIENCE:
            break
    if not len(known.fit.lines):
        batch = schedule.survey(request, SHORT_SURVEY, rng)
        known, _ = _round(experiment, batch, request, known, reached)
    return known


def _narrow(
    experiment: Experiment, known: Knowledge, rng: np.random.Generator
) -> tuple[Knowledge, str | None]:
    """Run rounds until the request is met, or give the reason why it cannot be."""
    request = known.request
    halvings = math.log2(max((request.window[1] - request.window[0]) / request.accuracy, 1))
    second_looks = misfits = 0
    changed = False
    rounds, fresh = SPARE_ROUNDS + 2 * int(halvings), True
    while rounds:
        misfits = misfits + fresh if known.strain > MISFIT_STRAIN else 0
        if misfits == MAX_MISFITS:
            return known, MISFIT
        if _too_crowded(known):
            return known, TOO_SHALLOW
        narrow = not known.beliefs or schedule.shortfall(known) <= 1
        # Decay is doubted at once, since believing it wrongly wastes shots at low depth.
        wide = known.table[1].max(initial=0) > request.accuracy
        coarse = known.may_hide_lines and known.resolution > schedule.wanted_resolution(known)
        may_doubt = (known.fading or (narrow and not (wide or coarse))) and second_looks < PATIENCE
        looking = (narrow and known.strain > MISFIT_STRAIN) or (
            may_doubt and (changed or schedule.fade_unfollowed(known) or known.doubtful)
        )
        if looking:
            batch = schedule.second_look(known, rng)
        elif not narrow:
            batch = schedule.next_order(known, rng)
        elif wide:
            batch = schedule.probe(known, rng)
        elif coarse:
            batch = schedule.sharpen(known, rng)
        elif schedule.missing_proof(known):
            batch = schedule.prove(known, rng)
        else:
            return known, _verdict(known)
        if batch.shots.max() > MAX_SHOTS:
            return known, TOO_SHALLOW
        # Only new counts use up patience: earlier ones were not chosen to settle these doubts.
        earlier = known
        known, fresh = _round(experiment, batch, request, known, known.fit.data.longest)
        rounds, second_looks = rounds - fresh, second_looks + (fresh and looking)
        changed = len(known.beliefs) != len(earlier.beliefs)
    return known, NO_PROGRESS


def _verdict(known: Knowledge) -> str | None:
    """Say what is wrong with estimates that need no more narrowing, if anything."""
    if not known.beliefs:
        return NO_LINE
    if not known.sees_weakest_line:
        return DROWNED
    if known.blurred:
        return BLURRED
    return MISFIT if known.strain > SUSPECT_STRAIN else None


def _round(
    experiment: Experiment,
    batch: schedule.Round,
    request: Request,
    known: Knowledge | None,
    reached: float,
) -> tuple[Knowledge, bool]:
    """Run a round, or take earlier counts in its place. Give what is known, and whether it ran."""
    deepest = RECALL_DEPTH * max(batch.k.max(), reached)
    fresh = _take(experiment, batch, min(deepest, request.max_k))
    # The offset enters every circuit, so the calibration needs as many shots as all of them.
    shots = experiment.counts.shots[experiment.counts.k > 0].sum(dtype=float)
    while (calibration := calibrate(experiment.counts)).shots < shots:
        _take(experiment, schedule.calibration(shots, calibration.offset), 0)
    known = learn(experiment.counts, calibration, request, known)
    experiment.end_order(*known.table[:2])
    return known, fresh


def _take(experiment: Experiment, batch: schedule.Round, deepest: float) -> bool:
    """Run a round unless earlier counts stand in for it, and tell whether it ran."""
    if fresh := not experiment.recall(*batch, deepest):
        experiment.run(*batch)
    return fresh


def _too_crowded(known: Knowledge) -> bool:
    """Tell whether the depth limit leaves too many faint lines unresolved to trust any fit."""
    limit = schedule.depth_limit(known)
    span = np.ptp(np.append(known.fit.lines.phases, known.request.window))
    return len(known.faint) > max(MAX_CROWDING * span * limit / np.pi, 2)
