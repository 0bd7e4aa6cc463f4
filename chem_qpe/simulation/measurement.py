"""Experiments to counts, through any `cirq.Sampler`."""

from collections.abc import Callable, Iterator

import cirq
import numpy as np
from numpy.typing import ArrayLike, NDArray

from chem_qpe.circuits.hadamard_test import CONTROL_KEY, HadamardTest
from chem_qpe.errors import InputError
from chem_qpe.simulation.binomial import BinomialSampler, CountedResult

# Other samplers return every shot. This many in one call stay within some hundreds of megabytes.
SHOTS_PER_CALL = 2_000_000
# And this many for one batch take Cirq's own simulator about an hour.
MAX_LISTED_SHOTS = 10**9

# Experiments, by index, each with the shots that it gets in one call of the sampler.
Call = list[tuple[int, int]]


def count_zeros(
    sampler: cirq.Sampler,
    test: HadamardTest,
    k: ArrayLike,
    angle: ArrayLike,
    shots: ArrayLike,
    *,
    progress: Callable[[float], None] | None = None,
) -> NDArray[np.int64]:
    """Run the circuit of each (k, angle), and count how often its control reads 0.

    Args:
        sampler: Gets the circuits through `run_batch`, in order of rising |k|.
        test: Builds the circuits.
        k: The evolution time of each experiment.
        angle: The angle at which each is read.
        shots: How often each is repeated.
        progress: Called now and then with the fraction of the experiments that is done.
    """
    times, angles = np.asarray(k, dtype=float), np.asarray(angle, dtype=float)
    repeats = np.asarray(shots, dtype=np.int64).tolist()
    wanted = [(i, repeats[i]) for i in np.argsort(np.abs(times), kind="stable") if repeats[i]]
    if isinstance(sampler, BinomialSampler):
        calls = [[experiment] for experiment in wanted]
    else:
        calls = list(_split_shots(wanted))

    zeros = np.zeros(len(times), dtype=np.int64)
    for done, call in enumerate(calls, start=1):
        circuits = [test.circuit(times[i], angles[i]) for i, _ in call]
        results = sampler.run_batch(circuits, repetitions=[count for _, count in call])
        for (i, count), (result,) in zip(call, results, strict=True):
            zeros[i] += _read_zeros(result, count)
        if progress is not None:
            progress(done / len(calls))
    return zeros


def _split_shots(wanted: Call) -> Iterator[Call]:
    """Pack the experiments into as few calls as `SHOTS_PER_CALL` allows."""
    total = sum(shots for _, shots in wanted)
    if total > MAX_LISTED_SHOTS:
        raise InputError(
            f"one batch needs {total:.2g} shots, and a sampler that returns each of them is given "
            f"at most {MAX_LISTED_SHOTS:.0g}. Raise min_overlap, use the likelihood estimator, "
            "or use a built-in backend."
        )
    call: Call = []
    room = SHOTS_PER_CALL
    for index, left in wanted:
        while left:
            taken = min(left, room)
            call.append((index, taken))
            left, room = left - taken, room - taken
            if not room:
                yield call
                call, room = [], SHOTS_PER_CALL
    if call:
        yield call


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
