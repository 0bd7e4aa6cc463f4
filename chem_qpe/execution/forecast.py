"""The cost to expect of a job, from its whole run on model spectra."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from chem_qpe.backends.simulators import CallLimits
from chem_qpe.chemistry.start_states.roots import CIRoot, choose_lowest
from chem_qpe.execution.driver import ShotCollector, drive
from chem_qpe.qpe.absorption.strengths import Absorption
from chem_qpe.qpe.counts import CountsLog
from chem_qpe.qpe.feasibility import check_capacity
from chem_qpe.qpe.model_spectrum import ModelSampler, build_spectrum
from chem_qpe.qpe.planning.predictors import ExpectedPeaks
from chem_qpe.qpe.problem import Problem
from chem_qpe.qpe.resources import has_gate_noise
from chem_qpe.qpe.resume import list_taken
from chem_qpe.qpe.run import Run, Task
from chem_qpe.qpe.spectrum import SearchResult, list_peaks
from chem_qpe.qpe.states.state_search import MIN_OVERLAPS, StateSearch
from chem_qpe.qpe.target import ExecutionTarget
from chem_qpe.results import Cost, add_costs

# A lone peak weaker than this is run as one of this overlap, and its shots then grow as
# 1 / overlap². A fit of so long a tail would take minutes, and tell no more.
LOWEST_MODEL = 0.2
# A peak must be this many times min_overlap to be found without a doubt.
CLEARANCE = 1.07  # Judged: the error of a strong peak's overlap, from few shots.
# The cost of several close peaks varies widely, so the median of so many runs is taken.
SEEDS = 3


class Outcome(NamedTuple):
    """One run on its model spectrum.

    Attributes:
        circuits: The time and the rotations of the longest circuit at each Trotter step.
    """

    found: Any
    circuits: list[tuple[float, int]]


@dataclass(frozen=True)
class Forecast:
    """The runs that a job begins with, each with the peaks to expect of it."""

    problem: Problem
    search: StateSearch
    runs: list[Run]
    peaks: list[ExpectedPeaks]
    seed: int

    @cached_property
    def outcome(self) -> tuple[SearchResult, list[tuple[float, int]]]:
        """The spectra and the cost of all runs, with any for oscillator strengths."""
        outcomes = [self._run(*pair) for pair in zip(self.runs, self.peaks, strict=True)]
        spectra, problem = [outcome.found for outcome in outcomes], self.problem
        found = SearchResult([], spectra, add_costs(spectrum.cost for spectrum in spectra), None)
        if problem.settings.spectrum and not any(spectrum.failure for spectrum in spectra):
            pairs = zip(spectra, choose_lowest(problem.roots, problem.requests), strict=True)
            found = replace(found, states=[list_peaks(*pair)[0] for pair in pairs])
            absorption = Absorption(problem, found, self.search.task)
            further = [
                self._run(prepare(task), _expect_peaks(task, None)) for task in absorption.tasks
            ]
            found, outcomes = (
                absorption.add_cost([each.found for each in further]),
                outcomes + further,
            )
        return found, [circuit for outcome in outcomes for circuit in outcome.circuits]

    @property
    def cost(self) -> Cost:
        """The cost of the whole job."""
        return self.outcome[0].cost

    def with_decay(self, decay_time: float) -> "Forecast":
        """Give the same runs, under a further decay of the signal."""
        runs = []
        for run in self.runs:
            rate = 1 / decay_time + 1 / (run.family.decay_time or np.inf)
            runs.append(replace(run, family=replace(run.family, decay_time=1 / rate)))
        return replace(self, runs=runs)

    def cost_at(self, overlap: float) -> Cost:
        """Give the cost of the first state alone, from a reference with this overlap."""
        run = _with_min_overlap(self.runs[0], _choose_min_overlap(overlap))
        return self._run(run, ExpectedPeaks(None, np.array([overlap]), "")).found.cost

    def _run(self, run: Run, peaks: ExpectedPeaks) -> Outcome:
        """Take the median of several runs, or scale one from a stronger peak."""
        least, strongest, factor = run.task.settings.min_overlap, peaks.overlaps.max(), 1.0
        if peaks.energies is None and strongest < LOWEST_MODEL:
            factor = (MIN_OVERLAPS[1] / min(least, strongest * MIN_OVERLAPS[1] / LOWEST_MODEL)) ** 2
            peaks = peaks._replace(overlaps=np.array([LOWEST_MODEL]))
            run = _with_min_overlap(run, MIN_OVERLAPS[1])
        seeds = range(
            self.seed, self.seed + (SEEDS if np.sum(peaks.overlaps > least / 2) > 1 else 1)
        )
        outcomes = [_drive_model(run, peaks, seed) for seed in seeds]
        found, circuits = sorted(outcomes, key=lambda each: each.found.cost.total_time)[
            len(seeds) // 2
        ]
        return Outcome(replace(found, cost=scale_shots(found.cost, factor)), circuits)


def make_forecast(
    problem: Problem, target: ExecutionTarget, seed: int, assumed: float | None = None
) -> Forecast:
    """Prepare the first runs of a job. An `assumed` overlap replaces the expected ones."""
    search = StateSearch(problem, target, CountsLog())
    roots: list[CIRoot | None] = [*choose_lowest(problem.roots, problem.requests)] or [None]
    runs, peaks = [], []
    for task, root in zip(search.next_tasks(), roots, strict=True):
        expected = (
            ExpectedPeaks(None, np.array([assumed]), "assume_overlap", exact=True)
            if assumed
            else _expect_peaks(task, root)
        )
        strongest, least = expected.overlaps.max(), task.settings.min_overlap
        if root or (assumed and strongest < CLEARANCE * least):
            least = _choose_min_overlap(strongest)
        runs.append(
            prepare(
                task.with_min_overlap(max(least, min(MIN_OVERLAPS[-1], task.settings.min_overlap)))
            )
        )
        peaks.append(expected)
    return Forecast(problem, search, runs, peaks, seed)


def prepare(task: Task) -> Run:
    """Prepare a run that takes no shot, so that only `compile: whole` limits its size."""
    run = task.prepare(CountsLog())
    if task.target.whole:
        check_capacity(run)
    return run


def scale_shots(cost: Cost, factor: float) -> Cost:
    """Give the cost of so many times the shots of each circuit."""
    summed = ("total_time", "trial_time", "shots", "two_qubit_gates", "rotations")
    return replace(cost, **{k: type(v)(factor * v) for k, v in asdict(cost).items() if k in summed})


def _expect_peaks(task: Task, root: CIRoot | None) -> ExpectedPeaks:
    if root and root.quality:
        source = "DMRG" if task.problem.start else "the selected CI"
        return ExpectedPeaks(None, np.array([root.quality]), source)
    peaks = task.predictor.list_peaks()
    return (
        peaks._replace(energies=None, overlaps=peaks.overlaps.max(keepdims=True)) if root else peaks
    )


def _choose_min_overlap(overlap: float) -> float:
    """Give the min_overlap at which a list of states would find a peak of this overlap."""
    return next(
        (least for least in MIN_OVERLAPS if CLEARANCE * least < overlap), overlap / CLEARANCE
    )


def _with_min_overlap(run: Run, min_overlap: float) -> Run:
    return replace(run, task=run.task.with_min_overlap(min_overlap))


def _drive_model(run: Run, peaks: ExpectedPeaks, seed: int) -> Outcome:
    if has_gate_noise(run):
        run = replace(run, family=replace(run.family, noise=None))
    task, family, log = run.task, run.family, CountsLog()
    spectrum = build_spectrum(peaks, task.moments, task.settings.min_overlap)
    sampler = ModelSampler(
        spectrum, family.decay_time, family.depolarizing * (not task.target.compiles)
    )
    limits = CallLimits(per_circuit=task.target.shots)
    (found,) = drive([run], ShotCollector(sampler, limits, seed, log))
    longest = [(time, step) for step, _, time in list_taken(log.batches) if time]
    return Outcome(
        found, [(time, family.test(step).gates(time).rotations) for time, step in longest]
    )
