import math

import cirq
import pytest
from qiskit import qasm2
from qiskit.quantum_info import Statevector

from chem_qpe.circuits.export import write_circuit
from chem_qpe.errors import InputError
from tests.circuits import systems


@pytest.mark.parametrize(
    ("name", "reference", "mapping"),
    [("H2", None, "jordan-wigner"), ("H4", systems.H4_MIXTURE, "bravyi-kitaev")],
)
def test_qiskit_runs_the_qasm_file(tmp_path, name, reference, mapping):
    space = systems.molecule(name)
    test = systems.build_test(space, mapping=mapping, reference=reference, step=0.1)
    write_circuit(test, -0.5, 0.7, tmp_path / "test.qasm")

    circuit = qasm2.load(tmp_path / "test.qasm", strict=True)
    control = circuit.find_bit(circuit.data[-1].qubits[0]).index
    circuit.remove_final_measurements()
    zero = Statevector(circuit).probabilities([control])[0]
    assert zero == pytest.approx(systems.gate_by_gate_probability(test, -0.5, 0.7), abs=1e-10)
    assert zero == pytest.approx(systems.exact_probability(space, -0.5, 0.7, reference), abs=1e-3)


def test_the_json_file_is_the_circuit_in_cirq_s_own_gates(tmp_path):
    test = systems.build_test(systems.molecule("H2"))
    write_circuit(test, 1.4, 0.7, tmp_path / "test.json")
    assert cirq.read_json(tmp_path / "test.json") == systems.decompose(test.circuit(1.4, 0.7))


@pytest.mark.parametrize(
    ("name", "k", "message"),
    [
        ("test.qasm", 6e6, r"240,000,0\d\d two-qubit gates"),
        ("test.json", 6e4, r"2,400,0\d\d two-qubit gates"),
        ("test.txt", 1.0, r"\.qasm"),
        ("test.qasm", math.nan, "finite"),
        ("missing/test.qasm", 1.0, "cannot write"),
    ],
)
def test_a_refused_export_leaves_no_file(tmp_path, name, k, message):
    with pytest.raises(InputError, match=message):
        write_circuit(systems.build_test(systems.molecule("H2")), k, 0.0, tmp_path / name)
    assert not list(tmp_path.iterdir())
