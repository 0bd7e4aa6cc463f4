"""The driver loop: gather the rounds of the references, run them, record and return the counts."""

import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import cirq
import numpy as np

from chem_qpe.backends.base import JobSampler
from chem_qpe.backends.sampling import circuit_for, keep_shots, split_into_calls, take_shots
from chem_qpe.backends.simulators import CallLimits, reseed
from chem_qpe.errors import CountsPending, SamplerError
from chem_qpe.estimation.experiment import Outcome, advance
from chem_qpe.estimation.phases import split_shots
from chem_qpe.estimation.types import Counts
from chem_qpe.execution.executors import LostTaskError, spread
from chem_qpe.execution.shot_guard import allow_round
from chem_qpe.qpe.counts import Batch, CountsLog, SentJob, count_shots
from chem_qpe.qpe.feasibility import check_run
from chem_qpe.qpe.progress import Reporter, report_part
from chem_qpe.qpe.rounds import RoundRequest
from chem_qpe.qpe.run import Run, Task
from chem_qpe.threads import one_thread


def measure_references(
    tasks: Sequence[Task[Outcome]],
    seed: int,
    log: CountsLog,
    executor: Executor | None = None,
    reporter: Reporter | None = None,
    expected: Callable[[], int] | None = None,
) -> list[Outcome]:
    """Run each reference's task, here or on an executor.

    They share the calls of a caller's sampler. A simulator of ours takes one at a time, since it
    keeps the states of each in memory.

    Args:
        expected: Gives the shots that a job on hardware was announced with.
    """
    groups = [tasks] if any(task.target.paid for task in tasks) else [[task] for task in tasks]
    outcomes = []
    budgeted = any(task.settings.shots.total for task in tasks)  # Workers could not share a budget.
    if executor is not None and not budgeted:
        work = ((partial(measure_together, group, seed), log) for group in groups)
        for done in spread(executor, work, reporter, "references"):
            if isinstance(done, LostTaskError):
                raise done
            outcomes += done
        return outcomes
    for index, group in enumerate(groups):
        report = report_part(reporter, "reference", index, len(groups))
        outcomes += measure_together(group, seed, log, report, expected)
    return outcomes


def measure_together(
    tasks: Sequence[Task[Outcome]],
    seed: int,
    log: CountsLog,
    reporter: Reporter | None = None,
    expected: Callable[[], int] | None = None,
) -> list[Outcome]:
    """Run tasks on one sampler, unless it or its device cannot take one of them."""
    runs = [task.prepare(log) for task in tasks]
    for run in runs:
        check_run(run)
    target, budget = tasks[0].target, tasks[0].settings.shots.total
    sampler = target.choose_sampler(runs[0].family.noise, seed)
    limits = target.call_limits
    return drive(runs, ShotCollector(sampler, limits, seed, log, reporter, budget, expected))


def collect_jobs(sampler: object, log: CountsLog) -> None:
    """Fetch the jobs that an earlier run sent and never read, and record what they have counted."""
    if not log.jobs or not isinstance(sampler, JobSampler):
        return
    batches = []
    for job in log.jobs:
        rng = np.random.default_rng(list(job.name.encode()))
        try:
            replies = iter(sampler.fetch(job.name, sum(len(b.counts.k) for b in job.batches)))
        except Exception as error:
            raise SamplerError(
                f"the record waits for the job {job.name}, which could not be fetched: "
                f"{error!r:.300}. Repeat the command. To give that job up, cancel it and delete "
                "the record's folder 'jobs'."
            ) from error
        for batch in job.batches:
            kept = [keep_shots(*next(replies), most, rng) for most in batch.counts.shots.tolist()]
            counts = Counts(batch.counts.k, batch.counts.angle, *np.array(kept).T)
            if counts.shots.any():
                batches.append(replace(batch, counts=counts.only(counts.shots > 0)))
    log.add(batches)
    log.wait_for([])


def drive(runs: list[Run[Outcome]], collector: "ShotCollector") -> list[Outcome]:
    """Take runs to their outcomes. The rounds that they wait for are collected together."""
    protocols = [run.protocol(run, collector.log, collector.seed) for run in runs]
    with one_thread("blas"):
        replies = [advance(protocol) for protocol in protocols]
        while waiting := {i: r for i, r in enumerate(replies) if isinstance(r, RoundRequest)}:
            for index, counts in zip(waiting, collector.collect([*waiting.values()]), strict=True):
                replies[index] = advance(protocols[index], counts)
    return [reply for reply in replies if not isinstance(reply, RoundRequest)]


