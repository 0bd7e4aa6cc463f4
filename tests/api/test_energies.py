from dataclasses import replace

import cirq
import numpy as np
import pytest
from pyscf import fci, gto, scf

import chem_qpe
from chem_qpe.circuits.hamiltonian import couplings
from chem_qpe.execution.job import run_job
from chem_qpe.jobs.job import load_job
from tests.examples import (
    FEW_CIRCUITS,
    H2,
    H2_GROUND,
    H2_SCAN,
    STRETCHED,
    STRETCHED_PEAKS,
    CoinFlips,
    Paid,
    energies,
)

ACCURACY = 1.6e-3
# From PySCF's integrals and a dense eigensolver: every peak at or above the job's min_overlap.
PEAKS = {
    "H2.yaml": [-1.137270, 0.479836],
    "H4.yaml": [-1.897781, -1.368871, -1.354169, -1.324635],
}


def hartree_fock(geometry):
    return scf.RHF(gto.M(atom=geometry, basis="sto-3g", verbose=0)).run()


def bundled(name, seed):
    return run_job(load_job(name, [f"seed={seed}"]))[0]


@pytest.mark.parametrize("name", PEAKS)
def test_every_peak_is_found_within_an_honest_bar(name):
    results = [bundled(name, seed) for seed in range(16 // len(PEAKS[name]))]
    distances = np.abs(np.array([energies(result) for result in results]) - PEAKS[name])
    bars = np.array([[state.error for state in result.states] for result in results])
    assert all(result.converged for result in results)
    assert bars.max() <= ACCURACY
    assert distances.max() < 2 * ACCURACY
    assert np.mean(distances <= bars) >= 0.8  # 3σ below 95%, for 16 peaks.
    assert [state.exact for state in results[0].states] == pytest.approx(PEAKS[name], abs=1e-6)


@pytest.mark.parametrize("name", ["H2_stretched.yaml", "LiH.yaml", "H2O.yaml", "N2.yaml"])
def test_the_other_bundled_jobs_converge_on_full_ci(name):
    result = bundled(name, 0)
    assert result.converged
    assert all(abs(state.energy - state.exact) < 2 * state.error for state in result.states)


@pytest.mark.parametrize("accuracy", [1.6e-3, 1e-4])
def test_core_orbitals_do_not_break_the_error_bar(accuracy):
    solver = hartree_fock("F 0 0 0; H 0 0 0.9168")
    exact = fci.FCI(solver).kernel()[0]
    runs = [chem_qpe.estimate_energies(solver, accuracy=accuracy, seed=seed) for seed in range(12)]
    states = [run.states[0] for run in runs]
    assert sum(abs(state.energy - exact) <= state.error for state in states) >= 9
    for state in states:
        assert state.error == pytest.approx(np.hypot(state.sampling_error, state.trotter_error))
        assert state.error <= accuracy


@pytest.mark.parametrize(
    "options",
    [
        {"trotter": {"order": 1}},
        {"trotter": {"order": 4}},
        {"mapping": "parity", "backend": "cirq"} | FEW_CIRCUITS,
        {"mapping": "bravyi-kitaev", "backend": "qsim"} | FEW_CIRCUITS,
        {"estimator": "pencil"},
        {"estimator": "qeep", "multipliers": "proven"},
        {"estimator": "dense"},
        {"max_time": 50},
        {"noise": {"decay_time": 100}},
    ],
    ids=str,
)
def test_each_option_gives_both_peaks_of_stretched_hydrogen(options):
    result = chem_qpe.run(STRETCHED | {"min_overlap": 0.25} | options)
    assert result.converged
    assert energies(result) == pytest.approx(STRETCHED_PEAKS, abs=ACCURACY)
    assert result.cost.longest_time <= options.get("max_time", np.inf)


def test_gate_noise_leaves_the_energy_within_its_bar():
    noise = {"backend": "density-matrix", "noise": {"depolarizing": 2e-5}}
    keys = {"min_overlap": 0.7, "trotter": {"formula": "pauli"}, "taper": False}
    result = chem_qpe.run(H2 | noise | keys | FEW_CIRCUITS)
    assert result.converged
    assert result.decay_time < 1000
    assert abs(result.states[0].energy - H2_GROUND) < 1.5 * result.states[0].error


def test_a_method_whose_assumption_fails_gives_no_energy():
    result = chem_qpe.run(STRETCHED | {"estimator": "single_phase", "min_overlap": 0.25})
    assert not result.converged
    assert result.reason.startswith("not_one_line")
    assert result.states == ()


def test_a_stock_cirq_simulator_serves_as_the_sampler():
    sampler = cirq.Simulator(dtype=np.complex128, seed=1)
    solver = hartree_fock(STRETCHED["geometry"])
    keys = {"min_overlap": 0.2, "seed": 1} | FEW_CIRCUITS
    result = chem_qpe.estimate_energies(solver, sampler=sampler, **keys)
    assert energies(result) == pytest.approx(STRETCHED_PEAKS, abs=ACCURACY)


def test_coin_flips_stop_soon_and_do_not_converge():
    result = chem_qpe.run(H2, sampler=CoinFlips())
    assert (result.converged, result.states) == (False, ())
    assert result.cost.circuits < 500
    assert any("poor start state" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("reference", "energy"), [("homo-lumo-singlet", -0.169901), ("homo-lumo-triplet", -0.532479)]
)
def test_other_references_reach_other_states(reference, energy):
    result = chem_qpe.run(H2 | {"reference": reference})
    assert energies(result) == pytest.approx([energy], abs=ACCURACY)
    assert any("may not be the ground state" in text for text in result.warnings)


def test_a_fixed_step_keeps_its_bias_and_says_so():
    result = chem_qpe.run(H2 | {"trotter": {"step": 0.8}})
    assert result.states[0].energy - H2_GROUND > ACCURACY
    assert result.states[0].trotter_error is None
    assert result.cost.trial_time == 0
    assert any("leave out the Trotter bias" in warning for warning in result.warnings)


def test_a_step_guessed_far_too_long_is_shortened(monkeypatch):
    def feeble(*arguments):
        true = couplings(*arguments)
        return replace(true, amplitudes=true.amplitudes / 30)

    monkeypatch.setattr("chem_qpe.qpe.planning.plan.couplings", feeble)
    result = chem_qpe.run(H2 | {"accuracy": 1e-4, "trotter": {"formula": "pauli"}})
    assert result.converged
    assert abs(result.states[0].energy - H2_GROUND) < 1e-4
    assert result.cost.trial_time > result.cost.total_time / 4


def test_the_cost_is_what_the_sampler_was_asked_for():
    sampler = Paid()
    cost = chem_qpe.run(H2, sampler=sampler).cost
    assert (cost.shots, cost.circuits) == (sampler.shots, sampler.circuits)
    assert cost.total_time == pytest.approx(sampler.time)


def test_exact_energies_do_not_steer_the_estimate(monkeypatch):
    expected = energies(chem_qpe.run(H2))
    monkeypatch.setattr(
        "chem_qpe.analysis.comparison.exact_spectrum", lambda space, reference: None
    )
    assert energies(chem_qpe.run(H2)) == expected


def test_a_drawn_seed_is_reported_and_repeats_the_run():
    first = chem_qpe.run(H2 | {"seed": None})
    assert chem_qpe.run(H2 | {"seed": first.seed}) == first


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: chem_qpe.run(H2_SCAN), "run_scan"),
        (lambda: chem_qpe.run(H2, sampler="qsim"), "cirq.Sampler"),
        (lambda: chem_qpe.run(H2 | {"backend": "qsim"}, sampler=CoinFlips()), "Drop them"),
        (lambda: chem_qpe.run("H2O.yaml", sampler=cirq.Simulator()), "10 qubits when tapered"),
        (lambda: chem_qpe.run(H2 | {"basis": "cc-pv5z"}), "220 qubits"),
        (lambda: chem_qpe.estimate_energies("H2"), "not a system"),
        (lambda: chem_qpe.estimate_energies(None, acuracy=1), "accuracy"),
    ],
)
def test_misuse_raises_the_one_exception(call, message):
    with pytest.raises(chem_qpe.InputError, match=message):
        call()


def test_weak_neighbours_in_titanium_are_rarely_listed_as_a_state():
    atom = {"geometry": "Ti 0 0 0", "basis": "def2-svp", "multiplicity": 3}
    atom["active_space"] = {"electrons": 4, "orbitals": 6}
    results = [chem_qpe.run(atom | {"seed": seed}) for seed in (1, 2, 3)]
    # One run in 50 lists the strongest of them, so two of these do once in 800 tries.
    assert sum(len(result.states) > 1 for result in results) <= 1
    for state in (state for result in results for state in result.states):
        assert state.energy == pytest.approx(state.exact, abs=2e-3)


def test_each_overlap_has_an_error_bar_that_contains_full_cis():
    mean_field = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 2.0", basis="sto-3g", verbose=0)).run()
    ground = fci.FCI(mean_field).kernel()[1][0, 0] ** 2
    for seed in range(3):
        states = chem_qpe.estimate_energies(mean_field, seed=seed).states
        for state, exact in zip(states, (ground, 1 - ground), strict=True):
            assert abs(state.overlap - exact) < 1.7 * state.overlap_error < 0.05  # 3.3σ
