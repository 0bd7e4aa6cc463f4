"""Whole runs with tapering, devices, noise models and a caller's sampler."""

import re
from functools import partial

import cirq
import numpy as np
import pytest
from pyscf import gto

import chem_qpe
from chem_qpe import InputError
from chem_qpe.backends.cirq_simulators import Depolarizing
from chem_qpe.backends.sector.sampler import SectorSampler
from chem_qpe.backends.simulators import load_processor
from chem_qpe.execution.dry_run import prepare_state
from chem_qpe.execution.job import run_job
from chem_qpe.jobs.job import load_job
from chem_qpe.qpe.target import resolve_target
from tests.backends.devices.machines import DEVICES
from tests.backends.devices.test_hardware import After
from tests.examples import FEW_CIRCUITS, H2, Paid

HELIUM = {"geometry": "He 0 0 0; H 0 0 0.774", "charge": 1, "basis": "sto-3g", "seed": 1}
H4 = {"geometry": "H 0 0 0; H 0 0 1; H 0 0 2; H 0 0 3", "basis": "sto-3g", "seed": 1}
GROUND = H2 | {"states": 1}
WHOLE = {"device": "willow_pink", "compile": "whole"}


def assert_right(result, accuracy=1.6e-3):
    assert result.converged
    for state in result.states:
        assert state.error <= accuracy
        assert abs(state.energy - state.exact) < 2 * accuracy


def notes(result):
    return " ".join(result.warnings)


class Watched(cirq.Sampler):
    """Checks each circuit against a device, and counts its two-qubit gates."""

    def __init__(self, device, inner):
        self.validate, self.inner, self.counts = device.validate_circuit, inner, []

    def run_sweep(self, program, params, repetitions=1):
        self.validate(program)
        gates = sum(len(op.qubits) == 2 for op in program.all_operations())
        self.counts.append((gates, repetitions))
        return self.inner.run_sweep(program, params, repetitions)


def test_tapering_changes_the_gates_and_not_the_energies():
    # This plan takes the same times and angles whatever their gates.
    job = H4 | FEW_CIRCUITS | {"trotter": {"formula": "pauli"}}
    whole, tapered = (chem_qpe.run(job | {"taper": taper}) for taper in (False, None))
    assert (whole.circuit.qubits, tapered.circuit.qubits) == (8, 5)
    assert tapered.states[0].energy == pytest.approx(whole.states[0].energy, abs=1e-9)
    assert tapered.cost.two_qubit_gates < 0.8 * whole.cost.two_qubit_gates


@pytest.mark.parametrize(
    ("job", "keys", "qubits"),
    [
        (H2, {}, 4),
        (H2, {"backend": "density-matrix"}, 4),
        (H2, {"states": 1}, 1),
        (H2, {"states": 1, "taper": False}, 4),
        (H2, {"noise_model": cirq.depolarize(1e-6)}, 1),
        ("H2O.yaml", {"states": 1}, 14),
        ("LiH.yaml", {"backend": "qsim"}, 8),
    ],
)
def test_tapering_is_the_default_where_it_is_needed_or_saves_gates(job, keys, qubits):
    assert len(chem_qpe.build_circuit(job, 0.01, **keys).all_qubits()) == qubits + 1


def test_a_record_goes_on_with_the_qubits_that_it_began_with(tmp_path):
    first = chem_qpe.run(GROUND | {"taper": False}, sampler=Paid(), out=tmp_path)
    again = chem_qpe.run(GROUND, sampler=Paid(circuits=0), out=tmp_path)
    assert (again.states, again.circuit) == (first.states, first.circuit)
    assert "not used" in notes(chem_qpe.run(GROUND | {"taper": True}, sampler=Paid(), out=tmp_path))


def test_a_molecule_that_tapers_to_nothing_runs():
    assert_right(chem_qpe.run({"geometry": "He 0 0 0", "basis": "sto-3g", "states": 1, "seed": 1}))


@pytest.mark.parametrize("backend", ["cirq", "qsim"])
def test_the_general_simulators_run_a_tapered_job(backend):
    assert_right(chem_qpe.run(HELIUM | FEW_CIRCUITS | {"states": 1, "backend": backend}))


def test_qsim_gives_way_where_single_precision_would_show():
    result = chem_qpe.run(GROUND | {"backend": "qsim", "accuracy": 1e-8})
    assert_right(result, 1e-8)
    assert "single precision" in notes(result)


def test_the_bundled_job_finds_both_states_on_willow():
    result = run_job(load_job("H2_willow.yaml", ["seed=1"]))[0]
    assert_right(result)
    assert (len(result.states), result.cost.largest_two_qubit_gates) == (2, 2)
    assert re.search("does not scale.*leave out the coherent error", notes(result))


def test_two_qubits_and_the_control_run_on_willow():
    result = chem_qpe.run(HELIUM | WHOLE | FEW_CIRCUITS | {"states": 1})
    assert_right(result)
    assert 4 < result.cost.largest_two_qubit_gates <= 25
    assert 0 < result.states[0].trotter_error < 2e-5