class ShotCollector:
    """Takes counts from a sampler, and adds them to the log after every call.

    Once the log holds `budget` shots, rounds come back with only the circuits that fitted in.
    Without a budget, a round that would go far beyond the `expected` shots comes back empty.
    """

    def __init__(
        self,
        sampler: cirq.Sampler,
        limits: CallLimits,
        seed: int,
        log: CountsLog,
        reporter: Reporter | None = None,
        budget: int | None = None,
        expected: Callable[[], int] | None = None,
    ) -> None:
        self.seed, self.log, self._budget, self._expected = seed, log, budget, expected
        self._sampler, self._limits, self._reporter = sampler, limits, reporter

    def collect(self, requests: Sequence[RoundRequest]) -> list[Counts]:
        """Run the circuits of these rounds, shortest first, and give the counts of each round."""
        k, angle, shots = map(np.concatenate, zip(*(r.round[:3] for r in requests), strict=True))
        owners = np.repeat(range(len(requests)), [len(r.round.k) for r in requests])
        had, zeros = np.zeros((2, len(k)), dtype=np.int64)
        taken = [request.earlier_shots for request in requests]
        calls = split_into_calls(*self._choose_circuits(k, shots, owners), self._limits)
        for done, (rows, asked) in enumerate(calls, start=1):
            seed = self._seed_call(requests[owners[rows[0]]], taken[owners[rows[0]]])
            reseed(self._sampler, seed)
            circuits = [self._build(requests[owners[row]], k[row], angle[row]) for row in rows]
            new = Counts(k[rows], angle[rows], *np.zeros((2, len(rows)), dtype=np.int64))
            self._call(circuits, asked, seed, new, partial(_label, requests, owners[rows]))
            for owner, got in zip(owners[rows], new.shots.tolist(), strict=True):
                taken[owner] += got
            np.add.at(had, rows, new.shots)
            np.add.at(zeros, rows, new.zeros)
            self._report(requests, done / len(calls))
        counts = Counts(k, angle, had, zeros)
        return [counts.only(owners == index) for index in range(len(requests))]

    def _call(
        self,
        circuits: list[cirq.Circuit],
        asked: list[int],
        seed: np.random.SeedSequence,
        new: Counts,
        label: Callable[[Counts], list[Batch]],
    ) -> None:
        """Fill in `new` from the sampler. What comes back is recorded, even if the call fails."""
        unread: list[SentJob] = []

        def note_job(name: str) -> None:
            unread[:] = [SentJob(name, label(replace(new, shots=np.array(asked) - new.shots)))]
            self.log.wait_for([*self.log.jobs, *unread])

        rng = np.random.default_rng(seed)
        try:
            for index, got, zeros in take_shots(
                self._sampler, circuits, asked, rng, self._limits, note_job
            ):
                new.shots[index] += got
                new.zeros[index] += zeros
                unread.clear()
        except CountsPending as pending:
            pending.batches = label(replace(new, shots=np.array(asked)))
            raise
        finally:
            self.log.add(label(new))
            self.log.wait_for(unread)

    def _choose_circuits(
        self, k: np.ndarray, shots: np.ndarray, owners: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the circuits to run, with their shots: the shortest that the budget allows."""
        (least, most), order = self._limits.per_circuit, np.argsort(np.abs(k), kind="stable")
        if self._expected:
            total = count_shots(self.log.batches) + sum(np.maximum(shots, least).tolist())
            total = min(total, self._budget or total)
            if not allow_round(total, self._expected(), has_budget=bool(self._budget)):
                return order[:0], shots[:0]
        copies, asked = split_shots(shots[order], most)
        order = order[copies]
        if self._budget:
            paid = count_shots(self.log.batches) + np.cumsum(np.maximum(asked, least), dtype=float)
            order, asked = order[paid <= self._budget], asked[paid <= self._budget]
        together = np.argsort(owners[order], kind="stable")
        return order[together], asked[together]

    def _build(self, request: RoundRequest, k: float, angle: float) -> cirq.Circuit:
        return circuit_for(self._sampler, request.family.test(request.step), k, angle)

    def _seed_call(self, request: RoundRequest, shots: int) -> np.random.SeedSequence:
        """Seed a call by its first circuit's reference and step, and their shots so far.

        So no draw repeats an earlier one, and a resumed run draws what an unbroken one would.
        """
        name = f"{request.family.reference.fingerprint()}{request.step:.6g}"
        return np.random.SeedSequence(self.seed, spawn_key=(zlib.crc32(name.encode()), shots))

    def _report(self, requests: Sequence[RoundRequest], done: float) -> None:
        """Report the run that is furthest behind, with its round that far along."""
        if self._reporter:
            last = min(requests, key=lambda request: request.progress.fraction)
            fraction = last.progress.fraction + done * last.gain
            self._reporter(replace(last.progress, fraction=fraction))


def _label(requests: Sequence[RoundRequest], owners: np.ndarray, counts: Counts) -> list[Batch]:
    """Give a batch for each request that owns some of these counts."""
    return [
        Batch(request.key, request.purpose, request.step, request.round.number, counts.only(rows))
        for index, request in enumerate(requests)
        if (rows := (owners == index) & (counts.shots > 0)).any()
    ]
