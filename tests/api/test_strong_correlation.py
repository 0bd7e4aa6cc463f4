"""Start states from DMRG in localized orbitals, and the checks by single determinants."""

import json
import sys

import numpy as np
import pytest
from qiskit import qasm2
from qiskit.quantum_info import Statevector

import chem_qpe
from benchmarks.lattices import hubbard
from benchmarks.random_states import exact_energies
from benchmarks.strong_correlation import draw_system
from chem_qpe.chemistry.start_states import ci_vectors
from chem_qpe.chemistry.start_states.broken_symmetry import bound_spins
from chem_qpe.circuits.export import write_circuit
from chem_qpe.execution.dry_run import prepare_state
from chem_qpe.jobs.job import load_job
from chem_qpe.qpe import dmrg_start
from chem_qpe.qpe.target import resolve_target
from tests.chemistry.support import solve

CHAIN = hubbard(7, 0.05, 0.4, 7, ring=False)


def chain(atoms, spacing):
    return {"geometry": "; ".join(f"H 0 0 {spacing * i}" for i in range(atoms)), "basis": "sto-3g"}


def assert_right(result):
    assert result.converged
    for state in result.states:
        assert abs(state.energy - state.exact) < 1.7 * state.error  # 3.3σ


def test_stretched_h8_takes_an_mps_and_few_gates():
    result = chem_qpe.run("H8_stretched.yaml")
    assert_right(result)
    (state,) = result.states
    assert (state.multiplicity, state.symmetry) == (1, "Ag")
    assert state.overlap > 0.9
    assert result.cost.two_qubit_gates < 5e7
    (note,) = result.warnings
    assert "DMRG" in note


def test_poor_spare_roots_near_a_good_one_call_for_dmrg():
    # The CI has 99% of the ground state, and only rough pictures of the states just above it.
    ring, _, _ = draw_system("rings", np.random.default_rng(40036))
    needs = chem_qpe.estimate_resources(ring, states=1)
    assert needs.overlap_source == "DMRG"


def test_an_open_shell_lattice_runs_in_the_pauli_formula_and_its_record_needs_no_dmrg(
    tmp_path, monkeypatch
):
    keys = {"states": 2, "seed": 1, "accuracy": 5e-3, "trotter": {"formula": "pauli"}}
    whole = chem_qpe.estimate_energies(CHAIN, **keys)
    assert_right(whole)
    assert [(state.multiplicity, "MPS" in state.reference) for state in whole.states] == [
        (2, True)
    ] * 2
    assert not chem_qpe.estimate_energies(
        CHAIN, shots={"total": 1000}, out=tmp_path, **keys
    ).converged
    monkeypatch.delattr(dmrg_start, "localize")
    resumed = chem_qpe.estimate_energies(CHAIN, out=tmp_path, **keys)
    assert_right(resumed)
    assert resumed.warnings == whole.warnings


def test_block2s_record_goes_on_without_it(tmp_path, monkeypatch):
    job = chain(4, 2.4) | {
        "reference": {"dmrg": 4},
        "min_overlap": 0.7,
        "accuracy": 0.01,
        "seed": 2,
    }
    first = chem_qpe.run(job, out=tmp_path)
    assert_right(first)
    assert first.states[0].reference.endswith("bond dimension 4")
    assert any("block2" in warning for warning in first.warnings)
    assert json.loads((tmp_path / "counts.jsonl").read_text().partition("\n")[0])["format"] == 4
    monkeypatch.setitem(sys.modules, "pyblock2.driver", None)
    finer = chem_qpe.run(job | {"accuracy": 0.008}, out=tmp_path)
    assert_right(finer)
    assert finer.warnings == first.warnings
    with pytest.raises(chem_qpe.InputError, match=r"GPL-3.0.*\[dmrg\]"):
        chem_qpe.run(job)


def test_block2_serves_states_of_two_spins_on_a_general_simulator():
    keys = {"reference": "dmrg", "states": {"singlet": 1, "triplet": 1}, "backend": "cirq"}
    result = chem_qpe.run(chain(2, 1.5) | keys | {"accuracy": 0.03, "seed": 1})
    assert_right(result)
    assert [state.multiplicity for state in result.states] == [1, 3]
    assert result.settings["reference"] == "dmrg"
    with pytest.raises(chem_qpe.InputError, match="no irreps"):
        chem_qpe.run(chain(2, 1.5) | keys | {"states": {"singlet": {"Ag": 1}}})


def test_qiskit_reads_the_same_amplitudes_and_gates(tmp_path):
    job = load_job(chain(6, 2.2) | {"states": 1, "reference": {"dmrg": 8}, "taper": False})
    run = prepare_state(job, resolve_target(job.settings), 0)
    write_circuit(test := run.family.test(run.step), 0, 0, tmp_path / "start.qasm")
    circuit = qasm2.load(tmp_path / "start.qasm").remove_final_measurements(False)
    found = Statevector(circuit).data[ci_vectors.list_masks(6, (3, 3))]
    expected = run.task.reference.to_ci_vector()
    np.testing.assert_allclose(found * np.vdot(found, expected), expected, atol=1e-6)
    assert circuit.count_ops()["cx"] == test.gates(0).two_qubit > 0


@pytest.mark.parametrize("repulsion", [0.02, 0.4])
def test_a_determinant_bounds_every_spin_from_its_own_up(repulsion):
    model = hubbard(6, 0.05, repulsion, 6, ring=True)
    for multiplicity, bound in bound_spins(solve(model)).items():
        assert 0 <= bound - exact_energies(model, multiplicity, 1)[0] + 1e-9 < 0.06


def test_a_start_far_above_a_determinant_gets_a_warning(monkeypatch):
    monkeypatch.setattr(dmrg_start, "ORBITALS", ())
    monkeypatch.setattr("chem_qpe.chemistry.start_states.roots.SIZE", 12)
    warnings = chem_qpe.estimate_resources(chain(6, 3.0) | {"states": 1, "accuracy": 0.05}).warnings
    assert any("above a high-spin or broken" in each and "dmrg" in each for each in warnings)


def test_an_active_space_that_lost_its_electrons_gets_a_warning():
    job = {
        "geometry": "N 0 0 0; N 0 0 3",
        "basis": "sto-3g",
        "states": 1,
        "accuracy": 0.02,
        "seed": 1,
    }
    result = chem_qpe.run(job | {"active_space": {"atomic": ["N 2px", "N 2py"]}})
    assert any("multiplicity: 7" in warning for warning in result.warnings)


@pytest.mark.parametrize("name", ["9-plet", "Nonets", "9 plet"])
def test_states_takes_spins_beyond_the_octet(name):
    model = hubbard(8, 0.1, 0.5, 8, ring=False)
    result = chem_qpe.estimate_energies(model, states={name: 1}, accuracy=0.05, seed=1)
    assert result.states[0].multiplicity == 9
    assert abs(result.states[0].energy) < 1.7 * result.states[0].error
    assert result.settings["states"] == {"9-plet": 1}