@pytest.mark.parametrize("keys", [{"compile": "whole"}, {"compile": "steps", "accuracy": 0.03}])
def test_a_callers_device_gets_valid_circuits_and_their_gates_are_the_cost(keys):
    device = DEVICES["cz line"]
    sampler = Watched(device, cirq.Simulator(dtype=np.complex128, seed=1))
    mole = gto.M(atom=H2["geometry"], basis="sto-3g", verbose=0)
    result = chem_qpe.estimate_energies(
        mole, states=1, sampler=sampler, device=device, seed=1, **keys
    )
    assert_right(result, keys.get("accuracy", 1.6e-3))
    assert result.cost.two_qubit_gates == sum(gates * shots for gates, shots in sampler.counts)
    assert result.cost.largest_two_qubit_gates == max(sampler.counts)[0]
    assert "Nothing is known of this device's noise" in notes(result)


@pytest.mark.parametrize(("job", "remedy"), [(H2, "compile: whole"), ("LiH.yaml", "active_space")])
def test_a_job_too_deep_for_its_device_is_refused_before_any_shot(job, remedy):
    device, noise = load_processor("willow_pink")
    sampler = Watched(device, cirq.DensityMatrixSimulator(noise=noise))
    message = (
        rf"needs circuits of ([\d,]+) two-qubit gates.*gate budget is about ([\d,]+).*{remedy}"
    )
    with pytest.raises(InputError, match=message) as refusal:
        chem_qpe.run(job, sampler=sampler, device="willow_pink")
    needs, bears = (
        int(n.replace(",", "")) for n in re.search(message, str(refusal.value)).groups()
    )
    assert needs > 1000 > bears
    assert not sampler.counts


def test_a_device_with_little_noise_runs_step_by_step_and_one_with_more_is_refused():
    device = DEVICES["cz line"]
    assert_right(chem_qpe.run(GROUND, device=device, noise_model=cirq.depolarize(1e-5)))
    with pytest.raises(InputError, match="error rate of"):
        chem_qpe.run(GROUND, device=device, noise_model=cirq.depolarize(1e-2))


def test_a_noise_model_acts_on_every_gate():
    result = chem_qpe.run(GROUND, noise_model=After(lambda *_: cirq.depolarize(1e-3, 2)))
    assert_right(result)
    gates = result.decay_time * result.cost.largest_two_qubit_gates / result.cost.longest_time
    assert gates == pytest.approx(1e3, rel=0.6)


class ByMoment(cirq.NoiseModel):
    def __init__(self, change):
        self.change = change

    def noisy_moment(self, moment, system_qubits):
        return self.change(moment, system_qubits)


def detune_idle_qubits(moment, qubits):
    return [moment, cirq.rz(3e-3).on_each(set(qubits) - moment.qubits)]


def round_angles(moment, qubits):
    return [
        cirq.rz(round(op.gate.exponent * np.pi, 2)).on(*op.qubits)
        if isinstance(op.gate, cirq.Rz)
        else op
        for op in moment
    ]


@pytest.mark.parametrize(
    "noise",
    [After(lambda *_: cirq.CZ**0.003), ByMoment(detune_idle_qubits), ByMoment(round_angles)],
)
def test_a_coherent_error_beyond_the_accuracy_is_bounded_and_not_passed_off_as_converged(noise):
    result = chem_qpe.run(GROUND | FEW_CIRCUITS | {"accuracy": 1e-3}, noise_model=noise)
    assert not result.converged
    assert "coherent error" in result.reason
    bound = 1e-3 * float(re.search(r"by up to (\S+) mHa", notes(result))[1])
    assert abs(result.states[0].energy - result.states[0].exact) < bound + 2e-3


def test_depolarizing_on_the_sector_is_labelled_a_model_and_takes_any_size():
    """One run in ten fits a slower decay, or none. Three of five do so once in 100 tries."""
    job = H4 | {"states": 1, "noise": {"depolarizing": 3e-6}}
    results = [chem_qpe.run(job | {"seed": seed}) for seed in range(5)]
    for result in results:
        assert_right(result)
        assert "is a model" in notes(result)
    assert np.median([result.decay_time or np.inf for result in results]) < 1000


def test_a_noisy_simulator_is_told_that_its_noise_misses_the_gates():
    for noise in None, cirq.depolarize(1e-3):
        sampler = cirq.DensityMatrixSimulator(dtype=np.complex128, noise=noise, seed=1)
        result = chem_qpe.run(GROUND | FEW_CIRCUITS | {"accuracy": 0.02}, sampler=sampler)
        assert ("not applied to the elementary gates" in notes(result)) == bool(noise)


