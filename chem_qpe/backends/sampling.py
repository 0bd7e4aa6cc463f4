"""Circuits and shots in, counts out: through any `cirq.Sampler`, whatever shape its reply has."""

from collections.abc import Callable, Iterator, Sequence

import cirq
import numpy as np
from numpy.typing import NDArray

from chem_qpe.backends.base import BinomialSampler, CountedResult, JobSampler, ProgramSampler
from chem_qpe.backends.simulators import CallLimits
from chem_qpe.backends.vendors import submit
from chem_qpe.circuits.hadamard_test import CONTROL_KEY, HadamardTest
from chem_qpe.errors import CountsPending, InputError, SamplerError

# Missing shots are asked for at least this many at a time. IonQ's counts are rounded from
# probabilities, so a request for one or two may bring none.
TOP_UP_SHOTS = 32
# The most characters of a sampler's own message that are repeated. Some hold the whole circuit.
_MAX_CAUSE = 300
_NO_LIMITS = CallLimits()

# The indices of the circuits in one call of the sampler, and the shots that each gets in it.
Call = tuple[list[int], list[int]]


def split_into_calls(
    order: NDArray[np.intp], shots: NDArray[np.int64], limits: CallLimits
) -> list[Call]:
    """Divide circuits, in this order, among the calls of a sampler."""
    if (total := sum(shots.tolist())) > limits.shots_per_round:
        raise InputError(
            f"one round needs {total:.2g} shots, and a sampler that returns each of them is given "
            f"at most {limits.shots_per_round:.0g}. Raise min_overlap, use the likelihood "
            "estimator, or use a built-in backend."
        )
    calls: list[Call] = []
    room = 0
    for index, left in zip(order.tolist(), shots.tolist(), strict=True):
        while left:
            rows, asked = calls[-1] if calls else ([], [])
            if (
                not room
                or len(rows) == limits.circuits
                or (limits.equal_shots and not asked[-1] == left <= room)
            ):
                calls.append(([], []))
                room = int(min(limits.shots, total))
            taken = min(left, room)
            calls[-1][0].append(index)
            calls[-1][1].append(taken)
            left, room = left - taken, room - taken
    return calls


def take_shots(
    sampler: cirq.Sampler,
    circuits: list[cirq.Circuit],
    shots: list[int],
    rng: np.random.Generator,
    limits: CallLimits = _NO_LIMITS,
    sent: Callable[[str], None] = lambda _: None,
) -> Iterator[tuple[int, int, int]]:
    """Run each circuit until it has its shots. Yield the index, shots and zeros of every reply.

    All sound replies come before any failure, so that it loses none. A reply with too few shots is
    topped up, and of too many a random part is kept. `sent` gets the id of each job of a vendor.
    """
    least, most = limits.per_circuit
    left, rows, first = list(shots), list(range(len(shots))), True
    asked = [max(count, least) for count in shots]
    while rows:
        before, failure = sum(left), None
        replies = _call(sampler, [circuits[row] for row in rows], asked, sent)
        for row, reply in zip(rows, replies, strict=True):
            try:
                got, zeros = _read_reply(reply, circuits[row])
            except SamplerError as error:
                failure = error
                continue
            got, zeros = keep_shots(got, zeros, left[row], rng)
            left[row] -= got
            yield row, got, zeros
        if failure:
            raise failure
        if not first and sum(left) == before:
            raise SamplerError(f"the sampler was asked for {sum(asked)} shots, and returned none.")
        rows, first = [row for row in rows if left[row]], False
        asked = [max(left[row], least, int(min(TOP_UP_SHOTS, most))) for row in rows]
        asked = [max(asked) for _ in asked] if limits.equal_shots else asked


def keep_shots(shots: int, zeros: int, most: int, rng: np.random.Generator) -> tuple[int, int]:
    """Give the shots and the zeros of a random part, of at most so many shots."""
    if shots <= most:
        return shots, zeros
    return most, int(rng.hypergeometric(zeros, shots - zeros, most))


