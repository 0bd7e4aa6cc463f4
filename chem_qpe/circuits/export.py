"""Circuits that work without this package, as Cirq objects and as files."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import cirq

from chem_qpe.circuits.gates import ROTATIONS, GateCounts
from chem_qpe.circuits.hadamard_test import CONTROL_KEY, HadamardTest, read_contents
from chem_qpe.errors import InputError

# CNOTs and rotations that make a file of about 100 MB, in each format.
MAX_GATES = {".qasm": 4_000_000, ".json": 400_000}
# Up to this many two-qubit gates, beyond the gate budget of today's devices, a circuit is written
# out in full. Cirq's router and noise models do not look inside a repeated cycle.
UNROLLED_GATES = 1000


def write_object(
    test: HadamardTest, k: float, angle: float, is_valid: Callable[[cirq.Circuit], bool]
) -> cirq.Circuit:
    """Give one circuit in Cirq's own gates. A long one repeats its cycle, if that `is_valid`."""
    program, counts = test.program(k, angle), test.gates(k)
    long = max(counts.two_qubit, counts.one_qubit // 4) > UNROLLED_GATES and program.repeats > 1
    if long and is_valid(replace(program, repeats=2).compact()):
        return program.compact()
    _check_size(counts, MAX_GATES[".json"], "a circuit without a repeated cycle")
    return program.unrolled()


def write_circuit(test: HadamardTest, k: float, angle: float, path: str | Path) -> None:
    """Write one circuit in elementary gates, as OpenQASM 2 (.qasm) or Cirq's JSON (.json)."""
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in MAX_GATES:
        raise InputError(f"{path}: name the file .qasm for OpenQASM 2, or .json for Cirq.")
    _check_size(test.gates(k), MAX_GATES[".json" if test.compiled else suffix], f"a {suffix} file")
    if suffix == ".json":
        text = cirq.to_json(test.program(k, angle).unrolled(), indent=None, separators=(",", ":"))
    else:
        circuit = test.program(k, angle).unrolled() if test.compiled else test.circuit(k, angle)
        comment = f"P(0) = (1 + Re(exp(-i angle) <ref|exp(+iHk)|ref>)) / 2, {k = }, {angle = }"
        text = to_qasm(circuit, comment, control_first=False)
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}.") from error


def _check_size(counts: GateCounts, most: int, holder: str) -> None:
    if counts.two_qubit + counts.rotations > most:
        raise InputError(
            f"the circuit has {counts.two_qubit:,} two-qubit gates and {counts.rotations:,} "
            f"rotations, and {holder} takes {most:,} in all. "
            "Use a shorter time, a longer Trotter step or a smaller active_space."
        )


def to_qasm(circuit: cirq.AbstractCircuit, comment: str = "", *, control_first: bool = True) -> str:
    """Write a Hadamard test as OpenQASM 2, in gates of the standard qelib1.inc.

    With the control as qubit 0, its bit is the same to a service that reads all qubits.
    """
    (control,), qubits = circuit[-1].qubits, sorted(circuit.all_qubits())
    if control_first:
        qubits.sort(key=lambda qubit: qubit != control)
    names = {qubit: f"q[{index}]" for index, qubit in enumerate(qubits)}
    lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', *([f"// {comment}"] if comment else [])]
    lines += [f"qreg q[{len(qubits)}];", f"creg {CONTROL_KEY}[1];"]
    if contents := read_contents(circuit):
        _check_size(contents.counts(), MAX_GATES[".qasm"], "a .qasm file")
        line = [names[qubit] for qubit in sorted(qubits)]
        for name, indices, angle in contents.list_gates():
            argument = f"({angle:.16e})" if name in ROTATIONS else ""
            lines.append(f"{name}{argument} {','.join(line[index] for index in indices)};")
    else:
        for operation in circuit[:-1].all_operations():
            lines += _spell(operation, names)
    return "\n".join([*lines, f"measure {names[control]} -> {CONTROL_KEY}[0];\n"])


def _spell(operation: cirq.Operation, names: dict[cirq.Qid, str]) -> Iterator[str]:
    """Write a device's gate as u3, cx and cz."""
    qubits, matrix = operation.qubits, cirq.unitary(operation)
    if len(qubits) == 1:
        before, middle, after = cirq.deconstruct_single_qubit_matrix_into_angles(matrix)
        yield f"u3({middle:.16e},{after:.16e},{before:.16e}) {names[qubits[0]]};"
    elif operation.gate in (cirq.CNOT, cirq.CZ):
        name = "cz" if operation.gate == cirq.CZ else "cx"
        yield f"{name} {names[qubits[0]]},{names[qubits[1]]};"
    else:
        for part in cirq.two_qubit_matrix_to_cz_operations(qubits[0], qubits[1], matrix, False):
            yield from _spell(part, names)
