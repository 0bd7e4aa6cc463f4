"""All that the counts so far say: the wanted lines, and what could still be wrong with them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from chem_qpe.estimation.likelihood import checks
from chem_qpe.estimation.likelihood.calibration import Calibration
from chem_qpe.estimation.likelihood.checks import band_width, blend_variance, pair_width
from chem_qpe.estimation.likelihood.fit import Data, Fit, Lines, fit_lines
from chem_qpe.estimation.likelihood.model_selection import (
    ROOMY,
    fades,
    in_doubt,
    rejoin,
    revise,
    roomy,
)
from chem_qpe.estimation.likelihood.posterior import (
    Belief,
    belief_in,
    hidden_line_variance,
    offset_variances,
    with_unseen_decay,
)
from chem_qpe.estimation.types import DEFAULT_RESOLUTION, Counts, Floats, Integers, Request

# A line is wanted if its overlap may reach min_overlap within these many standard deviations.
OVERLAP_SPREADS = 3.0
# The deviance that a line must cause to be all but sure to be suspected, and then found.
SURE_TO_FIND = 36.0
# In standard deviations: the strain that calls for more counts, and that they must remove.
SUSPECT_STRAIN = 3.0
# A fit climbs to the nearest maximum, so it is restarted this often from higher posterior peaks.
RESTARTS = 4


@dataclass(frozen=True)
class Knowledge:
    """The best fit, and the posterior of each wanted line by its index in that fit.

    Attributes:
        wary_decay: The fitted decay rate plus the part that may be there unnoticed.
    """

    request: Request
    fit: Fit
    beliefs: dict[int, Belief]
    wary_decay: float

    @cached_property
    def table(self) -> tuple[Floats, Floats, Floats]:
        """The phases, errors and overlaps of the wanted lines."""
        rows = [(belief.mean, belief.error, belief.overlap) for belief in self.beliefs.values()]
        phases, errors, overlaps = np.reshape(rows, (-1, 3)).T
        return phases, errors, overlaps

    @cached_property
    def weak(self) -> list[Belief]:
        """The wanted lines with about min_overlap, which set the cost."""
        marked = roomy(self.fit.lines, self.fit.data.longest, self.request.min_overlap)
        return [belief for index, belief in self.beliefs.items() if not marked[index]]

    @property
    def decay_time(self) -> float | None:
        """The time of the decay, unless it is as slight as faint neighbours can make it look."""
        fit = self.fit
        steady = fit.data.deviance(fit.lines.overlaps @ np.cos(fit.turns)) if fit.lines.decay else 0
        if steady - fit.deviance > SURE_TO_FIND or fit.lines.rate * fit.data.longest > 1:
            return 1 / fit.lines.rate
        return None

    @property
    def fading(self) -> bool:
        """Whether decay limits the depth."""
        return fades(self.fit, self.request)

    @property
    def blurred(self) -> bool:
        """Whether a wanted line fades before its first beat with another that is not far weaker.

        Such a group could as well be one line whose decay has a shape that the model lacks.
        """
        lines, wanted = self.fit.lines, list(self.beliefs)
        near = np.abs(lines.phases[wanted, None] - lines.phases) < 2 * np.pi * lines.rate
        rivals = near & (lines.overlaps > lines.overlaps[wanted, None] / 5)
        return self.fading and rivals.sum() > len(wanted)

    @property
    def doubtful(self) -> bool:
        """Whether more counts at random angles might change the list of lines."""
        return self.strain > SUSPECT_STRAIN or self._robbed or in_doubt(self.fit, self.request)

    @property
    def _robbed(self) -> bool:
        """Whether a line would be wanted but for a split that could be a fluke."""
        fit, min_overlap = self.fit, self.request.min_overlap
        joined = rejoin(fit, ~_may_reach(fit, min_overlap), (1 - checks.OVERLAP_BIAS) * min_overlap)
        return any(rival.deviance < fit.deviance + SURE_TO_FIND for rival in joined)

    @property
    def faint(self) -> Floats:
        """The overlaps of the lines that are fitted but not wanted."""
        return np.delete(self.fit.lines.overlaps, list(self.beliefs))

    @property
    def may_hide_lines(self) -> bool:
        """Whether the resolution has to be earned, because some line has room for two."""
        if self.request.resolution is None:
            return len(self.weak) < len(self.beliefs)
        return bool(self.beliefs)

    @property
    def sees_weakest_line(self) -> bool:
        """Whether a lone line of min_overlap would have stood out from the tail's noise."""
        return self.request.min_overlap**2 * self.fit.data.shots.sum() / 2 > 2 * SURE_TO_FIND

    @cached_property
    def weakest_signal(self) -> Floats:
        """The size of a further line of min_overlap in each circuit, in standard deviations.

        Shots are quiet where the signal is near ±1, but such a line would itself end that.
        """
        fit, overlap = self.fit, self.request.min_overlap
        variance = np.minimum(fit.shot_variance + 2 * overlap, 1)
        return overlap * fit.envelope * np.sqrt(fit.data.shots / variance)

    @property
    def weakest_spread(self) -> float:
        """The standard deviation that the phase of such a line would have, at the best angles."""
        return float(1 / np.linalg.norm(self.fit.data.counts.k * self.weakest_signal))

    @cached_property
    def resolution(self) -> float:
        """The distance beyond which a line of min_overlap could not hide beside another.

        Its signal relative to its host's is e^{ikΔ}. It shows by the part that no change of the
        host's overlap, phase and decay absorbs, and a circuit at a random angle sees half of that.
        """
        fit, k = self.fit, self.fit.data.counts.k
        scale = self.weakest_signal[:, None] / np.sqrt(2)
        distances = np.geomspace(0.02, 200, 81) / (k * fit.envelope).max()
        turns = np.outer(k, distances)
        in_phase = [k**power for power in (0, *fit.lines.decay)]
        deviance = np.zeros(len(distances))
        for wave, absorbed in ((np.cos(turns) * scale, in_phase), (np.sin(turns) * scale, [k])):
            basis = np.linalg.qr(np.transpose(absorbed) * scale).Q
            deviance += ((wave - basis @ (basis.T @ wave)) ** 2).sum(axis=0)
        beyond = np.minimum.accumulate(deviance[::-1])[::-1]
        return float(np.interp(SURE_TO_FIND, beyond, distances))

    @cached_property
    def strain(self) -> float:
        """By how many standard deviations the counts contradict the fit."""
        return checks.strain(self.fit, list(self.beliefs), self.request.min_overlap)


