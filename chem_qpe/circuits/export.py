"""Circuits as files that load without this package."""

from collections.abc import Iterator
from pathlib import Path

import cirq

from chem_qpe.circuits.gates import ROTATIONS, to_cirq
from chem_qpe.circuits.hadamard_test import CONTROL_KEY, HadamardTest
from chem_qpe.errors import InputError

# CNOTs and rotations that make a file of about 100 MB, in each format.
MAX_GATES = {".qasm": 4_000_000, ".json": 400_000}


def write_circuit(test: HadamardTest, k: float, angle: float, path: str | Path) -> None:
    """Write one circuit in elementary gates, as OpenQASM 2 (.qasm) or Cirq's JSON (.json)."""
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in MAX_GATES:
        raise InputError(f"{path}: name the file .qasm for OpenQASM 2, or .json for Cirq.")
    counts = test.gates(k)
    if counts.two_qubit + counts.rotations > MAX_GATES[suffix]:
        raise InputError(
            f"the circuit has {counts.two_qubit:,} two-qubit gates and {counts.rotations:,} "
            f"rotations, and a {suffix} file takes {MAX_GATES[suffix]:,} in all. "
            "Use a shorter time, a longer Trotter step or a smaller active_space."
        )
    text = "".join(_qasm_lines(test, k, angle)) if suffix == ".qasm" else _json(test, k, angle)
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}.") from error


def _qasm_lines(test: HadamardTest, k: float, angle: float) -> Iterator[str]:
    control = len(test.qubits) - 1
    yield 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
    yield f"// P(0) = (1 + Re(exp(-i angle) <ref|exp(+iHk)|ref>)) / 2, k = {k}, angle = {angle}\n"
    yield f"qreg q[{control + 1}];\ncreg {CONTROL_KEY}[1];\n"
    for gate in test.elementary_gates(k, angle):
        argument = f"({gate.angle:.16e})" if gate.name in ROTATIONS else ""
        yield f"{gate.name}{argument} {','.join(f'q[{qubit}]' for qubit in gate.qubits)};\n"
    yield f"measure q[{control}] -> {CONTROL_KEY}[0];\n"


def _json(test: HadamardTest, k: float, angle: float) -> str:
    circuit = cirq.Circuit(
        to_cirq(test.elementary_gates(k, angle), test.qubits),
        cirq.measure(test.qubits[-1], key=CONTROL_KEY),
    )
    return cirq.to_json(circuit, indent=None, separators=(",", ":"))
