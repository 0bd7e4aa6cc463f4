"""What `estimate_resources` rests on, and how far it reaches."""

import math
import subprocess
import sys

import cirq
import numpy as np
import pytest
from pyscf import fci

import chem_qpe
from benchmarks.lattices import hubbard
from chem_qpe import InputError, estimate_resources
from chem_qpe.chemistry.start_states import determinants
from chem_qpe.chemistry.start_states.reference import Moments
from chem_qpe.circuits.formulas import factorized
from chem_qpe.circuits.gates import Gate, count_gates
from chem_qpe.circuits.hamiltonian import qubit_hamiltonian
from chem_qpe.circuits.mapping import count_strings
from chem_qpe.qpe.model_spectrum import build_spectrum
from chem_qpe.qpe.planning import predictors
from chem_qpe.qpe.planning.formula_builder import FormulaBuilder
from tests.chemistry.support import LIH, mole, solve
from tests.circuits import systems
from tests.examples import H2, STRETCHED

ONE = H2 | {"states": 1}


@pytest.mark.parametrize("overlap", [0.999, 0.8, 0.2])
def test_a_model_spectrum_has_the_references_mean_and_variance(overlap):
    peaks = predictors.ExpectedPeaks(None, np.array([overlap]), "")
    energies, overlaps = build_spectrum(peaks, Moments(-3.0, 0.04), 0.15)
    assert (overlaps.sum(), overlaps[0], energies.argmin()) == (pytest.approx(1), overlap, 0)
    assert overlaps @ energies == pytest.approx(-3)
    assert overlaps @ (energies + 3) ** 2 == pytest.approx(0.04)


def test_from_hartree_fock_the_estimate_is_for_the_expected_peaks():
    needs = estimate_resources(job := STRETCHED | {"accuracy": 0.01, "min_overlap": 0.1})
    results = [chem_qpe.run(job | {"seed": seed}) for seed in range(5)]
    assert needs.overlap == pytest.approx(0.288, abs=1e-3)
    median = np.median([result.cost.two_qubit_gates for result in results])
    assert 0.5 < needs.expected_cost.two_qubit_gates / median < 2


def test_an_assumed_overlap_sets_the_cost():
    lih = {"geometry": LIH, "basis": "sto-3g", "states": 1, "accuracy": 0.05}
    needs = [estimate_resources(lih, assume_overlap=overlap) for overlap in (1, 0.1)]
    assert [(each.overlap, each.overlap_source) for each in needs][1] == (0.1, "assume_overlap")
    high, low = (each.expected_cost.shots for each in needs)
    assert low > 10 * high
    assert needs[0].reference_gates > 0
    assert "nearly exact" in needs[0].fit_error_source


def test_a_band_of_weak_peaks_is_no_decay_to_the_coarse_run():
    # It holds 70% of the reference. One run in 16 fails, where the main run is misled too.
    job = {"geometry": "Be 0 0 0; H 0 0 1.3; H 0 0 -1.3", "basis": "sto-3g", "frozen_core": True}
    needs = [estimate_resources(job, states=1, assume_overlap=0.3, seed=seed) for seed in range(6)]
    assert sum("did not converge" in " ".join(each.warnings) for each in needs) <= 1
    assert all(
        each.expected_cost.trial_time < 0.9 * each.expected_cost.total_time for each in needs
    )


def test_without_support_for_a_high_overlap_it_says_so_and_costs_more():
    def estimate(spacing):
        geometry = "; ".join(f"H 0 0 {spacing * i}" for i in range(8))
        return estimate_resources(
            {"geometry": geometry, "basis": "sto-3g", "accuracy": 0.05, "min_overlap": 0.2}
        )

    near, far = estimate(0.8), estimate(3.0)
    assert not near.warnings
    assert any("Nothing supports" in each and "at 0.01" in each for each in far.warnings)
    assert far.overlap < 0.2 < 0.8 < near.overlap
    assert far.expected_cost.shots > near.expected_cost.shots


def test_the_active_space_is_named():
    job = {"geometry": LIH, "basis": "sto-3g", "active_space": {"orbitals": 3}, "states": 1}
    assert "in 3 natural orbitals" in estimate_resources(job).warnings[0]


@pytest.mark.parametrize(
    "space",
    [
        systems.molecule("H4"),
        solve(mole(LIH)),
        systems.random_space(4, 2, 1),
        solve(hubbard(4, 1, 3, 4, ring=False)),
    ],
)
def test_pauli_strings_are_counted_without_building_them(space):
    assert count_strings(space) == qubit_hamiltonian(space).strings


def test_a_factorized_job_builds_no_pauli_strings(monkeypatch):
    monkeypatch.delattr(FormulaBuilder, "qubit_hamiltonian")
    assert estimate_resources(ONE, trotter={"formula": "factorized"}).circuit.pauli_strings == 15


