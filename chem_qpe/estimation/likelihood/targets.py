"""What a round must achieve. Each target is a change of the signal that the counts must show."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from chem_qpe.estimation.likelihood.checks import OVERLAP_BIAS
from chem_qpe.estimation.likelihood.hidden import BEAT, REACH, RULED_OUT, SURE_TO_FIND
from chem_qpe.estimation.likelihood.posterior import PhasePosterior
from chem_qpe.estimation.likelihood.state import OVERLAP_SPREADS, EstimatorState
from chem_qpe.estimation.types import Complexes, Floats

# The longest time that a circuit may take lies within this share of the round's k. Without this
# spread they would all take the same time, and share its aliases.
SPREAD = 0.3  # Empirical: benchmarks.quantum_cost
# The most that k grows in a round. Peaks that split must be seen before they beat many times.
MAX_MULTIPLIER = 3.0  # Empirical: benchmarks.quantum_cost
# k × spread in the last round, whose circuits average a little less. A Gaussian posterior narrows
# fastest for the cost at 1/√2. It falls by CROWDED beside a faint peak that could blend in.
BOLDNESS, CROWDED = 0.92, 0.6  # Empirical: benchmarks.quantum_cost
# The last rounds multiply the information by GROWTH, so that each circuit is chosen with what the
# ones before it showed. With d halvings of the error to go, a round is cheap and a mistake large.
# Its growth is then 2^(CAUTION d²) times as much, and its boldness √(1 + CAUTION d²) times less.
GROWTH, CAUTION = 1.2, 0.03  # Empirical: benchmarks.quantum_cost
# A round gives this much information on the rate of any decay, for each unit on the phases.
DECAY_SHARE = 0.8  # Empirical: benchmarks.quantum_cost
# A signal that may decay is shown to last until this k × accuracy.
DECAY_CHECK_K = 0.5  # Empirical: benchmarks.quantum_cost
# An overlap is wanted to this share of min_overlap, or to a quarter of this share of itself. One
# that seems too weak is wanted down to the second share, if that would settle it.
OVERLAP_SHARE, FINEST_SHARE = 0.1, 0.04  # Empirical: benchmarks.hartree_fock_cost
# Each is worth this cost × accuracy × min_overlap². The first is about that of sharpening such a
# peak. With less, peaks of loose overlaps can imitate a flaw of the signal. The second adds the
# tests for blends, since all is saved if the peak proves too weak.
MEASURING_WORTH, SETTLING_WORTH = 8.0, 30.0  # Empirical: benchmarks.hartree_fock_cost
# Circuits pass the preferred time once the longest have taken this share of the cost.
DEAR = 0.6  # Empirical: benchmarks.hartree_fock_cost
# A round aims this factor past a threshold, so that it rarely falls just short.
MARGIN = 1.1
# It aims this share past the deviance that rules a rival out, which is noisy.
EXTRA = 0.4
# No circuit can show a change that would cost more than this.
UNREACHABLE = 1e100
# The most neighbours that a round is planned for. Those between them are served as well.
MAX_NEIGHBOURS = 24


@dataclass(frozen=True)
class Prediction:
    """The signal to expect at times `k`, as a mean over all that the counts leave open."""

    state: EstimatorState
    k: Floats

    @cached_property
    def waves(self) -> Complexes:
        """Each peak's signal at overlap 1, which fades where its phase is uncertain."""
        fit, spreads = self.state.fit, self.state.fit.spreads[0].copy()
        for index, posterior in self.state.posteriors.items():
            spreads[index] = posterior.spread
        turns = 1j * np.outer(fit.peaks.phases, self.k) - np.outer(spreads, self.k) ** 2 / 2
        return np.exp(turns) * self.state.wary.peaks.envelope(self.k)

    @cached_property
    def signal(self) -> Complexes:
        """The mean of g(k)."""
        return self.state.fit.peaks.overlaps @ self.waves

    @cached_property
    def slopes(self) -> Complexes:
        """The mean change of g(k) with each parameter of the fit.

        For a wanted phase it is the regression over its posterior, which tells its aliases apart.
        """
        peaks, k = self.state.fit.peaks, self.k
        phases = 1j * np.outer(peaks.overlaps, k) * self.waves
        for index, posterior in self.state.posteriors.items():
            phases[index] = _regress(posterior, k) * self.state.wary.peaks.envelope(k)
        return np.vstack([phases, self.waves, *(-(k**p) * self.signal for p in peaks.decay)])


