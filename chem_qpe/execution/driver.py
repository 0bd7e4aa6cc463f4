"""The driver loop: gather the rounds of the references, run them, record and return the counts."""

import zlib
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import lru_cache, partial

import cirq
import numpy as np

from chem_qpe.backends.sampling import circuit_for, split_into_calls, take_shots
from chem_qpe.backends.simulators import CallLimits, reseed
from chem_qpe.chemistry.active_space import Reference
from chem_qpe.estimation.experiment import advance
from chem_qpe.estimation.phases import split_shots
from chem_qpe.estimation.types import Counts
from chem_qpe.execution.executors import LostTaskError, spread
from chem_qpe.qpe.counts import Batch, CountsLog, count_shots
from chem_qpe.qpe.progress import Reporter, report_part
from chem_qpe.qpe.reference_run import ReferenceRun
from chem_qpe.qpe.resources import ModelSampler
from chem_qpe.qpe.rounds import RoundRequest
from chem_qpe.qpe.spectrum import ReferenceSpectrum
from chem_qpe.qpe.trotter_extrapolation import measure_spectrum
from chem_qpe.threads import one_thread


def measure_references(
    runs: list[ReferenceRun],
    seed: int,
    log: CountsLog,
    executor: Executor | None = None,
    reporter: Reporter | None = None,
) -> list[ReferenceSpectrum]:
    """Measure each reference's spectrum, here or on an executor.

    They share the calls of a caller's sampler. A simulator of ours takes one at a time, since it
    keeps the states of each in memory.
    """
    groups = [runs] if any(run.target.paid for run in runs) else [[run] for run in runs]
    spectra = []
    budgeted = any(run.settings.shots.total for run in runs)  # Workers could not share a budget.
    if executor is not None and not budgeted:
        tasks = ((partial(measure_together, group, seed), log) for group in groups)
        for outcome in spread(executor, tasks, reporter, "references"):
            if isinstance(outcome, LostTaskError):
                raise outcome
            spectra += outcome
        return spectra
    for index, group in enumerate(groups):
        report = report_part(reporter, "reference", index, len(groups))
        spectra += measure_together(group, seed, log, report)
    return spectra


def measure_together(
    runs: list[ReferenceRun], seed: int, log: CountsLog, reporter: Reporter | None = None
) -> list[ReferenceSpectrum]:
    """Measure references on one sampler, unless it or its device cannot take one of them."""
    runs = [replace(run) for run in runs]  # The circuits of a copy are freed when it is done.
    for run in runs:
        run.check()
    target = runs[0].target
    sampler, budget = target.choose_sampler(runs[0].noise, seed), runs[0].settings.shots.total
    return drive(runs, ShotCollector(sampler, target.call_limits, seed, log, reporter, budget))


def drive_model(runs: list[ReferenceRun], seed: int, log: CountsLog) -> list[ReferenceSpectrum]:
    """Take each run to its end on a model spectrum, which gives its expected cost."""
    spectra = []
    for run in runs:
        limits = CallLimits(per_circuit=run.target.shots)
        spectra += drive([run], ShotCollector(ModelSampler(run), limits, seed, log))
    return spectra


def drive(runs: list[ReferenceRun], collector: "ShotCollector") -> list[ReferenceSpectrum]:
    """Take runs to their spectra. The rounds that they wait for are collected together."""
    estimations = [measure_spectrum(run, collector.log, collector.seed) for run in runs]
    with one_thread("blas"):
        replies = [advance(estimation) for estimation in estimations]
        while waiting := {i: r for i, r in enumerate(replies) if isinstance(r, RoundRequest)}:
            for index, counts in zip(waiting, collector.collect([*waiting.values()]), strict=True):
                replies[index] = advance(estimations[index], counts)
    return [reply for reply in replies if isinstance(reply, ReferenceSpectrum)]


class ShotCollector:
    """Takes counts from a sampler, and adds them to the log after every call.

    Once the log holds `budget` shots, rounds come back with only the circuits that fitted in.
    """

    def __init__(
        self,
        sampler: cirq.Sampler,
        limits: CallLimits,
        seed: int,
        log: CountsLog,
        reporter: Reporter | None = None,
        budget: int | None = None,
    ) -> None:
        self.seed, self.log, self._budget = seed, log, budget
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
            replies = take_shots(
                self._sampler, circuits, asked, np.random.default_rng(seed), self._limits
            )
            new = Counts(k[rows], angle[rows], *np.zeros((2, len(rows)), dtype=np.int64))
            try:
                for index, got, got_zeros in replies:
                    new.shots[index] += got
                    new.zeros[index] += got_zeros
                    taken[owners[rows[index]]] += got
            finally:  # Whatever came back is recorded, even if the call then fails.
                self._record(requests, owners[rows], new)
            np.add.at(had, rows, new.shots)
            np.add.at(zeros, rows, new.zeros)
            self._report(requests, done / len(calls))
        counts = Counts(k, angle, had, zeros)
        return [counts.only(owners == index) for index in range(len(requests))]

    def _choose_circuits(
        self, k: np.ndarray, shots: np.ndarray, owners: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the circuits to run, with their shots: the shortest that the budget allows."""
        (least, most), order = self._limits.per_circuit, np.argsort(np.abs(k), kind="stable")
        copies, asked = split_shots(shots[order], most)
        order = order[copies]
        if self._budget:
            paid = count_shots(self.log.batches) + np.cumsum(np.maximum(asked, least), dtype=float)
            order, asked = order[paid <= self._budget], asked[paid <= self._budget]
        together = np.argsort(owners[order], kind="stable")
        return order[together], asked[together]

    def _build(self, request: RoundRequest, k: float, angle: float) -> cirq.Circuit:
        return circuit_for(self._sampler, request.run.test(request.step), k, angle)

    def _seed_call(self, request: RoundRequest, shots: int) -> np.random.SeedSequence:
        """Seed a call by its first circuit's reference and step, and their shots so far.

        So no draw repeats an earlier one, and a resumed run draws what an unbroken one would.
        """
        key = _number_circuits(request.run.reference, request.step), shots
        return np.random.SeedSequence(self.seed, spawn_key=key)

    def _record(self, requests: Sequence[RoundRequest], owners: np.ndarray, new: Counts) -> None:
        batches = []
        for index, request in enumerate(requests):
            if (rows := (owners == index) & (new.shots > 0)).any():
                label = request.run.key, request.purpose, request.step, request.round.number
                batches.append(Batch(*label, new.only(rows)))
        self.log.add(batches)

    def _report(self, requests: Sequence[RoundRequest], done: float) -> None:
        """Report the run that is furthest behind, with its round that far along."""
        if self._reporter:
            last = min(requests, key=lambda request: request.progress.fraction)
            fraction = last.progress.fraction + done * last.gain
            self._reporter(replace(last.progress, fraction=fraction))


@lru_cache
def _number_circuits(reference: Reference, step: float) -> int:
    """Give a number that rounding on another machine does not change."""
    name = f"{reference.determinants}{np.round(reference.coefficients, 3) + 0}{step:.6g}"
    return zlib.crc32(name.encode())