def learn(
    counts: Counts, calibration: Calibration, request: Request, earlier: Knowledge | None
) -> Knowledge:
    """Fit all counts so far, starting from the `earlier` fit."""
    counts = replace(counts, angle=counts.angle - calibration.offset).only(counts.k > 0)
    start = earlier.fit.lines if earlier else Lines(np.empty(0), np.empty(0))
    data = Data(counts, earlier.fit.data.tail if earlier else 0.0, calibration)
    for _ in range(RESTARTS):
        fit = revise(fit_lines(start, data), request)
        wanted = _wanted(fit, request)
        wary = with_unseen_decay(fit, request.decay) if len(wanted) else fit
        beliefs = _beliefs(fit, wary, wanted, request) if len(wanted) else {}
        peaks = fit.lines.phases.copy()
        peaks[wanted] = [belief.phases[np.argmax(belief.chances)] for belief in beliefs.values()]
        if np.all(np.abs(peaks - fit.lines.phases) < 2.5 * wary.spreads[0]):
            break
        start, data = replace(fit.lines, phases=peaks), fit.data
    return Knowledge(request, fit, beliefs, wary.lines.rate)


def _beliefs(fit: Fit, wary: Fit, wanted: Integers, request: Request) -> dict[int, Belief]:
    """Weigh each wanted line.

    Circuits that cannot reach 1 / accuracy could part a blend only at a cost of 1 / accuracy⁴. So
    there the resolution is reported, and the bars allow for the mean pull of a hidden line.
    """
    limited = request.max_k < np.inf or bool(fit.lines.decay)
    shallow = max(1 / request.max_k, fit.lines.rate) > request.accuracy
    beliefs, further = {}, offset_variances(wary)
    for index in wanted.tolist():
        if shallow or fit.spreads[0][index] > request.accuracy:
            width = 0.0
        elif fit.lines.overlaps[index] > ROOMY * request.min_overlap:
            width = pair_width(fit, index)
        else:
            width = band_width(fit, index, DEFAULT_RESOLUTION * request.accuracy / 2)
        hidden = hidden_line_variance(wary, index, request) if limited else 0
        hidden += 0 if shallow else blend_variance(fit, index)
        # A pair within one beat tends to be found when noise has pushed it apart.
        near = np.abs(fit.lines.phases - fit.lines.phases[index]) * fit.data.longest < 2 * np.pi
        pushed = fit.spreads[0][index] ** 2 * (near.sum() > 1 and not limited)
        beliefs[index] = belief_in(wary, index, further[index] + hidden + pushed, width)
    return beliefs


def _wanted(fit: Fit, request: Request) -> Integers:
    """Pick the lines that may be inside the window and may reach min_overlap."""
    (low, high), lines = request.window, fit.lines
    outside = np.maximum(low - lines.phases, lines.phases - high)
    inside = outside < 5 * fit.spreads[0] + 2 * request.accuracy
    strong = _may_reach(fit, request.min_overlap)
    if 1 not in lines.decay and np.any(~strong & (lines.overlaps > request.min_overlap / 2)):
        # Decay that is not yet significant makes a line look weaker than it is.
        fading = fit_lines(lines.with_decay(1, 0.0), fit.data)
        if len(fading.lines) == len(lines):
            strong |= _may_reach(fading, request.min_overlap)
    return np.flatnonzero(inside & strong)


def _may_reach(fit: Fit, min_overlap: float) -> NDArray[np.bool_]:
    overlaps = fit.lines.overlaps
    at_most = overlaps + np.minimum(OVERLAP_SPREADS * fit.spreads[1], overlaps)
    return at_most >= (1 - checks.OVERLAP_BIAS) * min_overlap
