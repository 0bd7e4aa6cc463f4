"""Between the estimator and the sampler: earlier counts, seeds, the journal, cost and progress."""

import math
import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import cirq
import numpy as np

from chem_qpe.backends.sampling import Tally, split_into_calls, take_shots
from chem_qpe.backends.simulators import is_simulator, reseed
from chem_qpe.circuits.gates import GateCounts
from chem_qpe.estimation.experiment import Experiment
from chem_qpe.estimation.phases import find_phases
from chem_qpe.estimation.types import Floats, Integers, Order, PhaseEstimate, Request
from chem_qpe.qpe.counts import Batch, Journal, Setup, count_shots, join_rounds, setups_of
from chem_qpe.qpe.progress import Progress, Reporter
from chem_qpe.qpe.reference_run import Plan
from chem_qpe.results import Cost

# The last orders stay near this time × accuracy. Deeper ones reach the same error bar with as many
# gates in all, but a device must hold them, and a simulator run them, for longer.
DEPTH = 0.9
# A run has about this many circuits, which only paces the progress.
TYPICAL_CIRCUITS = 200
# The main run's share of the simulator's time.
MAIN_WORK = 0.7

Purpose = Literal["main", "trial"]


@dataclass
class Meter:
    """Serves the runs on one reference, from the journal where it can and else from the sampler."""

    plan: Plan
    sampler: cirq.Sampler
    seed: int
    journal: Journal
    reporter: Reporter | None = None
    runs: int = 0

    def __post_init__(self) -> None:
        self.plan = self.plan.following(setups_of(self.journal.batches))

    @property
    def batches(self) -> list[Batch]:
        """The counts of this plan's circuits, at every step."""
        return [batch for batch in self.journal.batches if batch.setup in self._setups]

    @cached_property
    def _setups(self) -> list[Setup]:
        ours, recorded = self.plan.setup, setups_of(self.journal.batches)
        alike = (s for s in recorded if (s.formula, s.taper) == (ours.formula, ours.taper))
        return [ours, *filter(self.plan.matches, alike)]

    def estimate(self, step: float, purpose: Purpose, request: Request) -> PhaseEstimate:
        """Run the estimator at one Trotter step, and give overlaps as shares of the reference."""
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(self.runs,)))
        self.runs += 1
        depth = DEPTH / min(request.accuracy, request.resolution or math.inf)
        tick, decay = self.plan.test(step).formula.tick, self.plan.expect_decay(step)
        # Whole circuits have as many gates at every time, and so no decay.
        may_fade = not is_simulator(self.sampler) and self.plan.settings.compile == "steps"
        request = replace(request, tick=tick, depth=depth, decay=decay, may_fade=may_fade)
        found = find_phases(Run(self, step, purpose, request).experiment, request, rng)
        return replace(found, overlaps=found.overlaps / found.visibility)

    def cost(self, main_step: float) -> Cost:
        """Add up every circuit of this plan, those of earlier runs too."""
        circuits = [
            (abs(k), shots, self.plan.test(batch.step).gates(k), batch.step)
            for batch in self.batches
            for k, shots in zip(batch.k, batch.shots, strict=True)
        ]
        total = sum((gates * shots for _, shots, gates, _ in circuits), GateCounts())
        largest = max((gates for _, _, gates, _ in circuits), key=lambda gates: gates.two_qubit)
        return Cost(
            total_time=math.fsum(k * shots for k, shots, _, _ in circuits),
            trial_time=math.fsum(k * shots for k, shots, _, step in circuits if step != main_step),
            longest_time=max(k for k, _, _, _ in circuits),
            shots=sum(shots for _, shots, _, _ in circuits),
            circuits=len(circuits),
            two_qubit_gates=total.two_qubit,
            rotations=total.rotations,
            largest_two_qubit_gates=largest.two_qubit,
            largest_depth=largest.depth,
        )


class Run:
    """The `measure` of one run of the estimator, at one Trotter step."""

    def __init__(self, meter: Meter, step: float, purpose: Purpose, request: Request) -> None:
        self._meter, self._step, self._purpose, self._request = meter, step, purpose, request
        earlier = [batch for batch in meter.batches if batch.step == step]
        self._shots = count_shots(earlier)
        self._orders: list[Order] = []
        self.experiment = Experiment(self._measure, self._end_order, join_rounds(earlier))

    def _measure(self, k: Floats, angle: Floats, shots: Integers) -> Integers:
        """Take new counts, and journal them after every call of the sampler."""
        zeros = np.zeros(len(k), dtype=np.int64)
        calls = split_into_calls(self._meter.sampler, k, shots)
        for done, (rows, repeats) in enumerate(calls, start=1):
            zeros[rows] += self._call(k[rows], angle[rows], repeats)
            self._shots += sum(repeats)
            self._report(k, done / len(calls))
        return zeros

    def _call(self, k: Floats, angle: Floats, shots: list[int]) -> list[int]:
        """Count the zeros of one call. Whatever came back is journalled, even if it then fails."""
        meter, seed = self._meter, self._next_seed()
        reseed(meter.sampler, seed)
        tally, pairs = Tally([0] * len(k), [0] * len(k)), list(zip(k, angle, strict=True))
        try:
            test, rng = meter.plan.test(self._step), np.random.default_rng(seed)
            take_shots(meter.sampler, test, pairs, shots, tally, rng)
        finally:
            if len(rows := np.flatnonzero(tally.shots)):
                place = meter.plan.setup, self._purpose, self._step, self.experiment.round
                columns = (np.array(column)[rows].tolist() for column in (k, angle, *tally))
                meter.journal.add(Batch(*place, *columns))
        return tally.zeros

    def _next_seed(self) -> np.random.SeedSequence:
        """Seed a call by its circuits and their shots so far.

        So no draw repeats an earlier one, and a resumed run draws what an unbroken one would.
        """
        reference = self._meter.plan.reference
        name = f"{reference.determinants}{np.round(reference.coefficients, 3) + 0}{self._step:.6g}"
        key = zlib.crc32(name.encode()), self._shots
        return np.random.SeedSequence(self._meter.seed, spawn_key=key)

    def _end_order(self, order: Order) -> None:
        self._orders.append(order)
        self._report(np.zeros(1), 0)

    def _report(self, k: Floats, done: float) -> None:
        """Report progress, with the round at times `k` that far along.

        A simulator's work is the steps up to the longest time, and a shorter one for each circuit.
        """
        if (reporter := self._meter.reporter) is None:
            return
        last = self._orders[-1] if self._orders else None
        before = last.longest if last else 0.0
        longest = before + done * max(float(np.abs(k).max()) - before, 0)
        circuits = len(self.experiment.counts.k) + done * len(k)
        depth = min(self._request.depth, self._request.max_k)
        main, stride = self._purpose == "main", 2 * self._step
        fraction = min((circuits + longest / stride) / (TYPICAL_CIRCUITS + depth / stride), 0.98)
        start, share = (0, MAIN_WORK) if main else (MAIN_WORK, 1 - MAIN_WORK)
        reporter(
            Progress(
                stage="energies" if main else "Trotter error",
                fraction=start + share * fraction,
                order=len(self._orders),
                longest_time=longest,
                lines=len(last.phases) if last else 0,
                error=float(last.errors.max()) if last and len(last.errors) else None,
            )
        )
