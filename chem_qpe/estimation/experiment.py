"""The estimators' only view of the world: a checked and logged `measure`."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from chem_qpe.errors import InputError
from chem_qpe.estimation.types import Counts, Floats, Integers, Order, PhaseEstimate

Measure = Callable[[Floats, Floats, Integers], ArrayLike]


class Experiment:
    """Runs circuits through `measure`, and keeps their counts and the estimates of each order."""

    def __init__(self, measure: Measure, progress: Callable[[Order], None] | None = None) -> None:
        self._measure = measure
        self._progress = progress
        self._orders: list[Order] = []
        self.counts = Counts(np.empty(0), np.empty(0), np.empty(0, int), np.empty(0, int))

    def run(self, k: Floats, angle: Floats, shots: Integers) -> Counts:
        """Run one batch of circuits, add it to `counts`, and return its own counts."""
        zeros = _checked(self._measure(k.copy(), angle.copy(), shots.copy()), shots)
        self.counts = Counts(
            np.append(self.counts.k, k),
            np.append(self.counts.angle, angle),
            np.append(self.counts.shots, shots),
            np.append(self.counts.zeros, zeros),
        )
        return Counts(k, angle, shots, zeros)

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
        )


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
