"""Records that commit 134e244 wrote. Never regenerate them: every later release must open them."""

import json
import shutil
from dataclasses import asdict
from pathlib import Path

import cirq
import numpy as np
import pytest
from pyscf import gto, scf

import chem_qpe
from chem_qpe.qpe.circuit_family import CircuitFamily
from tests.examples import H2, H2_SCAN
from tests.storage.test_result_files import holds

SAMPLES = Path(__file__).parent / "format_2"
STATES = H2 | {"accuracy": 0.01, "states": {"singlet": 1, "triplet": 1}}
SCAN = H2_SCAN | {"min_overlap": 0.8, "accuracy": 0.01, "scan": {"r": [0.0, 0.7]}}
FINISHED = {
    "states": STATES | {"min_overlap": 0.3},
    "scan": SCAN,
    "begun_in_format_1": H2 | {"accuracy": 0.006, "min_overlap": 0.9},
}
NOISY = H2 | {"accuracy": 0.005, "min_overlap": 0.8, "noise": {"depolarizing": 1e-5}}
UNFINISHED = {
    "unfinished_states": STATES | {"accuracy": 0.005, "seed": 2},
    "unfinished_scan": SCAN | {"accuracy": 0.005, "seed": 3, "scan": {"r": [0.7, 0.9]}},
    "unfinished_tapered": NOISY | {"taper": True},
}


def copy(name, folder):
    """Copy a sample, and give its whole lines."""
    shutil.copytree(SAMPLES / name, folder, dirs_exist_ok=True)
    return (folder / "counts.jsonl").read_bytes().rpartition(b"\n")[0] + b"\n"


def assert_went_on(results, before, folder):
    """The old lines stand, every shot is in the cost, and no key is defined a second time."""
    text = (folder / "counts.jsonl").read_bytes()
    rows = list(map(json.loads, text.splitlines()[1:]))
    keys = [
        json.dumps([row["point"], row["defines"]["reference"]]) for row in rows if "defines" in row
    ]
    assert text.startswith(before)
    assert len(text) > len(before)
    assert sum(r.cost.shots for r in results) == sum(sum(row["shots"]) for row in rows)
    assert len(set(keys)) == len(keys)
    for result in filter(lambda result: result.circuit, results):
        assert result.converged
        assert all(abs(state.energy - state.exact) < 2 * state.error for state in result.states)


@pytest.mark.parametrize("name", FINISHED)
def test_a_result_opens_whole(name):
    stored = json.loads((SAMPLES / name / "result.json").read_text(encoding="utf-8"))
    loaded = chem_qpe.load_result(SAMPLES / name)
    if name == "scan":
        assert holds(list(map(asdict, loaded)), stored["points"])
    else:
        assert holds({"format": 1, **asdict(loaded)}, stored)


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_record_answers_with_no_shot(tmp_path, monkeypatch, name):
    before, stored = copy(name, tmp_path), chem_qpe.load_result(SAMPLES / name)
    monkeypatch.delattr("chem_qpe.backends.sector.sampler.Signal")
    *_, result = chem_qpe.run_scan(FINISHED[name], out=tmp_path)
    assert result == (stored[-1] if name == "scan" else stored)
    assert (tmp_path / "counts.jsonl").read_bytes() == before


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_record_goes_on_to_a_finer_accuracy(tmp_path, name):
    before = copy(name, tmp_path)
    results = chem_qpe.run_scan(FINISHED[name] | {"accuracy": 0.003}, out=tmp_path)
    assert_went_on(results, before, tmp_path)


@pytest.mark.parametrize("name", UNFINISHED)
def test_an_unfinished_record_goes_on(tmp_path, name):
    before = copy(name, tmp_path)
    assert_went_on(chem_qpe.run_scan(UNFINISHED[name], out=tmp_path), before, tmp_path)


def test_so_does_that_of_an_object_and_a_callers_sampler(tmp_path):
    before = copy("unfinished_object", tmp_path)
    solver = scf.RHF(gto.M(atom=H2["geometry"], basis="sto-3g", verbose=0)).run()
    sampler = cirq.Simulator(dtype=np.complex128, seed=3)
    keys = {"min_overlap": 0.8, "accuracy": 0.005, "sampler": sampler, "out": tmp_path}
    assert_went_on([chem_qpe.estimate_energies(solver, **keys)], before, tmp_path)


def test_coherent_errors_are_bounded_on_the_circuits_that_the_record_chose(tmp_path, monkeypatch):
    def noting(family, *arguments):
        qubits.append(family.qubits)
        return bound(family, *arguments)

    qubits, bound = [], CircuitFamily.bound_coherent_shift
    monkeypatch.setattr(CircuitFamily, "bound_coherent_shift", noting)
    copy("unfinished_tapered", tmp_path)
    assert chem_qpe.run(NOISY | {"taper": False}).circuit.qubits == 4
    assert chem_qpe.run(NOISY, out=tmp_path).circuit.qubits == 1
    assert qubits == [4, 1]


@pytest.mark.parametrize("name", ["jumping_scan", "automatic_space"])
def test_a_result_in_orbitals_that_are_no_longer_chosen_stands_with_a_warning(name, tmp_path):
    before = copy(name, tmp_path)
    keys = {"states": 1, "accuracy": 0.02, "trotter": {"step": 0.1}}
    if name == "jumping_scan":
        keys |= {"geometry": "O\nH 1 {r}\nH 1 {r} 2 104.5", "scan": {"r": [1.5, 1.55]}}
        keys |= {"basis": "6-31g", "active_space": {"electrons": 4, "orbitals": 4}}
        result = chem_qpe.run_scan(keys, out=tmp_path)[1]
        stored = chem_qpe.load_result(SAMPLES / name)[1]
    else:
        built = gto.M(atom="N 0 0 0; N 0 0 1.1", basis="cc-pvdz", verbose=0)
        result = chem_qpe.estimate_energies(
            built, active_space={"orbitals": 6}, out=tmp_path, **keys
        )
        stored = chem_qpe.load_result(SAMPLES / name)
    assert result.states == stored.states
    assert "measured in other orbitals" in result.warnings[-1]
    assert (tmp_path / "counts.jsonl").read_bytes() == before
