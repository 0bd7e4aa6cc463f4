"""The estimators' only view of the world: the rounds that they ask for, and the counts of those."""

import itertools
from collections.abc import Callable, Generator, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from chem_qpe.estimation.types import Counts, Floats, Integers, PhaseEstimate, RoundEstimate

# Rounding on another machine moves the estimator's choices by far less than this: relatively for
# times, and in radians for angles.
TIME_TOLERANCE = 1e-7
ANGLE_TOLERANCE = 1e-3


class Round(NamedTuple):
    """Circuits that an estimator asks for together: circuit i is to run `shots[i]` times.

    Attributes:
        number: Names the round in a record, so that a resumed run can finish it.
    """

    k: Floats
    angle: Floats
    shots: Integers
    number: int = 0


class OutOfShots(Exception):
    """A round came back cut short, and no more can be run."""


Asked = TypeVar("Asked")
Outcome = TypeVar("Outcome")
# Work that yields each round of circuits that it needs, is sent their counts, and returns a value.
Estimation = Generator[Round, Counts, Outcome]


def advance(
    estimation: Generator[Asked, Counts, Outcome], counts: Counts | None = None
) -> Asked | Outcome:
    """Start an estimation, or send it the counts of its round. Give its next round or its end."""
    try:
        return next(estimation) if counts is None else estimation.send(counts)
    except StopIteration as end:
        return end.value


class Experiment:
    """One run of an estimator: the counts that it has used, and its estimates after each round.

    It may be handed earlier rounds of counts, by number, and then asks only for what is missing.

    Attributes:
        state: The estimator's own latest state, from which it can answer if the shots run out.
        out_of_shots: Whether they have.
        rounds: The numbers of the rounds in `counts`.
    """

    state: Any = None
    out_of_shots = False

    def __init__(
        self,
        earlier: Mapping[int, Counts] | None = None,
        progress: Callable[[RoundEstimate], None] | None = None,
    ) -> None:
        self.counts = Counts(np.empty(0), np.empty(0), np.empty(0, int), np.empty(0, int))
        self.estimates: list[RoundEstimate] = []
        self.rounds: set[int] = set()
        self._progress = progress
        self._unused = dict(earlier or {})
        self._numbers = itertools.count(max(self._unused, default=-1) + 1)

    def run(self, circuits: Round) -> Estimation[Counts]:
        """Ask for the counts of these circuits, add them to `counts`, and return them.

        Raises:
            OutOfShots: Only the shortest of them were run. Those are added.
        """
        k, angle, shots, _ = circuits
        had, zeros = np.zeros((2, len(k)), dtype=np.int64)
        if found := self._find_start(circuits):
            number, rows = found
            start = _by_time(self._unused.pop(number))
            had[rows], zeros[rows] = start.shots, start.zeros
        else:
            number = next(self._numbers)
        if (missing := had < shots).any():
            new = yield Round(k[missing], angle[missing], (shots - had)[missing], number)
            had[missing] += new.shots
            zeros[missing] += new.zeros
        counts = Counts(k, angle, had, zeros)
        self.counts += counts.only(had > 0)
        self.rounds |= {number} if had.any() else set()
        if (had < shots).any():
            self.out_of_shots = True
            raise OutOfShots
        return counts

    def recall(self, circuits: Round, longest: float | None = None) -> bool:
        """Add an earlier round of other circuits in place of these, if no k of it passes `longest`.

        It is the first such round, unless these circuits were begun before it. So a run that is
        broken off and resumed makes the same choices as an unbroken one. Without `longest`, any
        round will do.
        """
        begun, _ = self._find_start(circuits) or (None, None)
        for number, counts in self._unused.items():
            if number == begun:
                break
            alike = longest is None or (
                counts.k.any() == circuits.k.any() and counts.k.max() <= longest
            )
            if alike and counts.k.min() >= 0:
                self.counts += self._unused.pop(number)
                self.rounds.add(number)
                return True
        return False

    def _find_start(self, circuits: Round) -> tuple[int, Integers] | None:
        """Find an earlier round that ran the shortest of these circuits, and say which they are."""
        k, angle, shots, _ = circuits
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

    def end_round(self, phases: Floats, errors: Floats) -> None:
        """Note the estimates that the counts so far support."""
        rising = np.argsort(phases)
        longest = float(np.abs(self.counts.k).max(initial=0))
        estimate = RoundEstimate(longest, self.counts.cost, phases[rising], errors[rising])
        self.estimates.append(estimate)
        if self._progress:
            self._progress(estimate)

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
        overlap_errors: Floats | None = None,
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
            orders=tuple(self.estimates),
            counts=self.counts,
            visibility=visibility,
            overlap_errors=np.full(len(phases), np.inf)
            if overlap_errors is None
            else overlap_errors[rising],
        )


def _by_time(counts: Counts) -> Counts:
    return counts.only(np.argsort(np.abs(counts.k), kind="stable"))
