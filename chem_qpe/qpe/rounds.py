"""Rounds of times and angles, labelled with the circuits and the Trotter step that they are of."""

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np

from chem_qpe.estimation.experiment import Estimation, Experiment, Outcome, Round, advance
from chem_qpe.estimation.types import Counts
from chem_qpe.qpe.circuit_family import CircuitFamily
from chem_qpe.qpe.counts import CircuitKey, CountsLog, Purpose, count_shots, join_rounds
from chem_qpe.qpe.progress import Progress

# A typical run's circuits, and the main run's share of its time. They only pace the progress bar.
TYPICAL_CIRCUITS = 200
MAIN_WORK = 0.7
_STAGES = {"main": "energies", "trial": "Trotter error", "probe": "oscillator strengths"}


@dataclass(frozen=True)
class RoundRequest:
    """A round of circuits, with all that is needed to build, seed and record them.

    Attributes:
        earlier_shots: The shots that these circuits have had at this step.
        progress: How far the run has come before this round.
        gain: What the round adds to that fraction.
    """

    family: CircuitFamily
    key: CircuitKey
    step: float
    purpose: Purpose
    round: Round
    earlier_shots: int
    progress: Progress
    gain: float


class Rounds:
    """Labels the rounds of one family of circuits, and answers from the log where it can.

    Attributes:
        used: The step and the number of each round that has served so far.
        out_of_shots: Whether the job's budget has cut a round short.
    """

    def __init__(self, family: CircuitFamily, keys: list[CircuitKey], log: CountsLog) -> None:
        self._family, self._keys, self._log = family, keys, log
        self.used: set[tuple[float, int]] = set()
        self.out_of_shots = False

    def relay(
        self,
        start: Callable[[Experiment], Estimation[Outcome]],
        step: float,
        purpose: Purpose,
        last_time: float,
    ) -> Generator[RoundRequest, Counts, Outcome]:
        """Take an estimation at one step to its end. Its likely `last_time` paces the progress."""
        batches = self._log.select(self._keys, probes=purpose == "probe")
        earlier = [batch for batch in batches if batch.step == step]
        experiment, shots = Experiment(join_rounds(earlier)), count_shots(earlier)
        reply = advance(estimation := start(experiment))
        while isinstance(reply, Round):
            progress = _describe_progress(experiment, reply, last_time, step, purpose)
            label = self._family, self._keys[0], step, purpose
            counts = yield RoundRequest(*label, reply, shots, *progress)
            shots += sum(counts.shots.tolist())
            reply = advance(estimation, counts)
        self.used |= {(step, number) for number in experiment.rounds}
        self.out_of_shots |= experiment.out_of_shots
        return reply


def _describe_progress(
    experiment: Experiment, coming: Round, last_time: float, step: float, purpose: Purpose
) -> tuple[Progress, float]:
    """Give the progress so far, and what the coming round adds to its fraction.

    A simulator's work is the steps up to the longest time, and a shorter one for each circuit.
    """
    last = experiment.estimates[-1] if experiment.estimates else None
    circuits, longest = len(experiment.counts.k), last.longest if last else 0.0
    total = TYPICAL_CIRCUITS + last_time / (2 * step)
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
