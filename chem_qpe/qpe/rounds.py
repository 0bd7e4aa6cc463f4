"""The estimator at one Trotter step, with each of its rounds labelled as circuits of a run."""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from chem_qpe.estimation.experiment import Experiment, Round, advance
from chem_qpe.estimation.phases import find_phases
from chem_qpe.estimation.types import Counts, PhaseEstimate, Request
from chem_qpe.qpe.absorption.probes import run_probe
from chem_qpe.qpe.counts import CountsLog, Purpose, count_shots, join_rounds
from chem_qpe.qpe.progress import Progress
from chem_qpe.qpe.reference_run import ReferenceRun

# The last rounds stay near this time × accuracy. Longer ones reach the same error bar with as many
# gates in all, but a device must hold them, and a simulator run them, for longer.
LAST_TIME = 0.9  # Empirical: benchmarks.answer_cost
# A typical run's circuits, and the main run's share of its time. They only pace the progress bar.
TYPICAL_CIRCUITS = 200
MAIN_WORK = 0.7
_STAGES = {"main": "energies", "trial": "Trotter error", "probe": "oscillator strengths"}


@dataclass(frozen=True)
class RoundRequest:
    """A round of circuits, with all that is needed to build, seed and record them.

    Attributes:
        earlier_shots: Those that these circuits have had at this step.
        progress: How far the run has come before this round.
        gain: What the round adds to that fraction.
    """

    run: ReferenceRun
    step: float
    purpose: Purpose
    round: Round
    earlier_shots: int
    progress: Progress
    gain: float


class StepEstimator:
    """Runs the estimator on one reference, from the log's counts as far as they go."""

    def __init__(self, run: ReferenceRun, log: CountsLog, seed: int) -> None:
        self.run, self._log = run, log
        self._seeds = np.random.SeedSequence(seed)

    def estimate(
        self, step: float, purpose: Purpose, request: Request
    ) -> Generator[RoundRequest, Counts, PhaseEstimate]:
        """Find the peaks at one Trotter step, with their overlaps as shares of the reference."""
        run = self.run
        request = replace(
            request,
            time_per_cycle=run.test(step).formula.time_per_cycle,
            preferred_k=LAST_TIME / min(request.accuracy, request.resolution or math.inf),
            decay=run.expect_decay(step),
            may_decay=run.may_decay,
            shots=run.target.shots,
        )
        earlier = [batch for batch in run.select_counts(self._log) if batch.step == step]
        experiment, shots = Experiment(join_rounds(earlier)), count_shots(earlier)
        rng = np.random.default_rng(*self._seeds.spawn(1))
        estimation = (
            run_probe(experiment, run.probe) if run.probe else find_phases(experiment, request, rng)
        )
        reply = advance(estimation)
        while isinstance(reply, Round):
            progress = _describe_progress(experiment, reply, request, step, purpose)
            counts = yield RoundRequest(run, step, purpose, reply, shots, *progress)
            shots += sum(counts.shots.tolist())
            reply = advance(estimation, counts)
        overlaps, errors = (x / reply.visibility for x in (reply.overlaps, reply.overlap_errors))
        return replace(reply, overlaps=overlaps, overlap_errors=errors)


def _describe_progress(
    experiment: Experiment, coming: Round, request: Request, step: float, purpose: Purpose
) -> tuple[Progress, float]:
    """Give the progress so far, and what the coming round adds to its fraction.

    A simulator's work is the steps up to the longest time, and a shorter one for each circuit.
    """
    last = experiment.estimates[-1] if experiment.estimates else None
    circuits, longest = len(experiment.counts.k), last.longest if last else 0.0
    total = TYPICAL_CIRCUITS + min(request.preferred_k, request.max_k) / (2 * step)
    before = circuits + longest / (2 * step)
    after = circuits + len(coming.k) + max(longest, np.abs(coming.k).max()) / (2 * step)
    before, after = (min(work / total, 0.98) for work in (before, after))
    start, share = (MAIN_WORK, 1 - MAIN_WORK) if purpose == "trial" else (0, MAIN_WORK)
    progress = Progress(
        stage=_STAGES[purpose],
        fraction=start + share * before,
        rounds=len(experiment.estimates),
        longest_time=longest,
        peaks=len(last.phases) if last else 0,
        error=float(last.errors.max()) if last and len(last.errors) else None,
    )
    return progress, share * (after - before)
