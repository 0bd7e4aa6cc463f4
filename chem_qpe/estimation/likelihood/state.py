"""All that the counts so far say: the wanted peaks, and what could still be wrong with them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from chem_qpe.estimation.likelihood import checks, model_selection
from chem_qpe.estimation.likelihood.checks import band_width, blend_variance, pair_width
from chem_qpe.estimation.likelihood.fit import Calibration, Data, Fit, Peaks, fit_peaks
from chem_qpe.estimation.likelihood.posterior import (
    PhasePosterior,
    find_posterior,
    hidden_peak_variance,
    offset_variances,
    with_unseen_decay,
)
from chem_qpe.estimation.types import DEFAULT_RESOLUTION, Counts, Floats, Integers, Request

# A peak is wanted if its overlap may reach min_overlap within these many standard deviations.
OVERLAP_SPREADS = 3.0  # Empirical: benchmarks.quantum_cost
# The deviance that a peak must cause to be all but sure to be suspected, and then found.
SURE_TO_FIND = 36.0  # Empirical: benchmarks.quantum_cost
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

    @cached_property
    def weak(self) -> list[PhasePosterior]:
        """The wanted peaks with about min_overlap, which set the cost."""
        marked = model_selection.roomy(
            self.fit.peaks, self.fit.data.longest, self.request.min_overlap
        )
        return [posterior for index, posterior in self.posteriors.items() if not marked[index]]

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
        suspect = self.tension > SUSPECT_TENSION or self._split_by_chance
        return suspect or model_selection.in_doubt(self.fit, self.request)

    @property
    def _split_by_chance(self) -> bool:
        """Whether a peak would be wanted but for a split that could be a fluke."""
        fit, min_overlap = self.fit, self.request.min_overlap
        joined = model_selection.rejoin(
            fit, ~_may_reach(fit, min_overlap), (1 - checks.OVERLAP_BIAS) * min_overlap
        )
        return any(rival.deviance < fit.deviance + SURE_TO_FIND for rival in joined)

    @property
    def faint(self) -> Floats:
        """The overlaps of the peaks that are fitted but not wanted."""
        return np.delete(self.fit.peaks.overlaps, list(self.posteriors))

    @property
    def may_hide_peaks(self) -> bool:
        """Whether the resolution has to be earned, because some peak has room for two."""
        if self.request.resolution is None:
            return len(self.weak) < len(self.posteriors)
        return bool(self.posteriors)

    @property
    def sees_weakest_peak(self) -> bool:
        """Whether a lone peak of min_overlap would have stood out from the tail's noise."""
        return self.request.min_overlap**2 * self.fit.data.shots.sum() / 2 > 2 * SURE_TO_FIND

    @cached_property
    def weakest_signal(self) -> Floats:
        """The size of a further peak of min_overlap in each circuit, in standard deviations.

        Shots are quiet where the signal is near ±1, but such a peak would itself end that.
        """
        fit, overlap = self.fit, self.request.min_overlap
        variance = np.minimum(fit.shot_variance + 2 * overlap, 1)
        return overlap * fit.envelope * np.sqrt(fit.data.shots / variance)

    @property
    def weakest_spread(self) -> float:
        """The standard deviation that the phase of such a peak would have, at the best angles."""
        return float(1 / np.linalg.norm(self.fit.data.counts.k * self.weakest_signal))

    @cached_property
    def resolution(self) -> float:
        """The distance beyond which a peak of min_overlap could not hide beside another.

        Its signal relative to its host's is e^{ikΔ}. It shows by the part that no change of the
        host's overlap, phase and decay absorbs, and a circuit at a random angle sees half of that.
        """
        fit, k = self.fit, self.fit.data.counts.k
        scale = self.weakest_signal[:, None] / np.sqrt(2)
        distances = np.geomspace(0.02, 200, 81) / (k * fit.envelope).max()
        turns = np.outer(k, distances)
        in_phase = [k**power for power in (0, *fit.peaks.decay)]
        deviance = np.zeros(len(distances))
        for wave, absorbed in ((np.cos(turns) * scale, in_phase), (np.sin(turns) * scale, [k])):
            basis = np.linalg.qr(np.transpose(absorbed) * scale).Q
            deviance += ((wave - basis @ (basis.T @ wave)) ** 2).sum(axis=0)
        beyond = np.minimum.accumulate(deviance[::-1])[::-1]
        return float(np.interp(SURE_TO_FIND, beyond, distances))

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
    data = Data(counts, earlier.fit.data.tail if earlier else 0.0, calibration)
    for _ in range(RESTARTS):
        state = describe_fit(model_selection.select_model(fit_peaks(start, data), request), request)
        fit, modes = state.fit, state.fit.peaks.phases.copy()
        for index, posterior in state.posteriors.items():
            modes[index] = posterior.phases[posterior.chances.argmax()]
        if np.all(np.abs(modes - fit.peaks.phases) < 2.5 * state.wary.spreads[0]):
            break
        start, data = replace(fit.peaks, phases=modes), fit.data
    return state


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
    short = max(1 / request.max_k, fit.peaks.rate) > request.accuracy
    posteriors, further = {}, offset_variances(wary)
    for index in wanted.tolist():
        if short or fit.spreads[0][index] > request.accuracy:
            width = 0.0
        elif fit.peaks.overlaps[index] > model_selection.ROOMY * request.min_overlap:
            width = pair_width(fit, index)
        else:
            width = band_width(fit, index, DEFAULT_RESOLUTION * request.accuracy / 2)
            if fit.peaks.overlaps[index] < min(checks.EVEN_ODDS, request.min_overlap):
                # It is likely two peaks that are both too weak, and must show that it is one.
                width = max(width, pair_width(fit, index))
        hidden = hidden_peak_variance(wary, index, request) if limited else 0
        hidden += 0 if short else blend_variance(fit, index)
        # A pair within one beat tends to be found when noise has pushed it apart.
        near = np.abs(fit.peaks.phases - fit.peaks.phases[index]) * fit.data.longest < 2 * np.pi
        pushed = fit.spreads[0][index] ** 2 * (near.sum() > 1 and not limited)
        posteriors[index] = find_posterior(wary, index, further[index] + hidden + pushed, width)
    return posteriors


def _wanted(fit: Fit, request: Request) -> Integers:
    """Pick the peaks that may be inside the window and may reach min_overlap."""
    (low, high), peaks = request.window, fit.peaks
    outside = np.maximum(low - peaks.phases, peaks.phases - high)
    inside = outside < 5 * fit.spreads[0] + 2 * request.accuracy
    strong = _may_reach(fit, request.min_overlap)
    if 1 not in peaks.decay and np.any(~strong & (peaks.overlaps > request.min_overlap / 2)):
        # Decay that is not yet significant makes a peak look weaker than it is.
        decaying = fit_peaks(peaks.with_decay(1, 0.0), fit.data)
        if len(decaying.peaks) == len(peaks):
            strong |= _may_reach(decaying, request.min_overlap)
    return np.flatnonzero(inside & strong)


def _may_reach(fit: Fit, min_overlap: float) -> NDArray[np.bool_]:
    overlaps = fit.peaks.overlaps
    at_most = overlaps + np.minimum(OVERLAP_SPREADS * fit.spreads[1], overlaps)
    return at_most >= (1 - checks.OVERLAP_BIAS) * min_overlap
