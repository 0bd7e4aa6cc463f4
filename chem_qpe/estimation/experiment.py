"""The estimators' only view of the world: a checked and logged `measure`."""

import itertools
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from chem_qpe.errors import InputError
from chem_qpe.estimation.types import Counts, Floats, Integers, Order, PhaseEstimate

Measure = Callable[[Floats, Floats, Integers], ArrayLike]

# Rounding on another machine moves the estimator's choices by far less than this: relatively for
# times, and in radians for angles.
TIME_TOLERANCE = 1e-7
ANGLE_TOLERANCE = 1e-3


class Experiment:
    """Runs circuits through `measure`, and keeps their counts and the estimates of each order.

    It may be handed earlier rounds of counts, by number, and then asks only for what is missing.

    Attributes:
        counts: All that the estimator has been given so far.
        round: The number of the round that `measure` is asked to begin or to finish.
    """

    def __init__(
        self,
        measure: Measure,
        progress: Callable[[Order], None] | None = None,
        earlier: Mapping[int, Counts] | None = None,
    ) -> None:
        self._measure = measure
        self._progress = progress
        self._orders: list[Order] = []
        self._unused = dict(earlier or {})
        self._numbers = itertools.count(max(self._unused, default=-1) + 1)
        self.round = 0
        self.counts = Counts(np.empty(0), np.empty(0), np.empty(0, int), np.empty(0, int))

    def run(self, k: Floats, angle: Floats, shots: Integers) -> Counts:
        """Get the counts of these circuits, add them to `counts`, and return them."""
        had, zeros = np.zeros((2, len(k)), dtype=np.int64)
        if found := self._find_start(k, angle, shots):
            self.round, rows = found
            start = _by_time(self._unused.pop(self.round))
            had[rows], zeros[rows] = start.shots, start.zeros
        else:
            self.round = next(self._numbers)
        if (missing := had < shots).any():
            more = (shots - had)[missing]
            zeros[missing] += _checked(self._measure(k[missing], angle[missing], more.copy()), more)
        return self._add(Counts(k, angle, shots, zeros))

    def recall(self, k: Floats, angle: Floats, shots: Integers, deepest: float) -> bool:
        """Add an earlier round of other circuits in place of these, if one stays within `deepest`.

        It is the first such round, unless these circuits were begun before it. So a run that is
        broken off and resumed makes the same choices as an unbroken one.
        """
        begun, _ = self._find_start(k, angle, shots) or (None, None)
        for number, counts in self._unused.items():
            if number == begun:
                break
            alike = counts.k.any() == k.any()
            if alike and counts.k.min() >= 0 and counts.k.max() <= deepest:
                self._add(self._unused.pop(number))
                return True
        return False

    def _find_start(self, k: Floats, angle: Floats, shots: Integers) -> tuple[int, Integers] | None:
        """Find an earlier round that ran the shortest of these circuits, and say which they are."""
        for number, counts in self._unused.items():
            start, rows = _by_time(counts), np.argsort(np.abs(k), kind="stable")[: len(counts.k)]
            if (
                len(rows) == len(start.k)
                and np.all(start.shots[:-1] == shots[rows[:-1]])
                and start.shots[-1] <= shots[rows[-1]]
                and np.allclose(start.k, k[rows], rtol=TIME_TOLERANCE, atol=0)
                and np.abs(np.sin((start.angle - angle[rows]) / 2)).max() < ANGLE_TOLERANCE / 2
            ):
                return number, rows
        return None

    def _add(self, new: Counts) -> Counts:
        self.counts = Counts(*map(np.append, self.counts.columns, new.columns))
        return new

    def end_order(self, phases: Floats, errors: Floats) -> None:
        """Note the estimates that the counts so far support."""
        rising = np.argsort(phases)
        longest = float(np.abs(self.counts.k).max(initial=0))
        self._orders.append(Order(longest, self.counts.cost, phases[rising], errors[rising]))
        if self._progress:
            self._progress(self._orders[-1])

    def conclude(
        self,
        phases: Floats,
        errors: Floats,
        overlaps: Floats,
        *,
        resolution: float,
        failure: str | None = None,
        decay_time: float | None = None,
        visibility: float = 1.0,
    ) -> PhaseEstimate:
        """Give the final answer, which has converged unless `failure` says why not."""
        rising = np.argsort(phases)
        return PhaseEstimate(
            phases=phases[rising],
            errors=errors[rising],
            overlaps=overlaps[rising],
            resolution=float(resolution),
            converged=failure is None,
            reason=failure,
            decay_time=decay_time,
            orders=tuple(self._orders),
            counts=self.counts,
            visibility=visibility,
        )


def _by_time(counts: Counts) -> Counts:
    return counts.only(np.argsort(np.abs(counts.k), kind="stable"))


def _checked(answer: ArrayLike, shots: Integers) -> Integers:
    try:
        zeros = np.asarray(answer)
    except ValueError as error:
        raise InputError("measure must return a 1-D array with one count per circuit.") from error
    if zeros.shape != shots.shape:
        raise InputError(
            f"measure returned shape {zeros.shape} for {len(shots)} circuits. "
            "Return a 1-D array with one count per circuit."
        )
    if zeros.dtype.kind not in "biuf":
        raise InputError(f"measure returned values of type {zeros.dtype}. Return whole counts.")
    possible = (zeros >= 0) & (zeros <= shots) & (zeros == np.round(zeros))
    if not possible.all():
        first = int(np.argmin(possible))
        raise InputError(
            f"measure returned an impossible count: {zeros[first]} of {shots[first]} shots. "
            "Return how often the control read 0, a whole number from 0 to shots."
        )
    return zeros.astype(np.int64)