def circuit_for(sampler: cirq.Sampler, test: HadamardTest, k: float, angle: float) -> cirq.Circuit:
    """Give a circuit in the form that the sampler takes.

    Devices and their noise models do not look inside a repeated cycle.
    """
    if isinstance(sampler, ProgramSampler):
        return test.program(k, angle).compact()
    if test.compiled and not isinstance(sampler, BinomialSampler):
        return test.program(k, angle).unrolled()
    return test.circuit(k, angle)


def _call(
    sampler: cirq.Sampler,
    circuits: list[cirq.Circuit],
    shots: list[int],
    sent: Callable[[str], None],
) -> Sequence[object]:
    """Call the sampler once. What it raises keeps its type, so that a caller can catch it."""
    name = type(sampler).__name__
    try:
        if isinstance(sampler, JobSampler):
            counted = sampler.run_job(circuits, max(shots), sent)
            return [CountedResult(cirq.ParamResolver(), zeros, got, 0) for got, zeros in counted]
        replies = submit(sampler, circuits, shots)
    except (InputError, CountsPending):
        raise
    except Exception as error:
        message = f"the sampler {name} failed: {type(error).__name__}: {str(error)[:_MAX_CAUSE]}"
        advice = "If it cannot take the circuit's gates or qubits, pass its cirq.Device as device."
        if type(error) is ValueError:
            raise SamplerError(f"{message}. {advice}") from error
        error.add_note(f"chem_qpe: {message}. {advice}")
        raise
    if not isinstance(replies, Sequence) or len(replies) != len(circuits):
        raise SamplerError(f"the sampler {name} did not give one reply for each circuit.")
    return replies


def _read_reply(reply: object, circuit: cirq.Circuit) -> tuple[int, int]:
    """Count the shots in the reply to one circuit, and those in which the control read 0."""
    result = reply[0] if isinstance(reply, list | tuple) and len(reply) == 1 else reply
    if isinstance(result, CountedResult):
        return result.repetitions, result.zeros
    if not isinstance(result, cirq.Result):
        kinds = f"a {type(reply).__name__}"
        if isinstance(reply, list | tuple):
            kinds = f"[{', '.join(type(entry).__name__ for entry in reply[:5])}]"
        raise SamplerError(
            f"the sampler answered a circuit with {kinds}, where a list of one Result is needed."
        )
    (control,) = circuit[-1].qubits
    bits = _find_bits(result, control)
    if bits.size and bits.ndim > 1:
        bits = bits.reshape(len(bits), -1)
        bits = bits[:, _find_column(bits.shape[1], control, sorted(circuit.all_qubits()))]
    if (bits.ndim != 1 and bits.size) or not np.isin(bits, (0, 1)).all():
        raise SamplerError("the sampler's readings are not a 0 or a 1 for each shot.")
    return bits.size, bits.size - int(np.count_nonzero(bits))


def _find_bits(result: cirq.Result, control: cirq.Qid) -> np.ndarray:
    """Take the readings under our key, or the control's name, or the only key that there is."""
    try:
        readings = result.measurements
    except ValueError as error:
        raise SamplerError(f"the sampler's reply cannot be read: {error}.") from error
    for key in (CONTROL_KEY, str(control), *(readings if len(readings) == 1 else ())):
        if key in readings:
            return np.asarray(readings[key])
    raise SamplerError(
        f"the sampler's reply has the keys {sorted(readings)}, and none is known to hold the "
        f"control {control}. Return its readings under {CONTROL_KEY!r}."
    )


def _find_column(width: int, control: cirq.Qid, qubits: list[cirq.Qid]) -> int:
    """Find the control among the circuit's qubits, or in a whole register, in Cirq's order."""
    if width in (1, len(qubits)):
        return qubits.index(control) if width > 1 else 0
    if isinstance(control, cirq.LineQubit) and qubits[-1] < cirq.LineQubit(width):
        return control.x
    raise SamplerError(
        f"the sampler returned {width} bits in a shot of {len(qubits)} qubits, so the control "
        f"cannot be told. Return its readings alone, under {CONTROL_KEY!r}."
    )
