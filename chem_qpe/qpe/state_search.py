"""Decide which references to measure, and how hard, until the list of states is settled.

The screen's guesses choose what is measured, and can raise a doubt. Every listed energy is a line
in the counts.
"""

from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from chem_qpe.chemistry.active_space import Guess, Reference, choose_lowest
from chem_qpe.chemistry.references import name_symmetry, overlap
from chem_qpe.chemistry.selected_ci.determinants import find_multiplicity
from chem_qpe.chemistry.state_request import name_spin
from chem_qpe.qpe.assignment import join
from chem_qpe.qpe.problem import Problem, Question
from chem_qpe.qpe.spectrum import Findings, Level, Reading, list_levels

# The min_overlap of each try. A reference that fails the first shows that the screen is poor there,
# so the next looks well beyond its strongest line.
FLOORS = (0.7, 0.15, 0.05)
# A spare root that is expected this many accuracies above the list is measured that much coarser.
COARSE = 4.0
# A state may lie this many of its corrections under its guess, or this many times as far as any
# measured one did, up to a limit.
REACH, LEARNT_REACH, MAX_REACH = 1.5, 1.3, 4.0
# A reference with counts stands in for a guess's own if their overlap is this high.
REUSED_OVERLAP = 0.9
# A line this strong is the state that its guess describes, whatever bias a fixed step gives it.
SURE_OVERLAP = 0.85
# The further roots that are measured to find the owner of a stray line.
STRAY_ROOTS = 3


class Effort(NamedTuple):
    """How hard a reference is measured: the index of its floor, and whether coarsely."""

    floor: int
    coarse: bool


def inquire(
    problem: Problem, recorded: Sequence[Reference] = ()
) -> Generator[list[Question], list[Reading], Findings]:
    """Yield questions, and be sent their readings. `recorded` references have counts already."""
    if not problem.wants:
        (reading,) = yield first_questions(problem)
        return Findings(list_levels(reading), [reading], reading.failure)
    known = _Evidence(problem)
    efforts = {guess: _first_effort(guess) for guess in known.chosen}
    while True:
        readings = yield [_ask(problem, *entry, recorded) for entry in efforts.items()]
        known = _Evidence(
            problem,
            known.efforts | efforts,
            known.readings | dict(zip(efforts, readings, strict=True)),
        )
        efforts, doubt = known.plan_next()
        if not efforts:
            return Findings(known.listed, list(known.readings.values()), doubt)


def first_questions(problem: Problem) -> list[Question]:
    """Give the questions that a run begins with, and all that it needs if the guesses hold."""
    if problem.reference:
        return [Question(problem.space, problem.reference, problem.settings)]
    chosen = choose_lowest(problem.guesses, problem.wants)
    return [_ask(problem, guess, _first_effort(guess)) for guess in chosen]