@pytest.mark.parametrize("electrons", [(2, 2), (3, 1)])
def test_above_32_orbitals_the_couplings_and_the_fits_error_are_those_of_full_ci(
    electrons, monkeypatch
):
    space = solve(
        mole("H 0 0 0; H 0 0.2 0.9; H 0.3 0 1.9; H 0 0 2.8", spin=electrons[0] - electrons[1])
    )
    reference, builder = systems.hartree_fock(space), FormulaBuilder(space, "jordan-wigner")
    monkeypatch.setattr(predictors, "MAX_MASK_ORBITALS", 0)
    predictor = predictors.make_predictor(space, reference, 0.7)
    layers = next(builder.factorizer.list_fits())
    fitted = factorized.factorize(space, builder.factorizer, layers, predictor.occupations)
    amplitudes, _ = predictor.couple_layers(fitted)
    elements = np.array(
        [determinants.excite(term, reference.masks)[1][0] for term in fitted.list_terms()]
    )
    np.testing.assert_allclose(amplitudes[0].T @ amplitudes[0], elements @ elements.T, atol=1e-10)
    exact, vector = fci.direct_spin1.kernel(space.one_body, space.two_body, 4, electrons)
    rest = fitted.residual
    shifted = fci.direct_spin1.kernel(
        space.one_body - rest.one_body, space.two_body - rest.two_body, 4, electrons
    )[0]
    assert abs(shifted - rest.constant - exact) < predictor.allow_for_fit(rest) < 0.02
    assert predictor.list_peaks().overlaps.item() == pytest.approx((vector**2).max(), abs=0.03)


def test_a_long_cycle_is_counted_from_its_first_layers(monkeypatch):
    space = systems.random_space(3, 2, 1)
    factorizer = FormulaBuilder(space, "jordan-wigner").factorizer
    layers = next(fit for fit in factorizer.list_fits() if len(fit.rotations) == 6)
    fitted = factorized.factorize(space, factorizer, layers, np.array([2, 1, 0]))
    monkeypatch.setattr(factorized, "_MAX_COUNTED", 0)
    formula = factorized.FactorizedFormula(fitted, 1.0)
    assert formula.counts == count_gates(formula.gates(1.0))


def test_a_circuit_reaches_beyond_64_qubits(caplog):
    model = hubbard(33, 0.1, 0.05, 2, ring=False)
    circuit = chem_qpe.build_circuit(model, 0.0, states=1, accuracy=0.1)
    flipped = [op.qubits[0].x for op in circuit.all_operations() if op.gate == cirq.X]
    assert (sorted(flipped), max(circuit.all_qubits()).x) == ([0, 33], 66)
    assert "CCSD" in caplog.text
    with pytest.raises(InputError, match="one state of each spin"):
        estimate_resources(model, states=2)
    with pytest.raises(InputError, match="In the factorized formula"):
        estimate_resources(model, mapping="parity")


def test_multiples_of_an_eighth_turn_are_no_rotations():
    gates = [Gate("rz", (0,), angle) for angle in (0, math.pi / 4, -math.pi / 2, 3 * math.pi, 0.1)]
    assert (count_gates(gates).rotations, count_gates(gates).one_qubit) == (1, 5)


def test_the_surface_code_follows_the_machine():
    plain, usual = estimate_resources(ONE), estimate_resources(ONE, surface_code=True)
    assert (plain.physical_qubits, plain.seconds, plain.largest_seconds) == (None,) * 3
    bits = -math.log2(plain.synthesis_error)
    assert plain.t_gates_with_ancilla / plain.t_gates == pytest.approx(
        (0.53 * bits + 5.3) / (3 * bits), rel=0.02
    )
    slow = estimate_resources(ONE, surface_code={"gate_time": 50e-6, "measurement_time": "100e-6"})
    assert slow.physical_qubits == usual.physical_qubits
    assert slow.seconds == pytest.approx(1000 * usual.seconds, rel=0.01)
    assert usual.seconds / usual.largest_seconds > 1.04 * plain.t_gates / plain.largest_t_gates
    assert (
        estimate_resources(ONE, surface_code={"error_rate": 1e-4}).physical_qubits
        < usual.physical_qubits
    )


def test_qdk_sends_nothing():
    program = f"""
import os, sys
os.environ["QDK_PYTHON_TELEMETRY"] = "true"
def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "urllib.Request"):
        os._exit(7)
sys.addaudithook(refuse)
import chem_qpe
assert chem_qpe.estimate_resources({ONE!r}, surface_code=True).physical_qubits
from qdk import telemetry
assert not telemetry.TELEMETRY_ENABLED and not hasattr(telemetry, "telemetry_thread")
assert os.environ["QDK_PYTHON_TELEMETRY"] == "true"
telemetry.TELEMETRY_ENABLED = True  # As if the caller had imported qdk first.
chem_qpe.estimate_resources({ONE!r}, surface_code=True)
assert telemetry.TELEMETRY_ENABLED and telemetry.telemetry_queue.empty()
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"assume_overlap": 0}, "assume_overlap: .* too small"),
        ({"assume_overlap": 30}, "at most 1"),
        ({"surface_code": {"error_rate": 0.02}}, "surface_code.error_rate: .* at most 0.005"),
        ({"surface_code": {"gate_time": 50}}, "gate_time: .* too large.* in seconds"),
        ({"surface_code": {"measurement_time": -1}}, "too small"),
        ({"surface_code": "perhaps"}, "give true"),
    ],
)
def test_a_value_out_of_range_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        estimate_resources(ONE, **keys)


def test_without_qdk_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "qdk.estimator", None)
    with pytest.raises(InputError, match=r"\[surface-code\]"):
        estimate_resources(ONE, surface_code=True)