class Target(NamedTuple):
    """Changes of the signal, and the deviance that a round must add against each.

    Attributes:
        change: Gives them as [change, time], less what the fit's parameters would absorb.
        overlap: That of a peak which the change would bring, and which adds to the shots' variance.
        worth: The cost beyond which a change is left for later rounds.
        short: Whether the shortest circuits serve too. They cannot part a peak from faint ones.
    """

    change: Callable[[Prediction], Complexes]
    deviance: Floats
    overlap: float = 0.0
    worth: float = UNREACHABLE
    short: bool = False


def choose_targets(state: EstimatorState) -> tuple[list[Target], float]:
    """Give the next round's targets, and the k that its circuits may reach.

    The phases come first, then the resolution, the blends that a peak could be, and a check for
    decay. Every round also rules out images, and looks for neighbours as close as its k can show.
    """
    request, counts, distance = state.request, state.fit.data.counts, state.wanted_resolution
    reached = state.fit.data.longest / (1 + SPREAD)
    k, targets = MAX_MULTIPLIER * reached, list(_rule_out_images(state))
    if state.unresolved:  # A neighbour that is not ruled out must stay within reach of the fit.
        k = min(k, max(REACH / 3 / state.neighbours.resolution, reached))
    if state.shortfall > 1:
        earliness = CAUTION * math.log2(state.shortfall) ** 2
        crowded = state.faint.max(initial=0) > request.min_overlap / 3
        boldness = BOLDNESS * CROWDED**crowded / math.sqrt(1 + earliness)
        spread = max(posterior.spread for posterior in state.posteriors.values())
        limit = min(request.max_k, request.preferred_k, 1 / state.wary.peaks.rate)
        k = min(k, boldness / spread, limit)
        # Where k is at its limit, small rounds would not help to choose the next circuits.
        growth = max(
            GROWTH * 2**earliness, min(boldness / (limit * spread), MAX_MULTIPLIER) * (k == limit)
        )
        growth = min(growth, MAX_MULTIPLIER**2, MARGIN * state.shortfall**2)
        targets += [
            *_narrow_phases(state, growth, k),
            _measure_overlaps(state),
            settle_overlaps(state),
        ]
        distance = max(distance, BEAT / k)
    elif state.unresolved:
        # A neighbour looks like decay until its signal comes back.
        k = min(k, (1 + bool(state.fit.peaks.decay)) * BEAT / distance, 2 * state.k_limit)
        distance = max(distance, min(BEAT / k, state.neighbours.resolution / 1.5))
    elif state.table[1].max() > request.accuracy:
        index = max(state.posteriors, key=lambda index: state.posteriors[index].error)
        preferred, longest = request.preferred_k / (1 + SPREAD), counts.only(2 * counts.k > reached)
        dear = 2 * reached > preferred and longest.cost > DEAR * counts.cost
        k = min(k, BEAT / state.posteriors[index].width, max(preferred, (1 + dear) * reached))
        return [*targets, _rule_out_blend(state, index)], k
    elif targets:
        return targets, reached
    else:
        k = min(DECAY_CHECK_K / request.accuracy, reached)
        return [_check_decay(state, k)], k / (1 - SPREAD / 2)
    if state.may_hide_peaks:
        targets.append(_show_neighbours(state, distance))
    return targets, k


def _narrow_phases(state: EstimatorState, growth: float, k: float) -> Iterator[Target]:
    """Multiply the information on the least known phase, and show that the signal lasts to `k`."""
    wanted = list(state.posteriors)
    spreads, deviations = np.transpose([(p.spread, p.deviation) for p in state.posteriors.values()])
    needed = (growth * (deviations / deviations.max()) ** 2 - 1) / spreads**2
    yield Target(lambda prediction: prediction.slopes[wanted], needed)
    # A peak that others pull is told from them by its size, which is the other part of its signal.
    pulled = np.minimum((deviations / spreads) ** 2 - 1, 1)
    yield Target(lambda prediction: 1j * prediction.slopes[wanted], needed * pulled)
    yield _show_signal(k, DECAY_SHARE * (growth - 1) / (k * spreads.max()) ** 2)


def _measure_overlaps(state: EstimatorState) -> Target:
    """Measure the wanted peaks' overlaps."""
    spreads = OVERLAP_SHARE * np.maximum(state.request.min_overlap, state.table[2] / 4)
    return _narrow_overlaps(state, spreads, MEASURING_WORTH)