def test_a_record_is_of_one_device_and_one_noise_model(tmp_path):
    job = GROUND | {"compile": "whole"}
    first = chem_qpe.run(job, noise_model=cirq.depolarize(1e-3), out=tmp_path)
    assert chem_qpe.run(job, noise_model=cirq.depolarize(1e-3), out=tmp_path) == first
    for keys, cause in [
        ({"noise_model": cirq.depolarize(2e-3)}, "noise_model"),
        ({"device": "willow_pink"}, "device"),
        ({"noise_model": cirq.depolarize(1e-3), "device": DEVICES["aqt"]}, "device"),
    ]:
        with pytest.raises(InputError, match=f"differs in .*{cause}"):
            chem_qpe.run(job, out=tmp_path, **keys)


def test_noise_models_that_look_alike_are_told_apart_by_their_effect(tmp_path):
    chem_qpe.run(GROUND, noise_model=ByMoment(lambda moment, _: moment), out=tmp_path)
    with pytest.raises(InputError, match="differs in the noise_model"):
        chem_qpe.run(GROUND, noise_model=ByMoment(detune_idle_qubits), out=tmp_path)


def test_a_samplers_fault_ends_a_scan_and_keeps_its_counts(tmp_path, monkeypatch):
    class Rationed(Paid):
        def run_sweep(self, program, params, repetitions=1):
            if self.circuits == 9:
                raise ValueError("quota")
            return super().run_sweep(program, params, repetitions)

    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    job = GROUND | {"geometry": "H 0 0 0; H 0 0 {r}", "scan": {"r": [1, 2]}}
    with pytest.raises(InputError, match=r"quota.*counts so far are kept"):
        chem_qpe.run_scan(job, sampler=Rationed())
    (counts,) = tmp_path.glob("*/counts.jsonl")
    assert len(counts.read_text().splitlines()) == 1 + 9


def test_a_failed_run_without_a_folder_keeps_its_counts(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(ConnectionError, match="The counts so far are kept") as failure:
        chem_qpe.run(GROUND, sampler=(broken := Paid(circuits=10)))
    (folder,) = tmp_path.iterdir()
    assert str(folder) in failure.value.__notes__[-1]
    result = chem_qpe.run(GROUND, sampler=(rest := Paid()), out=folder)
    assert result == chem_qpe.run(GROUND, sampler=Paid())
    assert broken.shots + rest.shots == result.cost.shots


@pytest.mark.parametrize(
    ("job", "keys", "message"),
    [
        (H2, {"device": "willow"}, "Did you mean 'willow_pink'"),
        (H2, {"device": 5}, "cirq.Device"),
        (H2, {"device": DEVICES["aqt"]}, "runs no circuit"),
        (H2, {"noise_model": 1e-3}, "cirq.NoiseModel"),
        (H2, {"noise_model": cirq.NO_NOISE, "sampler": cirq.Simulator()}, "Drop them"),
        (H2 | {"backend": "cirq"}, {"noise_model": cirq.NO_NOISE}, "cannot apply"),
        (H2 | {"noise": {"depolarizing": 1e-3}}, {"noise_model": cirq.NO_NOISE}, "Keep one"),
        (H2 | {"noise": {"depolarizing": 1e-3}}, {"device": "weber"}, "own calibrated noise"),
        (H2 | {"noise": {"decay_time": 10}, "compile": "whole"}, {}, "compile: steps"),
        (H2 | {"taper": "maybe"}, {}, "taper"),
        (
            H2 | {"compile": "whole", "taper": False},
            {},
            "4 qubits, and compile: whole.*taper: true",
        ),
        (H4 | {"compile": "whole"}, {}, "5 qubits when tapered, and compile: whole holds"),
        (H4, {"noise_model": cirq.NO_NOISE}, "5 qubits when tapered.*noise.depolarizing"),
    ],
)
def test_what_cannot_be_run_is_refused(job, keys, message):
    with pytest.raises(InputError, match=message):
        chem_qpe.run(job, **keys)


@pytest.mark.parametrize(
    ("keys", "model"),
    [({"noise": {"depolarizing": 3e-4}}, None), ({"noise": {"decay_time": 200}}, None), ({}, 3e-4)],
)
def test_the_decay_that_the_known_noise_leads_one_to_expect_is_the_one_seen(keys, model):
    def compare(seed):
        job = load_job(GROUND | keys | {"seed": seed})
        target = resolve_target(job.settings, noise_model=model and Depolarizing(model))
        result = run_job(job, target)[0]
        expected = prepare_state(job, target, 0).family.expect_decay(result.circuit.step)
        return expected * result.decay_time

    # About one run in ten is further off, and the median of three once in 35 tries.
    assert sorted(map(compare, (1, 2, 3)))[1] == pytest.approx(1, rel=0.5)


def test_only_a_sampler_that_is_no_simulator_pays_to_show_that_its_signal_lasts():
    def time(wrap):
        adaptive = GROUND | {"shots": {"min": 1}}
        jobs = [(adaptive | {"seed": seed}, wrap(SectorSampler(seed))) for seed in range(4)]
        results = [chem_qpe.run(job, sampler=sampler) for job, sampler in jobs]
        for result in results:
            assert_right(result)
        return sum(result.cost.total_time for result in results)

    assert 1.3 < time(partial(Watched, cirq.UNCONSTRAINED_DEVICE)) / time(lambda ours: ours) < 3
