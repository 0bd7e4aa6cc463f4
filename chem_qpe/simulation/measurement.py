"""Circuits to counts, through any `cirq.Sampler`."""

from collections.abc import Iterable

import cirq
import numpy as np
from numpy.typing import NDArray

from chem_qpe.circuits.hadamard_test import CONTROL_KEY, HadamardTest
from chem_qpe.errors import InputError
from chem_qpe.simulation.binomial import BinomialSampler, CountedResult

# Our own samplers get this many circuits in a call, so that recording a call costs little.
CIRCUITS_PER_CALL = 32
# Other samplers return every shot. This many in one call stay within some hundreds of megabytes.
SHOTS_PER_CALL = 2_000_000
# And this many for one round take Cirq's own simulator about an hour.
MAX_LISTED_SHOTS = 10**9
# A sampler that has none of these of its own runs one circuit after another.
_BATCH_METHODS = ("run_batch", "run_batch_async", "run_sweep_async")

# The indices of the circuits in one call of the sampler, and the shots that each gets in it.
Call = tuple[list[int], list[int]]


def split_into_calls(
    sampler: cirq.Sampler, k: NDArray[np.float64], shots: NDArray[np.int64]
) -> list[Call]:
    """Divide a round's circuits, by rising |k|, among the calls of a sampler.

    A call that fails loses its shots, so circuits share one only where the sampler gains by it.
    """
    if isinstance(sampler, BinomialSampler):
        most_circuits, most_shots = CIRCUITS_PER_CALL, sum(shots.tolist())
    elif (total := sum(shots.tolist())) > MAX_LISTED_SHOTS:
        raise InputError(
            f"one batch needs {total:.2g} shots, and a sampler that returns each of them is given "
            f"at most {MAX_LISTED_SHOTS:.0g}. Raise min_overlap, use the likelihood estimator, "
            "or use a built-in backend."
        )
    else:
        homes = {getattr(sampler, method).__module__ for method in _BATCH_METHODS}
        batches = homes != {cirq.Sampler.__module__}
        most_circuits, most_shots = len(k) if batches else 1, SHOTS_PER_CALL
    calls: list[Call] = []
    room = 0
    for index in np.argsort(np.abs(k), kind="stable").tolist():
        left = int(shots[index])
        while left:
            if not room or len(calls[-1][0]) == most_circuits:
                calls.append(([], []))
                room = most_shots
            taken = min(left, room)
            calls[-1][0].append(index)
            calls[-1][1].append(taken)
            left, room = left - taken, room - taken
    return calls


def count_zeros(
    sampler: cirq.Sampler,
    test: HadamardTest,
    k: Iterable[float],
    angle: Iterable[float],
    shots: list[int],
) -> list[int]:
    """Run the circuit of each (k, angle) in one call, and count how often its control reads 0."""
    circuits = [test.circuit(*pair) for pair in zip(k, angle, strict=True)]
    results = sampler.run_batch(circuits, repetitions=shots)
    return [_read_zeros(result, count) for (result,), count in zip(results, shots, strict=True)]


def _read_zeros(result: cirq.Result, shots: int) -> int:
    if isinstance(result, CountedResult):
        return result.zeros
    bits = result.measurements.get(CONTROL_KEY, np.empty(0))
    if bits.size != shots:
        raise InputError(
            f"the sampler was asked for {shots} shots, and returned {bits.size} readings "
            f"under the key {CONTROL_KEY!r}."
        )
    return shots - int(np.count_nonzero(bits))
