"""Circuits that work without this package, as Cirq objects and as files."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import cirq

from chem_qpe.circuits.gates import ROTATIONS, GateCounts
from chem_qpe.circuits.hadamard_test import CONTROL_KEY, HadamardTest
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
    elif test.compiled:
        text = test.program(k, angle).unrolled().to_qasm(precision=16)
    else:
        text = "".join(_qasm_lines(test, k, angle))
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


def _qasm_lines(test: HadamardTest, k: float, angle: float) -> Iterator[str]:
    control = len(test.qubits) - 1
    yield 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
    yield f"// P(0) = (1 + Re(exp(-i angle) <ref|exp(+iHk)|ref>)) / 2, k = {k}, angle = {angle}\n"
    yield f"qreg q[{control + 1}];\ncreg {CONTROL_KEY}[1];\n"
    for gate in test.elementary_gates(k, angle):
        argument = f"({gate.angle:.16e})" if gate.name in ROTATIONS else ""
        yield f"{gate.name}{argument} {','.join(f'q[{qubit}]' for qubit in gate.qubits)};\n"
    yield f"measure q[{control}] -> {CONTROL_KEY}[0];\n"
