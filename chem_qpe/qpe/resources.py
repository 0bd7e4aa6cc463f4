"""What a run has cost, and what one would cost, from a dry run on a model spectrum."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from chem_qpe.backends.base import SignalSampler
from chem_qpe.circuits.gates import GateCounts
from chem_qpe.circuits.hadamard_test import Contents
from chem_qpe.qpe.counts import Batch, CountsLog
from chem_qpe.qpe.diagnostics import describe_limits
from chem_qpe.qpe.planning.step_size import list_taken
from chem_qpe.qpe.reference_run import ReferenceRun
from chem_qpe.qpe.spectrum import ReferenceSpectrum
from chem_qpe.results import Cost, Resources, add_costs

# The share of the accuracy that the synthesis of rotations may take. The run makes room for it with
# that many more shots or cycles. Halving it adds only three T gates to a rotation.
SYNTHESIS_SHARE = 0.02
# A z-rotation takes about this × log₂(1 / its error) T gates, without ancillas (Ross and Selinger,
# arXiv:1403.2975).
T_GATES_PER_BIT = 3
# The best two-qubit gates of today fail about once in this many.
DEEP_GATES = 1000


class ModelSampler(SignalSampler):
    """Shows a peak at the reference's energy and one of min_overlap, which is what sets the cost.

    A real spectrum with close or crowded peaks costs a few times more.
    """

    def __init__(self, run: ReferenceRun) -> None:
        min_overlap, mean = run.settings.min_overlap, run.couplings.mean
        super().__init__(**({} if run.target.compiles else run.target.noise.model_dump()))
        weak = min_overlap if min_overlap <= 0.5 else 0.0
        self._energies = np.array([mean, (mean + run.window[1]) / 2])
        self._overlaps = np.array([1 - weak, weak])

    def _signal(self, contents: Contents) -> complex:
        return np.exp(1j * contents.k * self._energies) @ self._overlaps


def prepare_dry_run(run: ReferenceRun) -> ReferenceRun:
    """Leave out a device's noise or a noise model, since a model spectrum has no gates for them."""
    on_gates = run.target.compiles or run.target.noise_model is not None
    return replace(run, ideal=True) if on_gates and run.noise else run


def count_cost(run: ReferenceRun, batches: Sequence[Batch], main_step: float) -> Cost:
    """Add up the circuits of these batches."""
    circuits = [
        (abs(k), shots, run.test(batch.step).gates(k), batch.step)
        for batch in batches
        for k, shots in zip(batch.counts.k.tolist(), batch.counts.shots.tolist(), strict=True)
    ]
    if not circuits:
        return Cost()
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
        rounds=len({(batch.step, batch.round) for batch in batches}),
    )


def warn_of_depth(run: ReferenceRun, cost: Cost) -> Iterator[str]:
    """Warn of circuits that no device of today can run, where its own noise is unknown."""
    unknown = run.target.is_hardware and run.noise is None and not run.ideal
    if unknown and (gates := cost.largest_two_qubit_gates) > DEEP_GATES:
        yield (
            f"The largest circuit has {gates:,} two-qubit gates, so it needs an error below "
            f"{1 / gates:.0e} in each, and today's devices have about {1 / DEEP_GATES:.0e}. "
            "Nothing is known of this one's noise, and its counts are likely to be noise alone. A "
            "small molecule can use compile: whole."
        )


def summarize_resources(
    name: str, runs: list[ReferenceRun], spectra: list[ReferenceSpectrum], log: CountsLog
) -> Resources:
    """Give the exact size of the first run's step, and the cost that the dry runs had."""
    cost = add_costs(spectrum.cost for spectrum in spectra)
    longest = [
        (taken.longest_time, run.test(taken.step).gates(taken.longest_time).rotations)
        for run in runs
        for taken in list_taken(run.select_counts(log))
        if taken.longest_time
    ]
    # Errors ε in n rotations for each unit of time move an energy by at most nε.
    pace = max((rotations / time for time, rotations in longest), default=1)
    error = SYNTHESIS_SHARE * runs[0].settings.accuracy / pace
    per_rotation = math.ceil(T_GATES_PER_BIT * math.log2(1 / error))
    notes = [
        *describe_limits(runs[0]),
        *warn_of_depth(runs[0], cost),
        *(f"A run would be refused: {why}" for run in runs if (why := run.find_overload())),
        *(f"The dry run did not converge. {s.failure}" for s in spectra if s.failure),
    ]
    if runs[0].ideal:
        notes.append("The expected cost leaves out the noise of the device or of noise_model.")
    return Resources(
        name=name,
        circuit=spectra[0].circuit,
        expected_cost=cost,
        t_gates=round(per_rotation * cost.rotations / (1 - SYNTHESIS_SHARE)),
        largest_t_gates=per_rotation * max((rotations for _, rotations in longest), default=0),
        t_gates_per_rotation=per_rotation,
        synthesis_error=error,
        two_qubit_error_rate=runs[0].allowed_errors / max(cost.largest_two_qubit_gates, 1),
        warnings=tuple(dict.fromkeys(notes)),
    )
