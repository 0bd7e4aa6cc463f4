import cirq
import numpy as np
import pytest
from scipy.stats import unitary_group

from chem_qpe.backends.devices.compiler import CompiledSteps, CompiledWhole, synthesise_whole
from chem_qpe.backends.sector.sampler import SectorSampler
from tests.backends.devices.machines import DEVICES, hardware
from tests.circuits import systems


def compile_test(kind, name, device, **options):
    formula, reference = systems.build_formula(systems.molecule(name), taper=True, **options)
    return kind(formula, reference, hardware(device, formula.hamiltonian.qubits + 1))


def check(test, k):
    circuit = test.program(k, 0.4).unrolled()
    test.hardware.device.validate_circuit(circuit)
    expected = SectorSampler().probability(test.circuit(k, 0.4))
    assert systems.simulate(circuit) == pytest.approx(expected, abs=1e-7)
    assert test.gates(k).two_qubit == sum(len(op.qubits) == 2 for op in circuit.all_operations())


@pytest.mark.parametrize("device", ["willow_pink", "rainbow", *DEVICES])
@pytest.mark.parametrize("kind", [CompiledSteps, CompiledWhole])
def test_circuits_are_valid_and_right_and_their_gates_are_counted(kind, device):
    test = compile_test(kind, "HeH+", device)
    for k in 0.0, 0.5, -2.4, 2.9:
        check(test, k)


def test_routed_cycles_leave_the_qubits_in_place():
    check(compile_test(CompiledSteps, "H4", "cz line", order=1), 0.6)


@pytest.mark.parametrize(("name", "most"), [("He", 0), ("H2", 2), ("HeH+", 16)])
@pytest.mark.parametrize("order", [1, 2])
def test_the_whole_evolution_takes_few_gates_at_any_time(name, most, order):
    test = compile_test(CompiledWhole, name, "willow_pink", order=order, step=0.01)
    for k in np.geomspace(0.01, 1e4, 5):
        check(test, k)
        assert test.gates(k).two_qubit <= most


@pytest.mark.parametrize("seed", range(6))
def test_any_controlled_matrix_is_synthesised(seed):
    qubits = cirq.LineQubit.range(2 + seed % 2)
    blocks = unitary_group.rvs(1 << len(qubits) - 1, size=2, random_state=seed)
    matrix = np.kron(blocks[0], np.diag([1, 0])) + np.kron(blocks[1], np.diag([0, 1]))
    found = cirq.Circuit(synthesise_whole(matrix, qubits)).unitary(qubits)
    cirq.testing.assert_allclose_up_to_global_phase(found, matrix, atol=1e-8)


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("step", [0.1, 0.01])
def test_the_bound_on_the_bias_holds(order, step):
    space = systems.molecule("HeH+")
    formula, _ = systems.build_formula(space, taper=True, order=order, step=step)
    cycle = formula.powers.apply(1, np.eye(8))
    if formula.symmetric:
        phases = np.angle(np.linalg.eigvals(cycle[1::2, 1::2]))
    else:
        phases = np.angle(np.linalg.eigvals(cycle[::2, ::2].conj().T @ cycle[1::2, 1::2]))
    exact = np.linalg.eigvalsh(systems.sparse_hamiltonian(space).toarray())
    energies = formula.hamiltonian.identity + phases / formula.cycle
    assert np.abs(energies[:, None] - exact).min(axis=1).max() < formula.bound_bias(step) < 1
