"""Which formula a job gets, whether its error bars hold, and what its record keeps."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pyscf import fci

import chem_qpe
from benchmarks.lattices import hubbard
from chem_qpe.chemistry.start_states.expected_states import expect_states
from chem_qpe.circuits.formulas import factorization
from chem_qpe.qpe.planning.couplings import allow_for_fit
from tests.chemistry.support import LIH, WATER, lowest
from tests.circuits import systems
from tests.circuits.test_factorized import build
from tests.examples import FEW_CIRCUITS, H2, Paid

LIH_JOB = {"geometry": LIH, "basis": "sto-3g", "states": 1, "seed": 1}
H3 = {"geometry": "H 0 0 0; H 0 0 0.9; H 0 0.8 1.5", "basis": "sto-3g", "multiplicity": 2}
FACTORIZED = {"trotter": {"formula": "factorized"}, "seed": 1}
SAMPLES = Path(__file__).parents[2] / "storage"


@pytest.mark.parametrize(
    ("keys", "formula"),
    [
        ({}, "factorized"),
        ({"trotter": {"formula": "Factorized", "order": 2, "step": 0.3}}, "factorized"),
        ({"trotter": {"formula": "pauli"}}, "pauli"),
        ({"trotter": {"order": 2}}, "pauli"),
        ({"trotter": {"step": 0.3}}, "pauli"),
        ({"mapping": "parity"}, "pauli"),
        ({"taper": True}, "pauli"),
        ({"geometry": H2["geometry"]}, "pauli"),
    ],
)
def test_a_job_gets_the_cheaper_formula_unless_it_has_chosen(keys, formula):
    circuit = chem_qpe.estimate_resources(LIH_JOB | keys).circuit
    assert (circuit.formula, bool(circuit.layers)) == (formula, formula == "factorized")


@pytest.mark.parametrize(
    "keys", [{"mapping": "parity"}, {"taper": True}, {"compile": "whole"}, {"order": 4}], ids=str
)
def test_an_impossible_combination_is_named(keys):
    name = next(iter(keys))
    keys = {"trotter": {"formula": "factorized"} | keys} if name == "order" else FACTORIZED | keys
    with pytest.raises(chem_qpe.InputError, match=f"factorized formula cannot be .* {name}"):
        chem_qpe.run(H2 | keys)


def test_lithium_hydride_takes_under_half_the_gates_and_its_settings_repeat_it():
    result = chem_qpe.run(LIH_JOB)
    strings = chem_qpe.run(LIH_JOB | {"trotter": {"formula": "pauli"}})
    assert result.cost.two_qubit_gates < min(1.5e7, strings.cost.two_qubit_gates / 2)
    assert chem_qpe.run(LIH_JOB | result.settings) == result


@pytest.mark.parametrize("name", ["H3", "H4", "LiH", "water"])
@pytest.mark.parametrize("layers", [2, 3, 4])
def test_the_allowance_for_a_fit_covers_its_error_in_full_ci(name, layers):
    space = systems.molecule(name)
    residual, parts = (
        build(space, layers).hamiltonian.residual,
        ("constant", "one_body", "two_body"),
    )
    fitted = replace(space, **{p: getattr(space, p) - getattr(residual, p) for p in parts})
    allowed = allow_for_fit(residual, expect_states(space, systems.hartree_fock(space), 0.7))
    assert abs(lowest(fitted) - lowest(space)) < allowed


@pytest.mark.parametrize(
    "job",
    [
        H3 | {"states": {"doublet": 2, "quartet": 1}, "accuracy": 1e-5},
        {"geometry": WATER, "basis": "sto-3g", "states": {"singlet": 2, "triplet": 1}},
        {"geometry": "H 0 0 0; H 0 0 2; H 0 0 4; H 0 0 6", "basis": "sto-3g", "min_overlap": 0.1},
        H2 | FEW_CIRCUITS | {"backend": "cirq", "states": 1, "accuracy": 0.01},
        H2 | FEW_CIRCUITS | {"backend": "density-matrix", "states": 1, "accuracy": 0.01},
    ],
)
def test_every_state_is_within_one_and_a_half_error_bars(job):
    result = chem_qpe.run(job | FACTORIZED)
    assert result.converged
    assert result.circuit.formula == "factorized"
    assert all(abs(state.energy - state.exact) < 1.5 * state.error for state in result.states)


@pytest.mark.parametrize("formula", ["pauli", "factorized"])
def test_a_weak_excited_state_with_its_own_couplings_to_the_core_is_not_biased(formula):
    """The mean of five seeds has a standard deviation of a fifth of an error bar."""
    job = {"geometry": "F 0 0 0; H 0 0 1.4", "basis": "sto-3g", "accuracy": 5e-4}
    results = (chem_qpe.run(job | {"seed": n, "trotter": {"formula": formula}}) for n in range(5))
    shares = [
        (result.states[-1].energy - -97.64186) / result.states[-1].error for result in results
    ]
    assert abs(np.mean(shares)) < 2 / 3


def test_a_record_finds_its_circuits_where_the_fit_would_end_elsewhere(tmp_path, monkeypatch):
    job = H3 | FACTORIZED | {"states": 1}
    unbroken = chem_qpe.run(job, sampler=(whole := Paid()))
    with pytest.raises(ConnectionError):
        chem_qpe.run(job, sampler=(first := Paid(10)), out=tmp_path)
    monkeypatch.setattr(factorization, "ITERATIONS", 30)
    resumed = chem_qpe.run(job, sampler=(second := Paid()), out=tmp_path)
    assert resumed.states == unbroken.states
    assert first.shots + second.shots == whole.shots
    assert json.loads((tmp_path / "counts.jsonl").read_text().splitlines()[0])["format"] == 3


def test_a_record_keeps_its_formula(tmp_path):
    first = chem_qpe.run(LIH_JOB | {"trotter": {"formula": "pauli"}}, out=tmp_path)
    finer = chem_qpe.run(LIH_JOB | {"accuracy": 1.2e-3}, out=tmp_path)
    assert finer.circuit == first.circuit
    assert finer.cost.shots > first.cost.shots


def test_a_stored_sample_of_format_3_goes_on_in_its_layers(tmp_path):
    """Never regenerate it: every later release must open it."""
    shutil.copytree(SAMPLES / "format_3" / "layers", tmp_path, dirs_exist_ok=True)
    job, stored = H3 | FACTORIZED | {"states": 1}, chem_qpe.load_result(tmp_path)
    assert chem_qpe.run(job | {"accuracy": 0.01}, out=tmp_path) == stored
    finer = chem_qpe.run(job | {"accuracy": 0.007}, out=tmp_path)
    assert (finer.circuit, finer.warnings) == (stored.circuit, ())
    assert abs(finer.states[0].energy - finer.states[0].exact) < 1.5 * finer.states[0].error


@pytest.mark.parametrize(("sites", "hopping", "repulsion"), [(4, 2, 0.1), (5, 2.87, 0.055)])
def test_the_step_avoids_the_resonances_of_a_model_given_over_its_sites(sites, hopping, repulsion):
    model = hubbard(sites, hopping, repulsion, 2, ring=True)
    exact = fci.direct_spin1.kernel(model.one_body, model.two_body, sites, 2)[0]
    result = chem_qpe.estimate_energies(model, states=1, seed=1)
    assert result.converged
    # A step on a resonance is 6 to 13 error bars off.
    assert abs(result.states[0].energy - exact) < 2 * result.states[0].error