@dataclass
class _Evidence:
    """The readings so far, the states that they show, and what is still open."""

    problem: Problem
    efforts: dict[Guess, Effort] = field(default_factory=dict)
    readings: dict[Guess, Reading] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.chosen = choose_lowest(self.problem.guesses, self.problem.wants)
        self.owned, self.strays = join(self.readings)
        rising = sorted(self.owned, key=lambda guess: self.owned[guess].energy)
        self.lists = [
            [guess for guess in rising if index in guess.wants][: want.count]
            for index, want in enumerate(self.problem.wants)
        ]
        self.listed = [self.owned[g] for g in rising if any(g in part for part in self.lists)]
        self.ceilings = [self._find_ceiling(index) for index in range(len(self.lists))]
        falls = (
            (level.energy - guess.energy + level.error) / guess.correction
            for guess, level in self.owned.items()
            if guess.correction < -level.error
        )
        self.reach = min(max([REACH, *(LEARNT_REACH * fall for fall in falls)]), MAX_REACH)

    def plan_next(self) -> tuple[dict[Guess, Effort], str | None]:
        """Mend the readings that fall short, and then rule out the other roots. Or give a doubt."""
        efforts = {}
        for guess, (floor, coarse) in self.efforts.items():
            fault = self._find_fault(guess)
            lines = list_levels(self.readings[guess])
            near = any(line.energy - REACH * line.error < self._ceiling(guess) for line in lines)
            if coarse and (near or (fault and lines) or self.owned.get(guess) in self.listed):
                efforts[guess] = Effort(floor, False)
            elif fault and floor + 1 < len(FLOORS):
                efforts[guess] = Effort(floor + 1, coarse)
            elif fault:
                return {}, f"for the {_name(guess)}, {fault}"
        if not efforts:
            for guess in (*filter(self._contends, self.problem.guesses), *self._stray_owners()):
                far = guess.likely - self._ceiling(guess) > 2 * COARSE * self._accuracy
                if guess not in self.efforts:
                    efforts[guess] = _first_effort(guess)._replace(coarse=far)
        return efforts, None if efforts else next(self._doubts(), None)

    @property
    def _accuracy(self) -> float:
        return self.problem.settings.accuracy

    def _find_ceiling(self, index: int) -> float:
        """Give an energy that the want's last state does not exceed."""
        count, found = self.problem.wants[index].count, self.lists[index]
        bound = sorted(g.energy for g in self.problem.guesses if index in g.wants)[count - 1]
        return min(bound, self.owned[found[-1]].energy) if len(found) == count else bound

    def _ceiling(self, guess: Guess) -> float:
        return max(self.ceilings[index] for index in guess.wants)

    def _contends(self, guess: Guess) -> bool:
        """Tell whether a root's state could belong in the list. Ties need not be broken."""
        lowest = guess.energy + self.reach * guess.correction
        return lowest < self._ceiling(guess) - self._accuracy / 2

    def _find_fault(self, guess: Guess) -> str | None:
        """Say why a reading that matters does not settle its root."""
        level, reading = self.owned.get(guess), self.readings[guess]
        if not (guess in self.chosen or self._contends(guess) or level in self.listed):
            return None
        if reading.failure:
            return reading.failure
        if level is None:
            return "the counts show only states that other references hold, so one may be missing"
        # The screen's n lowest roots lie above the sector's n lowest states (Cauchy's theorem).
        roots = sum(g.sector == guess.sector and g.rank <= guess.rank for g in self.problem.guesses)
        under = sum(
            other.sector == guess.sector
            and line.energy - line.error - self._accuracy < guess.energy
            for other, line in (*self.owned.items(), *self.strays.items())
        )
        above = level.energy - level.error - self._accuracy > guess.energy
        if above and under < roots and level.overlap < SURE_OVERLAP:
            return "a lower state must exist than any that the counts show"
        return None

    def _low_strays(self) -> Iterator[tuple[Guess, Level]]:
        for guess, line in self.strays.items():
            if line.energy < self._ceiling(guess) - self._accuracy:
                yield guess, line

    def _stray_owners(self) -> Iterator[Guess]:
        """Yield, for each low line that no state accounts for, the next root of its sector."""
        for guess, _ in self._low_strays():
            later = [g for g in self.problem.guesses if g.sector == guess.sector]
            later = [g for g in later if g not in self.chosen][:STRAY_ROOTS]
            yield from [g for g in later if g not in self.efforts][:1]

    def _doubts(self) -> Iterator[str]:
        for guess, line in self._low_strays():
            yield (
                f"the {_name(guess)} shows a line at {line.energy:.4f} Ha that no reference of its "
                "own was found for, so the list may lack states"
            )
        for guess, level in self.owned.items():
            if guess.last and level.energy < self._ceiling(guess) - 2 * self._accuracy:
                yield f"the {_name(guess)} is the last of its symmetry, and more may lie as low"
        for want, found in zip(self.problem.wants, self.lists, strict=True):
            if len(found) < want.count:
                yield f"the counts show only {len(found)} of {want}"


def _first_effort(guess: Guess) -> Effort:
    return Effort(floor=int(guess.quality < FLOORS[0]), coarse=False)


def _ask(
    problem: Problem, guess: Guess, effort: Effort, recorded: Iterable[Reference] = ()
) -> Question:
    space, reference = problem.space, guess.reference
    for other in recorded:
        if (shared := overlap(other, reference) ** 2) > REUSED_OVERLAP and (
            find_multiplicity(other, space.orbitals) == guess.multiplicity
            and name_symmetry(space, other) == name_symmetry(space, reference)
        ):
            reference = reference if shared > 1 - 1e-9 else other
            break
    changes: dict[str, float | None] = {"min_overlap": FLOORS[effort.floor]}
    if effort.coarse:
        changes |= {"accuracy": COARSE * problem.settings.accuracy, "resolution": None}
    return Question(space, reference, problem.settings.model_copy(update=changes))


def _name(guess: Guess) -> str:
    return f"{name_spin(guess.multiplicity)} guessed at {guess.likely:.4f} Ha"
