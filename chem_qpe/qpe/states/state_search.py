"""Decide which references to measure, and how hard, until the list of states is settled.

The roots of the selected CI, or of DMRG, choose what is measured and can raise a doubt. Every
listed energy is a peak in the counts.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from chem_qpe.chemistry.start_states.roots import CIRoot, choose_lowest
from chem_qpe.chemistry.state_request import name_spin
from chem_qpe.estimation.types import Reason
from chem_qpe.qpe.counts import CountsLog, FormulaSpec
from chem_qpe.qpe.planning.formula_builder import FormulaBuilder
from chem_qpe.qpe.problem import Problem
from chem_qpe.qpe.protocols import SpectrumTask
from chem_qpe.qpe.resume import list_recorded, resume_reference
from chem_qpe.qpe.spectrum import MeasuredState, ReferenceSpectrum, SearchResult, list_peaks
from chem_qpe.qpe.states.assignment import assign_peaks
from chem_qpe.qpe.target import ExecutionTarget
from chem_qpe.results import add_costs

# The min_overlap of each attempt. A reference that fails the first shows that the selected CI is
# poor there, so the next looks well beyond its strongest peak.
MIN_OVERLAPS = (0.7, 0.15, 0.05)  # Empirical: benchmarks.random_states
# A spare root is measured to this share of its expected height above the list, rounded down to the
# accuracy times a power of two, and at most this many times the accuracy.
HEIGHT_SHARE, COARSEST = 0.5, 16  # Judged: it is then four standard deviations above the list.
# A state may lie this many of its corrections under its root, or this many times as far as any
# measured one did, up to a limit.
CORRECTIONS, MARGIN, MAX_CORRECTIONS = 1.5, 1.3, 4.0  # Empirical: benchmarks.random_states
# A coarsely measured peak is measured more finely if it is within this many error bars of the list.
NEAR_BARS = 1.5  # Empirical: benchmarks.random_states
# The further roots that are measured to find the owner of an unassigned peak.
FURTHER_ROOTS = 3  # Empirical: benchmarks.random_states

_EASIER = "Ask for fewer states, or use a smaller active_space."


class Effort(NamedTuple):
    """How hard a reference is measured: its min_overlap's index, and a factor on the accuracy."""

    attempt: int
    coarseness: int = 1


class StateSearch:
    """Names the tasks that are needed next, and is told their spectra, until none are needed.

    A problem with a reference of its own takes one task.

    Attributes:
        task: Makes the task of any reference and settings. All of them share their fits.
    """

    def __init__(self, problem: Problem, target: ExecutionTarget, log: CountsLog) -> None:
        builder = FormulaBuilder(problem.space, problem.settings.mapping)
        self._problem, self.task = problem, partial(SpectrumTask, problem, builder, target)
        self._recorded = [state for key, state in list_recorded(problem, log) if log.select([key])]
        self._known = _Evidence(problem)
        self._efforts = {root: _first_effort(root) for root in self._known.chosen}
        # A harder look may need a closer fit. The first look's shots still count in the cost.
        self._latest: dict[tuple[CIRoot, FormulaSpec], ReferenceSpectrum] = {}
        self._rounds = 0  # Tasks that run together share theirs, and later tasks add their own.
        self.result: SearchResult | None = None

    def next_tasks(self) -> list[SpectrumTask]:
        """Give the tasks to run now. The first ones are enough if the roots are right."""
        if reference := self._problem.reference:
            return [self.task(reference, self._problem.settings)]
        return [self._plan_root(root, effort) for root, effort in self._efforts.items()]

    def tell(self, spectra: list[ReferenceSpectrum]) -> None:
        """Take the spectra of those tasks. `result` is set if they end the search."""
        if self._problem.reference:
            (only,) = spectra
            self.result = SearchResult(list_peaks(only), spectra, only.cost, only.failure)
            return
        new = dict(zip(self._efforts, spectra, strict=True))
        self._rounds += max(self._count_new_rounds(*entry) for entry in new.items())
        self._latest |= {(root, spectrum.formula): spectrum for root, spectrum in new.items()}
        efforts = self._known.efforts | self._efforts
        self._known = known = _Evidence(self._problem, efforts, self._known.spectra | new)
        self._efforts, doubt = known.plan_next()
        if not self._efforts:
            cost = add_costs(spectrum.cost for spectrum in self._latest.values())
            cost = replace(cost, rounds=max(self._rounds, cost.rounds))
            self.result = SearchResult(known.listed, [*known.spectra.values()], cost, doubt)

    def _count_new_rounds(self, root: CIRoot, spectrum: ReferenceSpectrum) -> int:
        earlier = self._latest.get((root, spectrum.formula))
        return len(spectrum.rounds - earlier.rounds if earlier else spectrum.rounds)

    def _plan_root(self, root: CIRoot, effort: Effort) -> SpectrumTask:
        settings, group = self._problem.settings, self._problem.space.group
        changes: dict[str, float | None] = {"min_overlap": MIN_OVERLAPS[effort.attempt]}
        if effort.coarseness > 1:
            changes |= {"accuracy": effort.coarseness * settings.accuracy, "resolution": None}
        reference = resume_reference(root.reference, self._recorded, group)
        return self.task(reference, settings.model_copy(update=changes))


