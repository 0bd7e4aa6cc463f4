"""Read the times and angles back from circuit files whose round is not stored.

A release that wrote no file of rounds left only those. Trotter steps that were compiled
for a device cannot be read. They count if the estimator asks for them again, under the same names.
"""

import cmath
import hashlib
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import cirq
import numpy as np
from cirq.circuits.qasm_output import QasmUGate

from chem_qpe.circuits.export import to_qasm
from chem_qpe.circuits.formulas.product_formula import ProductFormula
from chem_qpe.circuits.gates import Amplitudes
from chem_qpe.circuits.hadamard_test import Evolution
from chem_qpe.estimation.types import Floats
from chem_qpe.qpe.circuit_family import CircuitFamily
from chem_qpe.qpe.counts import CountsLog, Purpose
from chem_qpe.qpe.run import Run, Task
from chem_qpe.storage.counts_file import StoredKey
from chem_qpe.storage.round_file import CircuitFile, WaitingBatch

_NUMBER = re.compile(r"-?\d\.\d+e[-+]\d+")
_GATE = re.compile(r"^(u3|cx|cz)(?:\((.*)\))? (.*);$", re.MULTILINE)
_HADAMARD = np.array([[1, 1], [1, -1]]) / 2**0.5
# A file is of a circuit if their angles, or the entries of their matrices, differ by less.
_SAME = 1e-5
# The shots and the times that are searched for. The second serves an accuracy of 0.2 mHa.
_MAX_SHOTS, _MAX_TIME = 10**6, 2e4


# The product of the gates on a qubit, by that qubit and the number of its couplings before them.
_Slots = dict[tuple[int, int], Amplitudes]


class _Reading(NamedTuple):
    step: float
    k: float
    angle: float


def round_angles(qasm: str) -> str:
    """Drop the digits that another machine may change."""
    return _NUMBER.sub(lambda number: f"{round(float(number[0]), 4) + 0}", qasm)


def digest(rounded: str, shots: int) -> str:
    """Give the last part of a circuit file's name."""
    return hashlib.sha256(f"{shots} {rounded}".encode()).hexdigest()[:6]


def recover_round(
    unlisted: dict[Path, int | None], tasks: Sequence[Task], log: CountsLog
) -> list[WaitingBatch]:
    """Take the files that are circuits of these tasks out of `unlisted`, and give their batches."""
    runs = (run for task in tasks if unlisted for run in _list_runs(task, log))
    return list(filter(None, (_recover_batch(unlisted, run, log) for run in runs)))


def _list_runs(task: Task, log: CountsLog) -> Iterator[Run]:
    """Yield the task's run, and those in the other formulas that it may have had."""
    yield task.prepare(log)
    settings = task.settings
    if settings.trotter.formula == "auto" and settings.taper is None and not task.target.compiles:
        for formula, taper in ("pauli", True), ("pauli", False), ("factorized", None):
            trotter = settings.trotter.model_copy(update={"formula": formula})
            other = settings.model_copy(update={"trotter": trotter, "taper": taper})
            if formula == "pauli" or settings.may_factorize:
                yield replace(task, settings=other).prepare(log)


def _recover_batch(
    unlisted: dict[Path, int | None], run: Run, log: CountsLog
) -> WaitingBatch | None:
    """Gather one run's files, from the last, whose time is longest and shows the step best."""
    earlier, step = log.select(run.keys), run.step
    circuits: list[CircuitFile] = []
    read = _read_whole if run.task.target.whole else _read_steps
    for path in sorted(unlisted, reverse=True):
        text = path.read_text(encoding="utf-8", errors="replace")
        found = read(text, run.family, [step, *(batch.step for batch in earlier)])
        if circuits and not (
            found and found.step == step and path.stem[:6] == circuits[0].name[:6]
        ):
            break
        # At time zero, other molecules may have the same circuit.
        if found and (found.k or circuits) and (shots := unlisted[path] or _find_shots(path, text)):
            circuits.insert(0, CircuitFile(path.stem, found.k, found.angle, shots, shots))
            step = found.step
            del unlisted[path]
    coarse = any(batch.purpose == "main" and batch.step < step for batch in earlier)
    purpose: Purpose = "trial" if coarse else "main"
    if (
        len({round(each.angle, 3) for each in circuits if not each.k}) == 2
    ):  # Others calibrate at 4.
        purpose, earlier = "probe", log.select(run.keys, probes=True)
    number = 1 + max((batch.round for batch in earlier if batch.step == step), default=-1)
    label = StoredKey.of(run.keys[0]), purpose, step, number, run.family.qubits + 1
    return WaitingBatch(*label, circuits) if circuits else None


def _find_shots(path: Path, text: str) -> int | None:
    rounded = round_angles(text)
    return next((n for n in range(1, _MAX_SHOTS) if path.stem.endswith(digest(rounded, n))), None)


