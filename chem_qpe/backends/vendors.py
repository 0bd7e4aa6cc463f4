"""What the vendors' services ask of a job, beyond what their Cirq devices check."""

import copy
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

from chem_qpe.errors import SamplerError

if TYPE_CHECKING:
    import cirq


class Limits(NamedTuple):
    """The most shots, gates and layers of gates that a service takes for one circuit."""

    shots: float = math.inf
    gates: float = math.inf
    depth: float = math.inf
    fewest_shots: int = 1


# By the package of the sampler. AQT's are those of its API's schema, IonQ's is the lowest among the
# clouds that offer it, and Google's are those of its validator.
_LIMITS = {
    "cirq_aqt": Limits(shots=2000, gates=2000),
    "cirq_ionq": Limits(shots=5000),
    "cirq_google": Limits(shots=5_000_000, depth=10_000),
}


def find_limits(sampler: object) -> Limits:
    """Give the known limits of a sampler's service."""
    return _LIMITS.get(name_vendor(sampler), getattr(sampler, "service_limits", Limits()))


def name_vendor(sampler: object) -> str:
    """Give the vendor's package that a sampler's class comes from, or nothing."""
    packages = (kind.__module__.partition(".")[0] for kind in type(sampler).__mro__)
    return next((package for package in packages if package in _LIMITS), "")


def find_target(sampler: Any) -> str | None:
    """Name the machine that a vendor's sampler sends to, where no attribute's name shows it."""
    if name_vendor(sampler) == "cirq_ionq":
        client = getattr(getattr(sampler, "_service", None), "_client", None)
        target = getattr(sampler, "_target", None) or getattr(client, "default_target", None)
    else:
        target = getattr(sampler, "resource", None)
    return target if isinstance(target, str) else None


def submit(
    sampler: "cirq.Sampler", circuits: "list[cirq.Circuit]", shots: list[int]
) -> Sequence[object]:
    """Run circuits, in the way that their service needs."""
    vendor = name_vendor(sampler)
    if vendor == "cirq_aqt":
        circuits = [_write_for_aqt(circuit) for circuit in circuits]
    if vendor == "cirq_ionq" and hasattr(sampler, "_service"):
        return _run_on_ionq(sampler, circuits, shots)
    return sampler.run_batch(circuits, repetitions=shots)


def _run_on_ionq(
    sampler: Any, circuits: "list[cirq.Circuit]", shots: list[int]
) -> Sequence[object]:
    """Cancel a job that is given up on, since its sampler would leave it in the queue."""

    class Watched:
        def create_job(self, *arguments: Any, **keywords: Any) -> Any:
            jobs.append(sampler._service.create_job(*arguments, **keywords))
            return jobs[-1]

    jobs: list[Any] = []
    watched = copy.copy(sampler)
    watched._service = Watched()
    try:
        return watched.run_batch(circuits, repetitions=shots)
    except BaseException as error:
        for job in jobs[-1:]:
            error.add_note(cancel(job, job.job_id()))
        raise


def cancel(job: Any, name: object) -> str:
    """Try to cancel a vendor's job, and say how that went."""
    with suppress(Exception):
        job.cancel()
        return f"chem_qpe cancelled the job {name}."
    return (
        f"chem_qpe could not cancel the job {name}. Cancel it before you go on, or it runs twice."
    )


def _write_for_aqt(circuit: "cirq.Circuit") -> "cirq.Circuit":
    """Suit AQT's sampler, which takes no measurement and reads only qubits that have a gate."""
    import cirq

    last = max(circuit.all_qubits())
    register = cirq.LineQubit.range(last.x + 1) if isinstance(last, cirq.LineQubit) else []
    gates = [part for gate in circuit[:-1].all_operations() for part in _fold_angles(gate)]
    if len(gates) + len(register) >= (most := _LIMITS["cirq_aqt"].gates):
        raise SamplerError(
            f"a circuit has {len(gates):,} gates, and AQT takes {most:,}. Use compile: whole, a "
            "coarser accuracy or a max_time."
        )
    return cirq.Circuit((cirq.Z**0).on_each(register), gates, strategy=cirq.InsertStrategy.NEW)


def _fold_angles(operation: "cirq.Operation") -> "Iterator[cirq.Operation]":
    """Bring R's angles into [0, 1] and RXX's into [0, ½], in units of π.

    AQT takes R's phase up to 2, but Cirq would hold one above 1 as a negative number.
    """
    import cirq

    gate, first = operation.gate, operation.qubits[0]
    if isinstance(gate, cirq.PhasedXPowGate):
        turn = math.remainder(float(gate.exponent), 2)
        phase = (float(gate.phase_exponent) + (turn < 0)) % 2
        folded = cirq.PhasedXPowGate(exponent=abs(turn), phase_exponent=phase - (phase > 1))
        flipped, parts = phase > 1, [folded.on(first)]
    elif isinstance(gate, cirq.XXPowGate):
        turn = math.remainder(float(gate.exponent), 1)
        if round(float(gate.exponent) - turn) % 2:
            yield from cirq.PhasedXPowGate(phase_exponent=0).on_each(operation.qubits)
        flipped, parts = turn < 0, [cirq.XXPowGate(exponent=abs(turn)).on(*operation.qubits)]
    else:
        flipped, parts = False, [operation]
    yield from [cirq.Z(first), *parts, cirq.Z(first)] if flipped else parts