@dataclass
class _Evidence:
    """The spectra so far, the states that they show, and what is still open."""

    problem: Problem
    efforts: dict[CIRoot, Effort] = field(default_factory=dict)
    spectra: dict[CIRoot, ReferenceSpectrum] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.chosen = choose_lowest(self.problem.roots, self.problem.requests)
        self.assigned, self.unassigned = assign_peaks(self.spectra)
        rising = sorted(self.assigned, key=lambda root: self.assigned[root].energy)
        self.lists = [
            [root for root in rising if index in root.requests][: request.count]
            for index, request in enumerate(self.problem.requests)
        ]
        self.listed = [self.assigned[g] for g in rising if any(g in part for part in self.lists)]
        self.ceilings = [self._find_ceiling(index) for index in range(len(self.lists))]
        measured = (
            (state.energy - root.energy + state.error) / root.correction
            for root, state in self.assigned.items()
            if root.correction < -state.error
        )
        self.corrections = min(max([CORRECTIONS, *(MARGIN * x for x in measured)]), MAX_CORRECTIONS)

    def plan_next(self) -> tuple[dict[CIRoot, Effort], str | None]:
        """Repeat the runs that fall short, and then rule out the other roots. Or give a doubt."""
        if any(spectrum.out_of_shots for spectrum in self.spectra.values()):
            return {}, Reason.OUT_OF_SHOTS.value
        if any(Reason.NO_SIGNAL.value in (each.failure or "") for each in self.spectra.values()):
            return {}, Reason.NO_SIGNAL.value
        efforts = {}
        for root, (attempt, coarseness) in self.efforts.items():
            fault = self._find_fault(root)
            peaks = list_peaks(self.spectra[root])
            ceiling = self._ceiling(root)
            near = [peak.energy for peak in peaks if peak.energy - NEAR_BARS * peak.error < ceiling]
            if coarseness > 1 and (
                near or (fault and peaks) or self.assigned.get(root) in self.listed
            ):
                finer = self._choose_coarseness(root, min(near, default=-math.inf))
                efforts[root] = Effort(attempt, min(finer, coarseness // 2))
            elif fault and _may_show_more(self.spectra[root], attempt):
                efforts[root] = Effort(attempt + 1, coarseness)
            elif fault:
                return {}, f"The {_name(root)} could not be measured. {fault}"
        if not efforts:
            for root in (*filter(self._contends, self.problem.roots), *self._possible_owners()):
                if root not in self.efforts:
                    coarseness = self._choose_coarseness(root, root.corrected_energy)
                    efforts[root] = _first_effort(root)._replace(coarseness=coarseness)
        return efforts, None if efforts else next(self._doubts(), None)

    @property
    def _accuracy(self) -> float:
        return self.problem.settings.accuracy

    def _choose_coarseness(self, root: CIRoot, energy: float) -> int:
        """Give the coarsest measurement that would rule out a state at this energy."""
        most = HEIGHT_SHARE * (energy - self._ceiling(root)) / self._accuracy
        return 2 ** int(math.log2(min(max(most, 1), COARSEST)))

    def _find_ceiling(self, index: int) -> float:
        """Give an energy that the request's last state does not exceed."""
        count, found = self.problem.requests[index].count, self.lists[index]
        bound = sorted(g.energy for g in self.problem.roots if index in g.requests)[count - 1]
        return min(bound, self.assigned[found[-1]].energy) if len(found) == count else bound

    def _ceiling(self, root: CIRoot) -> float:
        return max(self.ceilings[index] for index in root.requests)

    def _contends(self, root: CIRoot) -> bool:
        """Tell whether a root's state could belong in the list. Ties need not be broken."""
        lowest = root.energy + self.corrections * root.correction
        return lowest < self._ceiling(root) - self._accuracy / 2

    def _find_fault(self, root: CIRoot) -> str | None:
        """Say why a spectrum that matters does not settle its root."""
        state, spectrum = self.assigned.get(root), self.spectra[root]
        if not (root in self.chosen or self._contends(root) or state in self.listed):
            return None
        if spectrum.failure:
            return spectrum.failure
        if state is None:
            return (
                "Its reference shows only states that other references have shown, so the list "
                f"may lack one. {_EASIER}"
            )
        # The n lowest CI roots lie above the sector's n lowest states (Cauchy's theorem).
        bounded = sum(g.sector == root.sector and g.rank <= root.rank for g in self.problem.roots)
        under = sum(
            other.sector == root.sector and peak.lower_bound - self._accuracy < root.energy
            for other, peak in (*self.assigned.items(), *self.unassigned.items())
        )
        if state.lower_bound - self._accuracy > root.energy and under < bounded:
            return (
                f"The energy lies {1e3 * (state.energy - root.energy):.1f} mHa above the "
                "variational bound of its classical root. Either a coherent error of the sampler "
                "shifts the energies, or a lower state exists than any that the counts show."
            )
        return None

    def _low_unassigned(self) -> Iterator[tuple[CIRoot, MeasuredState]]:
        for root, peak in self.unassigned.items():
            if peak.energy < self._ceiling(root) - self._accuracy:
                yield root, peak

    def _possible_owners(self) -> Iterator[CIRoot]:
        """Yield, for each low peak that no state accounts for, the next root of its sector."""
        for root, _ in self._low_unassigned():
            later = [g for g in self.problem.roots if g.sector == root.sector]
            later = [g for g in later if g not in self.chosen][:FURTHER_ROOTS]
            yield from [g for g in later if g not in self.efforts][:1]

    def _doubts(self) -> Iterator[str]:
        for root, peak in self._low_unassigned():
            yield (
                f"The reference of the {_name(root)} shows a further state at {peak.energy:.4f} "
                f"Ha. No reference was found for that one, so the list may lack states. {_EASIER}"
            )
        for root, state in self.assigned.items():
            if root.last and state.energy < self._ceiling(root) - 2 * self._accuracy:
                yield (
                    f"The {_name(root)} is the last classical root of its symmetry, and "
                    f"more states may lie as low. {_EASIER}"
                )
        for request, found in zip(self.problem.requests, self.lists, strict=True):
            if len(found) < request.count:
                yield f"The counts show only {len(found)} of the {request}. {_EASIER}"


def _first_effort(root: CIRoot) -> Effort:
    return Effort(attempt=int(root.quality < MIN_OVERLAPS[0]))


def _may_show_more(spectrum: ReferenceSpectrum, attempt: int) -> bool:
    """Tell whether there is a further attempt, and weight left over for the peaks that it seeks."""
    if attempt + 1 == len(MIN_OVERLAPS):
        return False
    left_over = 1 - spectrum.main.overlaps.sum()
    return bool(spectrum.failure or left_over > MIN_OVERLAPS[attempt + 1] / 2)


def _name(root: CIRoot) -> str:
    return f"{name_spin(root.multiplicity)} expected at {root.corrected_energy:.4f} Ha"