def _read_steps(text: str, family: CircuitFamily, steps: list[float]) -> _Reading | None:
    """Read a circuit of Trotter steps: two angles give the lengths of its first and last cycle.

    The step is the first of `steps` that fits, if any does.
    """
    unit, angles = family.formula, _list_angles(text)
    if family.hardware or not len(angles):
        return None
    times = np.array([0.25, 0.5]) * unit.time_per_cycle
    shorter, half = (_list_angles(to_qasm(family.test(1.0).circuit(k, 0))) for k in times)
    step, k = steps[0], 0.0
    if len(angles) >= len(half):
        varying = np.flatnonzero(shorter != half)[:-1]  # The last is the phase of the constant.
        first, last = (angles[i] / half[i] / 2 for i in (varying[0], varying[-1] - len(half)))
        if whole := (len(angles) - len(half)) // unit.counts.rotations:
            step = next((known for known in steps if math.isclose(known, first)), float(first))
        k = float(whole * step + last) * unit.time_per_cycle
    if not (step > 0 and 0 <= k <= 2 * len(angles) * step * unit.time_per_cycle):
        return None
    own = to_qasm(family.test(step).circuit(k, angle := -float(angles[-1])))
    same = _NUMBER.sub("", own).split() == _NUMBER.sub("", text).split()
    if not (same and np.abs(np.sin((_list_angles(own) - angles) / 2)).max() < _SAME):
        return None
    return _Reading(step, k, angle)


def _list_angles(qasm: str) -> Floats:
    return np.array(_NUMBER.findall(qasm), dtype=float)


def _read_whole(text: str, family: CircuitFamily, steps: list[float]) -> _Reading | None:
    """Read a whole circuit: its angle from one gate, and then k from the phases of its matrix."""
    test, size = family.test(steps[0]), 1 << family.qubits

    def write(k: float, angle: float) -> tuple[Amplitudes, _Slots]:
        return _multiply(to_qasm(test.program(k, angle).unrolled()), family.qubits + 1)

    if f"qreg q[{family.qubits + 1}];" not in text:
        return None
    (matrix, slots), basis = _multiply(text, family.qubits + 1), np.kron(_HADAMARD, np.eye(size))
    for start in (0.0, 1.0):  # The circuit at time zero may have fewer gates.
        (own, plain), (_, turned) = write(start, 0), write(start, 1)
        slot = min(turned, key=lambda slot: abs(np.vdot(turned[slot], plain[slot])))
        values, axes = np.linalg.eig(turned[slot] @ plain[slot].conj().T)
        turn = (axes.conj().T @ slots[slot] @ plain[slot].conj().T @ axes).diagonal()
        angle = cmath.phase(turn[0] * turn[1].conj()) / cmath.phase(values[0] / values[1])
        rest = basis @ matrix @ own.conj().T @ basis
        evolution = cmath.exp(1j * angle) * rest[:size, :size].conj().T @ rest[size:, size:]
        if (k := start and _find_time(test.formula, evolution, start)) is not None and (
            abs(np.vdot(write(k, angle)[0], matrix)) > (1 - _SAME**2) * len(matrix)
        ):
            return _Reading(steps[0], k, angle % math.tau)
    return None


def _find_time(formula: ProductFormula, evolution: Amplitudes, start: float) -> float | None:
    """Give the k at which e^{iH(k − start)} has the eigenvalues of `evolution`.

    Where several fit, as with a single energy, it is the first of whole cycles or of under four.
    """
    brief, constant = Evolution(formula, formula.time_per_cycle), formula.hamiltonian.identity
    gates = brief.apply(np.eye(2 * len(evolution), dtype=complex))
    turns = np.linalg.eigvals(gates[::2, ::2].conj().T @ gates[1::2, 1::2])
    energies = constant + np.angle(turns * np.exp(-1j * constant * brief.k)) / brief.k
    fastest = max(energies, key=abs)
    laps = np.arange(-abs(fastest) - 1, _MAX_TIME * abs(fastest) / math.tau).round()
    phases = np.angle(np.linalg.eigvals(evolution))[:, None]
    spans = (phases / fastest + math.tau / abs(fastest) * laps).ravel()
    misfit = np.abs(sum(np.exp(1j * energy * spans) for energy in energies) - evolution.trace())
    times = start + spans[misfit < max(2 * misfit.min(), _SAME / 100)]
    times, cycles = times[times > 0], times[times > 0] / formula.time_per_cycle
    if len(times) and np.ptp(times) > _SAME:
        times = times[(cycles < 4) | (np.abs(cycles - cycles.round()) < _SAME**2 * cycles)]
    return float(times.min()) if len(times) else None


def _multiply(qasm: str, width: int) -> tuple[Amplitudes, _Slots]:
    """Give a compiled circuit's matrix, and those of its one-qubit gates."""
    qubits, operations, couplings = cirq.LineQubit.range(width), [], np.zeros(width, int)
    slots: _Slots = defaultdict(lambda: np.eye(2, dtype=complex))
    for name, angles, arguments in _GATE.findall(qasm):
        places = [int(place) for place in re.findall(r"\d+", arguments)]
        gate: cirq.Gate = cirq.CNOT if name == "cx" else cirq.CZ
        if name == "u3":
            gate = QasmUGate(*(float(angle) / math.pi for angle in angles.split(",")))
            slot = places[0], couplings.item(places[0])
            slots[slot] = cirq.unitary(gate) @ slots[slot]
        couplings[places] += name != "u3"
        operations.append(gate.on(*(qubits[place] for place in places)))
    return cirq.Circuit(operations).unitary(qubits), slots
