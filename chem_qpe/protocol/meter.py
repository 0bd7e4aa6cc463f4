"""Between the estimator and the sampler: seeds, the journal of counts, cost and progress."""

from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import cirq
import numpy as np

from chem_qpe.circuits.gates import GateCounts
from chem_qpe.circuits.hadamard_test import HadamardTest
from chem_qpe.estimation.types import Floats, Integers, Order
from chem_qpe.protocol.cost import Cost
from chem_qpe.protocol.journal import Batch, Journal
from chem_qpe.protocol.plan import Plan
from chem_qpe.protocol.progress import Progress, Reporter
from chem_qpe.simulation.backends import reseed
from chem_qpe.simulation.measurement import count_zeros

# A run has about this many circuits, and this longest time × accuracy. They only pace the progress.
TYPICAL_CIRCUITS = 600
TYPICAL_DEPTH = 2.0
# The main run's share of the simulator's time.
MAIN_SHARE = 0.7

Purpose = Literal["main", "trial"]


@dataclass
class Meter:
    """Serves the runs of one molecule.

    Each run and each batch has a seed of its own, so a resumed run draws what a whole one would.
    """

    plan: Plan
    sampler: cirq.Sampler
    seed: int
    journal: Journal = field(default_factory=Journal)
    reporter: Reporter | None = None
    runs: list["Run"] = field(default_factory=list)

    def start(self, test: HadamardTest, purpose: Purpose) -> "Run":
        """Begin one run of the estimator."""
        seeds = np.random.SeedSequence(self.seed, spawn_key=(len(self.runs),))
        self.runs.append(Run(self, test, purpose, seeds))
        return self.runs[-1]

    def cost(self) -> Cost:
        """Add up every circuit of every run."""
        circuits = [
            (abs(k), shots, run.test.gates(k), run)
            for run in self.runs
            for batch in run.batches
            for k, shots in zip(batch.k, batch.shots, strict=True)
        ]
        total = sum((gates * shots for _, shots, gates, _ in circuits), GateCounts(0, 0, 0))
        largest = max((gates for _, _, gates, _ in circuits), key=lambda gates: gates.two_qubit)
        total_time = sum(k * shots for k, shots, _, _ in circuits)
        last_main = next(run for run in reversed(self.runs) if run.purpose == "main")
        return Cost(
            total_time=total_time,
            trial_time=sum(k * shots for k, shots, _, run in circuits if run is not last_main),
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

    def __init__(
        self, meter: Meter, test: HadamardTest, purpose: Purpose, seeds: np.random.SeedSequence
    ) -> None:
        self.test, self.purpose = test, purpose
        self.rng = np.random.default_rng(seeds)
        self.batches: list[Batch] = []
        self._meter, self._seeds = meter, seeds
        self._orders: list[Order] = []

    def measure(self, k: Floats, angle: Floats, shots: Integers) -> Integers:
        """Take the counts from the journal if it has them, and else from the device."""
        journal, step = self._meter.journal, self.test.formula.step
        (seed,) = self._seeds.spawn(1)
        batch = journal.replay(k, angle, shots)
        if batch is None:
            reseed(sampler := self._meter.sampler, seed)
            progress = partial(self._report, k)
            zeros = count_zeros(sampler, self.test, k, angle, shots, progress=progress)
            lists = (column.tolist() for column in (k, angle, shots, zeros))
            batch = Batch(self.purpose, step, *lists)
            journal.add(batch)
        self.batches.append(batch)
        return np.array(batch.zeros)

    def end_order(self, order: Order) -> None:
        """Note the estimates after an order, for the progress report."""
        self._orders.append(order)
        self._report(np.zeros(1), 0)

    def _report(self, k: Floats, done: float) -> None:
        """Report progress, with the batch at times `k` that far along.

        A simulator's work is the steps up to the longest time, and a shorter one for each circuit.
        """
        settings, reporter = self._meter.plan.settings, self._meter.reporter
        if reporter is None:
            return
        last = self._orders[-1] if self._orders else None
        before = last.longest if last else 0.0
        longest = before + done * max(float(np.abs(k).max()) - before, 0)
        circuits = sum(len(batch.k) for batch in self.batches) + done * len(k)
        depth = min(TYPICAL_DEPTH / settings.accuracy, settings.max_time or np.inf)
        main = self.purpose == "main"
        stride = 2 * self.test.formula.step
        expected = TYPICAL_CIRCUITS + depth / stride / (1 if main else 4)
        fraction = min((circuits + longest / stride) / expected, 0.98)
        reporter(
            Progress(
                stage="energies" if main else "Trotter error",
                fraction=MAIN_SHARE * fraction
                if main
                else MAIN_SHARE + (1 - MAIN_SHARE) * fraction,
                order=len(self._orders),
                longest_time=longest,
                lines=len(last.phases) if last else 0,
                error=float(last.errors.max()) if last and len(last.errors) else None,
            )
        )
