"""The adaptive loop: measure, refit, and choose the next round from what is known."""

import math

import numpy as np

from chem_qpe.estimation.experiment import Experiment
from chem_qpe.estimation.likelihood import schedule
from chem_qpe.estimation.likelihood.knowledge import Knowledge, learn
from chem_qpe.estimation.types import PhaseEstimate, Request

# Rounds allowed beyond two for each halving of the error.
SPARE_ROUNDS = 80
# Repeats of the survey, while a dense tail drowns the weakest wanted line.
MAX_SURVEYS = 16
# A survey that sees nothing is repeated once this much shorter, in case the signal fades fast.
SHORT_SURVEY = 10.0
# Doubts that this many further rounds do not settle are within the noise.
MAX_SECOND_LOOKS = 8
# In standard deviations: the strain that rules a model out at any time, and after the second looks.
MISFIT_STRAIN = 5.0
LAST_STRAIN = 3.5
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
    known = _survey(experiment, request, rng)
    known, failure = _narrow(experiment, known, rng)
    resolution = _resolution(known, failure)
    return experiment.conclude(
        *known.table, resolution=resolution, failure=failure, decay_time=known.decay_time
    )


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
    known, _ = _round(experiment, schedule.survey(request, 1, rng), request, None)
    for _ in range(MAX_SURVEYS):
        if known.sees_weakest_line or known.strain > MISFIT_STRAIN:
            break
        known, _ = _round(experiment, schedule.survey(request, 1, rng), request, known)
    if not len(known.fit.lines):
        known, _ = _round(experiment, schedule.survey(request, SHORT_SURVEY, rng), request, known)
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
        may_doubt = (narrow or known.fit.fading) and second_looks < MAX_SECOND_LOOKS
        looking = (narrow and known.strain > MISFIT_STRAIN) or (
            may_doubt and (changed or known.doubtful)
        )
        if looking:
            batch = schedule.second_look(known, rng)
        elif not narrow:
            batch = schedule.next_order(known, rng)
        elif known.may_hide_lines and known.resolution > schedule.wanted_resolution(known):
            batch = schedule.sharpen(known, rng)
        else:
            return known, _verdict(known)
        if batch.shots.max() > MAX_SHOTS:
            return known, TOO_SHALLOW
        # Only new counts use up patience: earlier ones were not chosen to settle these doubts.
        earlier, (known, fresh) = known, _round(experiment, batch, request, known)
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
    return MISFIT if known.strain > LAST_STRAIN or known.unconfirmed else None


def _round(
    experiment: Experiment, batch: schedule.Round, request: Request, known: Knowledge | None
) -> tuple[Knowledge, bool]:
    """Run a round, or take earlier counts in its place. Give what is known, and whether it ran."""
    reached = known.fit.data.longest if known else schedule.SURVEY_DEPTH / np.ptp(request.window)
    deepest = RECALL_DEPTH * max(batch.k.max(), reached)
    if fresh := not experiment.recall(*batch, min(deepest, request.max_k)):
        experiment.run(*batch)
    known = learn(experiment.counts, request, known)
    experiment.end_order(*known.table[:2])
    return known, fresh


def _too_crowded(known: Knowledge) -> bool:
    """Tell whether the depth limit leaves too many faint lines unresolved to trust any fit."""
    limit = schedule.depth_limit(known)
    span = np.ptp(np.append(known.fit.lines.phases, known.request.window))
    return len(known.faint) > max(MAX_CROWDING * span * limit / np.pi, 2)