def settle_overlaps(state: EstimatorState) -> Target:
    """Take a step toward showing that the peaks which seem too weak to be wanted are so."""
    least, spreads = state.request.min_overlap, state.fit.spreads[1][list(state.posteriors)]
    settling = ((1 - OVERLAP_BIAS) * least - state.table[2]) / (MARGIN**2 * OVERLAP_SPREADS)
    hopeful = np.minimum(settling + spreads / 3, spreads) > FINEST_SHARE * least
    spreads = np.where(hopeful, np.maximum(settling, spreads / 1.5), np.inf)
    return _narrow_overlaps(state, spreads, SETTLING_WORTH)


def _narrow_overlaps(state: EstimatorState, spreads: Floats, worth: float) -> Target:
    """Bring the wanted peaks' overlaps to these standard deviations."""
    request, wanted = state.request, list(state.posteriors)
    known = state.fit.spreads[1][wanted] ** -2
    mix = known[:, None] * state.fit.covariance[len(state.fit.peaks) + np.array(wanted)]
    worth /= request.accuracy * request.min_overlap**2
    return Target(lambda prediction: mix @ prediction.slopes, spreads**-2 - known, worth=worth)


def _show_neighbours(state: EstimatorState, distance: float) -> Target:
    """Rule out or find a neighbour of min_overlap, at this distance from its host or further."""
    found, overlap = state.neighbours, state.request.min_overlap
    far = np.abs(found.offsets) >= distance
    hosts, places = np.nonzero(far & (found.deviances < found.needed))
    step = max(math.ceil(len(hosts) / MAX_NEIGHBOURS), 1)
    worst = np.argsort(found.deviances[hosts, places].round(6), kind="stable")[::step]
    hosts, places = hosts[worst], places[worst]

    def change(prediction: Prediction) -> Complexes:
        waves = prediction.waves[found.hosts][hosts]
        return overlap * waves * found.unabsorbed(hosts, places, prediction.k)

    lacking = found.needed - np.maximum(found.deviances[hosts, places], 0)
    return Target(change, lacking + EXTRA * found.needed, overlap)


def _rule_out_images(state: EstimatorState) -> Iterator[Target]:
    """Tell the fit from each rival that has a weak peak elsewhere."""
    fit, rivals = state.fit, state.images

    def change(prediction: Prediction) -> Complexes:
        signals = np.array([rival.peaks.signal(prediction.k) for rival in rivals])
        return signals - fit.peaks.signal(prediction.k)

    if rivals and not state.request.known:
        leads = np.maximum([rival.deviance - fit.deviance for rival in rivals], 0)
        needed = (1 + EXTRA) * RULED_OUT - leads
        yield Target(change, needed, state.request.min_overlap, short=True)


def _rule_out_blend(state: EstimatorState, index: int) -> Target:
    """Test a peak a third harder for being a blend, whose signal would fade at long times."""
    fit, overlap, width = state.fit, state.posteriors[index].overlap, state.posteriors[index].width

    def lost(k: Floats) -> Floats:
        return overlap * np.expm1(-((width * k) ** 2) / 2)

    seen = (fit.waves[index] * lost(fit.data.counts.k)) ** 2
    had = seen @ fit.data.weigh(np.minimum(fit.shot_variance + overlap, 1))
    needed = np.array([max(had, 9) / 3])
    return Target(
        lambda prediction: prediction.waves[[index]] * lost(prediction.k), needed, overlap / 2
    )


def _check_decay(state: EstimatorState, k: float) -> Target:
    """Show that a signal which may decay, and has not been seen to, lasts until `k`."""
    fit = state.fit
    had = fit.data.counts.shots @ (np.minimum(fit.data.counts.k / k, 1) * fit.model) ** 2
    needed = state.request.may_decay and not fit.peaks.decay and had < SURE_TO_FIND
    return _show_signal(k, float(needed * (MARGIN * SURE_TO_FIND - had)))


def _show_signal(k: float, deviance: float) -> Target:
    """Tell the signal from one that is lost by `k`."""

    def change(prediction: Prediction) -> Complexes:
        return prediction.signal[None] * np.minimum(prediction.k / k, 1)

    return Target(change, np.array([deviance]), overlap=1.0)


def _regress(posterior: PhasePosterior, k: Floats) -> Complexes:
    """Give the covariance of a phase with its own signal, over the variance of that phase."""
    likely = posterior.chances > 1e-5
    offsets, chances = posterior.phases[likely] - posterior.mean, posterior.chances[likely]
    # Less 1, since the offsets that are kept have a mean that is not quite 0.
    moments = (np.exp(1j * np.outer(k, offsets)) - 1) @ (chances * offsets)
    variance = chances @ offsets**2 + 1e-300
    return posterior.overlap * moments * np.exp(1j * k * posterior.mean) / variance
