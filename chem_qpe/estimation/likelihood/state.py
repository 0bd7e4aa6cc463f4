"""All that the counts so far say: the wanted peaks, and what could still be wrong with them."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from chem_qpe.estimation.likelihood import checks, model_selection
from chem_qpe.estimation.likelihood.checks import band_width, blend_variance, pair_width
from chem_qpe.estimation.likelihood.fit import BOUND, Calibration, Data, Fit, Peaks, fit_peaks
from chem_qpe.estimation.likelihood.hidden import (
    BEAT,
    SURE_TO_FIND,
    Neighbours,
    find_neighbours,
    fit_images,
    weigh_hidden,
)
from chem_qpe.estimation.likelihood.posterior import (
    PhasePosterior,
    find_posterior,
    hidden_peak_variance,
    offset_variances,
    with_unseen_decay,
)
from chem_qpe.estimation.types import DEFAULT_RESOLUTION, Z95, Counts, Floats, Integers, Request

# A peak is wanted if its overlap may reach min_overlap within these many standard deviations.
OVERLAP_SPREADS = 2.3  # Empirical: benchmarks.quantum_cost
# In standard deviations: the tension that calls for more counts, and that they must remove.
SUSPECT_TENSION = 3.0  # Empirical: benchmarks.quantum_cost
# A fit climbs to the nearest maximum, so it is restarted this often from higher posterior modes.
RESTARTS = 4  # Empirical: benchmarks.quantum_cost


@dataclass(frozen=True)
class EstimatorState:
    """The best fit, and the posterior of each wanted peak by its index in that fit.

    Attributes:
        wary: The best fit, with the further decay that may be there unnoticed.
    """

    request: Request
    fit: Fit
    posteriors: dict[int, PhasePosterior]
    wary: Fit

    @cached_property
    def table(self) -> tuple[Floats, Floats, Floats]:
        """The phases, errors and overlaps of the wanted peaks."""
        rows = [
            (posterior.mean, posterior.error, posterior.overlap)
            for posterior in self.posteriors.values()
        ]
        phases, errors, overlaps = np.reshape(rows, (-1, 3)).T
        return phases, errors, overlaps

    @property
    def shortfall(self) -> float:
        """The factor by which the estimates must still narrow."""
        widest = max((posterior.deviation for posterior in self.posteriors.values()), default=0)
        return Z95 * widest / self.request.accuracy

    @property
    def decay_time(self) -> float | None:
        """The time of the decay, unless it is as slight as faint neighbours can make it look."""
        fit = self.fit
        steady = fit.data.deviance(fit.peaks.overlaps @ np.cos(fit.turns)) if fit.peaks.decay else 0
        if steady - fit.deviance > SURE_TO_FIND or fit.peaks.rate * fit.data.longest > 1:
            return 1 / fit.peaks.rate
        return None

    @property
    def decaying(self) -> bool:
        """Whether decay limits k."""
        return model_selection.decays(self.fit, self.request)

    @property
    def blurred(self) -> bool:
        """Whether a wanted peak decays before its first beat with another that is not far weaker.

        Such a group could as well be one peak whose decay has a shape that the model lacks.
        """
        peaks, wanted = self.fit.peaks, list(self.posteriors)
        near = np.abs(peaks.phases[wanted, None] - peaks.phases) < 2 * np.pi * peaks.rate
        rivals = near & (peaks.overlaps > peaks.overlaps[wanted, None] / 5)
        return self.decaying and rivals.sum() > len(wanted)

    @property
    def doubtful(self) -> bool:
        """Whether more counts at random angles might change the list of peaks."""
        if self.tension > SUSPECT_TENSION or self.request.known:
            return self.tension > SUSPECT_TENSION
        wanted = list(self.posteriors)
        return self._split_by_chance or model_selection.in_doubt(self.fit, wanted, self.request)

    @property
    def _split_by_chance(self) -> bool:
        """Whether a peak would be wanted but for a split that could be a fluke."""
        fit, min_overlap = self.fit, self.request.min_overlap
        unlisted = ~(_may_reach(fit, min_overlap) & _may_list(fit, self.request))
        joined = model_selection.rejoin(fit, unlisted, (1 - checks.OVERLAP_BIAS) * min_overlap)
        return any(rival.deviance < fit.deviance + SURE_TO_FIND for rival in joined)

    @property
    def faint(self) -> Floats:
        """The overlaps of the peaks that are fitted but not wanted."""
        return np.delete(self.fit.peaks.overlaps, list(self.posteriors))

    @cached_property
    def may_hide_peaks(self) -> bool:
        """Whether the resolution has to be earned, because some peak has room for two."""
        if self.request.known:
            return 0 < len(self.posteriors) < len(self.request.known)
        if self.request.resolution is None:
            fit, overlap = self.fit, self.request.min_overlap
            roomy = model_selection.roomy(fit.peaks, fit.data.longest, overlap)
            return bool(roomy[list(self.posteriors)].any())
        return bool(self.posteriors)

    @property
    def sees_weakest_peak(self) -> bool:
        """Whether a lone peak of min_overlap would have stood out, or has no weight left for it."""
        fit, overlap, wanted = self.fit, self.request.min_overlap, list(self.posteriors)
        calibration, rows = fit.data.calibration, len(fit.peaks) + np.array(wanted, dtype=int)
        spread = np.sqrt(fit.covariance[np.ix_(rows, rows)].sum() + calibration.visibility_noise**2)
        room = calibration.visibility - self.table[2].sum() + SUSPECT_TENSION * spread
        found = 0 < len(self.request.known) <= len(wanted)
        return found or room < overlap or self.lone_deviance > 2 * SURE_TO_FIND

    @property
    def lone_deviance(self) -> float:
        """The deviance that a further peak of min_overlap would cause, far from all others."""
        overlap = self.request.min_overlap
        return float(overlap**2 * weigh_hidden(self.fit, overlap).sum() / 2)

    @property
    def k_limit(self) -> float:
        """The largest k worth running: information per cost is largest at half the decay time."""
        rate = self.fit.peaks.rate
        return min(self.request.max_k, 1 / rate if rate else np.inf)

    @property
    def wanted_resolution(self) -> float:
        """The resolution asked for, or the default one."""
        return self.request.resolution or max(self.request.default_resolution, BEAT / self.k_limit)

    @cached_property
    def neighbours(self) -> Neighbours:
        """How clearly a peak of min_overlap would have shown beside each wanted one."""
        hosts, overlap = list(self.posteriors), self.request.min_overlap
        span = (
            self.wanted_resolution,
            min(float(np.ptp(self.request.window)), self.request.period / 2),
        )
        return find_neighbours(self.fit, hosts, overlap, span)

    @property
    def unresolved(self) -> bool:
        """Whether a peak could still hide beyond the wanted resolution."""
        return self.may_hide_peaks and self.neighbours.resolution > self.wanted_resolution

    @cached_property
    def images(self) -> list[Fit]:
        """The fits that are about as good, with a weak wanted peak at one of its images."""
        return list(fit_images(self.fit, list(self.posteriors), self.request.period))

    @cached_property
    def tension(self) -> float:
        """By how many standard deviations the counts contradict the fit."""
        return checks.tension(self.fit, list(self.posteriors), self.request.min_overlap)


def update_state(
    counts: Counts, calibration: Calibration, request: Request, earlier: EstimatorState | None
) -> EstimatorState:
    """Fit all counts so far, starting from the `earlier` fit."""
    counts = replace(counts, angle=counts.angle - calibration.offset).only(counts.k > 0)
    start = earlier.fit.peaks if earlier else Peaks(np.empty(0), np.empty(0))
    # The floor under a shot's variance is then an eighth of min_overlap.
    data = Data(counts, 0.0, calibration, bound=min(BOUND, 1 + request.min_overlap / 16))
    if earlier:
        before, phases = earlier.fit.data, earlier.table[0]
        watched = *model_selection.list_lost(before, phases), *phases
        variance = Fit(start, data).shot_variance
        data = replace(data, tail=before.tail, variance=variance, watched=watched)
    for _ in range(RESTARTS):
        state = describe_fit(model_selection.select_model(fit_peaks(start, data), request), request)
        fit, modes = state.fit, state.fit.peaks.phases.copy()
        for index, posterior in state.posteriors.items():
            modes[index] = posterior.phases[posterior.chances.argmax()]
        if np.any(np.abs(modes - fit.peaks.phases) >= 2.5 * state.wary.spreads[0]):
            start = replace(fit.peaks, phases=modes)
        elif (best := min([fit, *state.images], key=partial(_rank, request))) is not fit:
            start = best.peaks
        else:
            break
        data = fit.data
    return state


def _rank(request: Request, fit: Fit) -> float:
    """Order fits that the counts cannot part: by their distance from known peaks, if any."""
    gaps = [np.abs(fit.peaks.phases - phase).min(initial=np.inf) for phase, _ in request.known]
    return float(sum(gaps)) if gaps else fit.deviance


def describe_fit(fit: Fit, request: Request) -> EstimatorState:
    """Pick the wanted peaks of a fit, and weigh them."""
    if not len(wanted := _wanted(fit, request)):
        return EstimatorState(request, fit, {}, fit)
    wary = with_unseen_decay(fit, request.decay)
    return EstimatorState(request, fit, _posteriors(fit, wary, wanted, request), wary)


def _posteriors(
    fit: Fit, wary: Fit, wanted: Integers, request: Request
) -> dict[int, PhasePosterior]:
    """Weigh each wanted peak.

    Circuits that cannot reach 1 / accuracy could part a blend only at a cost of 1 / accuracy⁴. So
    there the resolution is reported, and the bars allow for the mean pull of a hidden peak.
    """
    limited = request.max_k < np.inf or bool(fit.peaks.decay)
    allows = limited and not request.known  # The earlier run's error bars allow for that pull.
    short = max(1 / request.max_k, fit.peaks.rate) > request.accuracy
    # A decay that the counts contradict may widen an error bar, but must not move an estimate.
    likely = with_unseen_decay(fit, request.decay, plausible=True) if request.decay else wary
    widening = np.maximum(wary.spreads[0] ** 2 - likely.spreads[0] ** 2, 0)
    posteriors, further = {}, offset_variances(wary) + widening
    for index in wanted.tolist():
        if short or request.known or fit.spreads[0][index] > request.accuracy:
            width = 0.0
        elif fit.peaks.overlaps[index] > model_selection.ROOMY * request.min_overlap:
            width = pair_width(fit, index)
        else:
            width = band_width(fit, index, DEFAULT_RESOLUTION * request.accuracy / 2)
            if fit.peaks.overlaps[index] < min(
                checks.EVEN_ODDS, (1 - checks.OVERLAP_BIAS) * request.min_overlap
            ):
                # It is likely two peaks that are both too weak, and must show that it is one.
                width = max(width, pair_width(fit, index))
        hidden = hidden_peak_variance(wary, index, request) if allows else 0
        hidden += 0 if short else blend_variance(fit, index)
        # A pair within one beat tends to be found when noise has pushed it apart.
        near = np.abs(fit.peaks.phases - fit.peaks.phases[index]) * fit.data.longest < 2 * np.pi
        pushed = fit.spreads[0][index] ** 2 * (near.sum() > 1 and not limited)
        posteriors[index] = find_posterior(likely, index, further[index] + hidden + pushed, width)
    return posteriors


def _wanted(fit: Fit, request: Request) -> Integers:
    """Pick the peaks that may be inside the window and may reach min_overlap."""
    (low, high), peaks = request.window, fit.peaks
    outside = np.maximum(low - peaks.phases, peaks.phases - high)
    inside = outside < 5 * fit.spreads[0] + 2 * request.accuracy
    reaching = _may_reach(fit, request.min_overlap)
    strong = reaching & _may_list(fit, request)
    if 1 not in peaks.decay and np.any(~reaching & (peaks.overlaps > request.min_overlap / 2)):
        # Decay that is not yet significant makes a peak look weaker than it is.
        decaying = fit_peaks(peaks.with_decay(1, 0.0), fit.data)
        if len(decaying.peaks) == len(peaks):
            strong |= ~reaching & _may_reach(decaying, request.min_overlap)
    wanted = np.flatnonzero(inside & strong)
    if not request.known:
        return wanted
    # The nearest ones are enough, once they are as many and hold as much as the known ones.
    phases, overlaps = np.transpose(request.known)
    shifts = np.abs(np.subtract.outer(peaks.phases[wanted], phases)).min(axis=1)
    wanted = wanted[np.argsort(shifts)]
    held = np.cumsum(peaks.overlaps[wanted]) / fit.data.calibration.visibility
    enough = np.searchsorted(held, overlaps.sum() - request.min_overlap) + 1
    return np.sort(wanted[: max(enough, len(phases))])


def _may_list(fit: Fit, request: Request) -> NDArray[np.bool_]:
    every = list(range(len(fit.peaks)))
    return checks.weigh_overlaps(fit, every, request.min_overlap, request.default_resolution)[2]


def _may_reach(fit: Fit, min_overlap: float) -> NDArray[np.bool_]:
    overlaps = fit.peaks.overlaps
    at_most = overlaps + np.minimum(OVERLAP_SPREADS * fit.spreads[1], overlaps)
    return at_most >= (1 - checks.OVERLAP_BIAS) * min_overlap
