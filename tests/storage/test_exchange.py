"""`backend: files`, with Qiskit as the user's machine."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from qiskit import qasm2
from qiskit.quantum_info import Statevector

import chem_qpe
from chem_qpe.circuits.formulas import factorization
from chem_qpe.cli.main import main
from chem_qpe.estimation.likelihood import few_circuits
from chem_qpe.qpe.planning import step_size
from chem_qpe.storage.outcome_files import read_outcomes
from tests.examples import H2, H2_SCAN

JOB = H2 | {"backend": "files", "compile": "whole", "states": 1, "shots": {"min": 100, "max": 2000}}

STEPS = {"compile": "steps", "accuracy": 0.05}
WAITING = {
    "format_3/waiting_whole": {},
    "format_3/waiting_coarse_run": STEPS,
    "round_format_1/waiting": STEPS | {"trotter": {"formula": "factorized"}, "accuracy": 0.3},
}


def list_requests(folder):
    return json.loads((folder / "pending" / "requests.json").read_text())


def answer(folder, requests):
    """Run the circuits, and give their shots."""
    for request in requests:
        circuit = qasm2.load(folder / "pending" / request["circuit"], strict=True)
        assert circuit.num_clbits == 1
        one = Statevector(circuit.remove_final_measurements(False)).probabilities([0])[1]
        rng = np.random.default_rng(list(request["counts"].encode()))
        ones = int(rng.binomial(request["shots"], min(one, 1)))
        counts = {"0": request["shots"] - ones, "1": ones}
        (folder / "pending" / request["counts"]).write_text(
            json.dumps({k: n for k, n in counts.items() if n})
        )
    return sum(request["shots"] for request in requests)


def test_the_command_waits_with_status_3_until_it_converges_even_without_a_seed(tmp_path, capsys):
    keys = ["backend=files", "compile=whole", "states=1", "min_overlap=null"]
    command = [
        "H2.yaml",
        "--out",
        str(tmp_path),
        *(part for key in keys for part in ("--set", key)),
    ]
    assert main(command) == 3
    assert "requests.json" in capsys.readouterr().out
    requests = list_requests(tmp_path)
    shots = answer(tmp_path, requests[::2])
    assert main(command) == 3
    assert list_requests(tmp_path) == requests[1::2]
    while (status := main(command)) == 3:
        shots += answer(tmp_path, list_requests(tmp_path))
    result = chem_qpe.load_result(tmp_path)
    assert (status, result.cost.shots) == (0, shots)
    assert abs(result.states[0].energy - result.states[0].exact) < 3 * result.states[0].error
    assert not list((tmp_path / "pending").iterdir())
    assert len(list((tmp_path / "answered").glob("*.json"))) == result.cost.circuits


@pytest.mark.parametrize(
    "job",
    [
        JOB | H2_SCAN | {"states": 2, "min_overlap": None},
        JOB | {"device": "willow_pink"},
        JOB | {"compile": "steps", "accuracy": 0.02},
    ],
)
def test_scans_devices_and_trotter_steps_go_through_files(job, tmp_path):
    shots, points = 0, chem_qpe.run_scan(job, out=tmp_path)
    while not all(point.converged for point in points):
        shots += answer(tmp_path, list_requests(tmp_path))
        points = chem_qpe.run_scan(job, out=tmp_path)
    assert shots == sum(point.cost.shots for point in points)
    assert all(abs(s.energy - s.exact) < 2 * s.error for point in points for s in point.states)


def test_a_faulty_or_stray_file_is_named_and_nothing_is_lost(tmp_path):
    assert "waits for counts" in chem_qpe.run(JOB, out=tmp_path).reason
    answer(tmp_path, requests := list_requests(tmp_path))
    path = tmp_path / "pending" / requests[5]["counts"]
    good = path.read_text()
    path.rename(path.with_name("stray.json"))
    assert "stray.json" in chem_qpe.run(JOB, out=tmp_path).warnings[-1]
    path.write_text('{"0": 50, "1": 49}')
    with pytest.raises(chem_qpe.InputError, match=f"{path.name}: it holds 99 shots, and 100 were"):
        chem_qpe.run(JOB, out=tmp_path)
    path.write_text(good, encoding="utf-16")
    chem_qpe.run(JOB, out=tmp_path)
    assert len(list((tmp_path / "answered").glob("*.json"))) == len(requests)


def test_files_need_a_folder():
    with pytest.raises(chem_qpe.InputError, match="--out DIR"):
        chem_qpe.run(JOB)


@pytest.mark.parametrize(
    "text",
    [
        '{"1": 48, "0": 52}', "{'0': 52, '1': 48}\n", '{"0x0": 52, "0x1": 48}', "{0: 52, 1: 48}",
        "Counter({'0': 52, '1': 48})", "{'0': np.int64(52), '1': np.int64(48)}",
        '{"counts": {"0": 52.0, "1": 48.0}, "circuit": "c.qasm"}', '[{"0": 52, "1": 48}]',
        '{"measurementProbabilities": {"0": 0.52, "1": 0.48}}', '{"0": 0.52, "1": 0.48}',
        '{"data": {"histogram": {"0": 0.5, "2": 0.02, "3": 0.48}}}',
        json.dumps({"measurements": [[0]] * 52 + [[1]] * 48}),
    ],
)  # fmt: skip
def test_counts_are_read_as_the_vendors_print_them(text):
    assert read_outcomes(text, "c", 100, 2) == 52


@pytest.mark.parametrize(
    "text",
    [
        "", "{}", "[52, 48]", '{"0": 52, "1": 4', '{"0": 101, "1": -1}', '{"0": "5e1", "1": "48"}',
        '{"00": 52, "11": 48}', '{"0": 52, "2": 48}', '{"0": 52.5, "1": 47.5}', '{"0": NaN}',
        '{"0": 0.5, "4": 0.5}', '{"0": true}', '{"0": 100, "0": 100}', '{"0": 2}', "[" * 10**5,
        '{"circuit": "d.qasm", "0": 100}', '{"circuit": "c.qasm"}', "__import__('os')",
        '{"shots": 10, "probabilities": {"0": 0.5, "1": 0.5}}',
    ],
    ids=lambda text: text[:30],
)  # fmt: skip
def test_any_other_text_is_refused(text):
    with pytest.raises(chem_qpe.InputError):
        read_outcomes(text, "c", 100, 2)


@pytest.mark.parametrize(
    ("text", "zeros"),
    [
        ('{"0": "52", "1": "48"}', 52),
        ('{"0": 52.0, "1": 48.0, "shots": 100}', 52),
        ('{"histogram": {"0": 1}}', 100),
        ('{"3": 1}', 0),
    ],
)
def test_counts_may_be_quoted_or_floats_and_an_outcome_may_be_certain(text, zeros):
    assert read_outcomes(text, "c", 100, 2) == zeros


def test_a_scan_keeps_the_answered_files_of_other_points_through_an_error(tmp_path, caplog):
    job = JOB | {"geometry": H2_SCAN["geometry"], "scan": {"r": [0.7, 0.8, 0.9]}}
    chem_qpe.run_scan(job, out=tmp_path)
    assert len(set(caplog.messages)) == len(caplog.messages) == 3
    answer(tmp_path, requests := list_requests(tmp_path))
    good = (path := tmp_path / "pending" / requests[30]["counts"]).read_text()
    path.write_text("{")
    with pytest.raises(chem_qpe.InputError, match="not JSON"):
        chem_qpe.run_scan(job, out=tmp_path)
    path.write_text(good)
    points = chem_qpe.run_scan(job, out=tmp_path)
    assert not any("no circuit" in note for point in points for note in point.warnings)
    assert len(list((tmp_path / "answered").glob("*.json"))) == len(requests)


def change_the_plan(monkeypatch):
    """Stand in for a later release, which would choose other circuits."""
    monkeypatch.setattr(few_circuits, "SHOTS", 30)
    monkeypatch.setattr(few_circuits, "FIRST_TURN", 1.7)
    monkeypatch.setattr(step_size, "_RUNG", 1.07)
    monkeypatch.setattr(factorization, "ITERATIONS", 30)


def assert_accepted(job, folder):
    """The round still waits under its names, and its counts then serve the answer."""
    requests = list_requests(folder)
    assert not chem_qpe.run(job, out=folder).converged
    assert list_requests(folder) == requests
    answer(folder, requests)
    result = chem_qpe.run(job, out=folder)
    assert all((folder / "answered" / request["counts"]).exists() for request in requests)
    while (folder / "pending" / "requests.json").exists():
        answer(folder, list_requests(folder))
        result = chem_qpe.run(job, out=folder)
    assert result.converged
    assert result.cost.circuits == len(list((folder / "answered").glob("*.json")))
    assert not any("not used" in note or "no circuit" in note for note in result.warnings)
    assert all(abs(state.energy - state.exact) < 2 * state.error for state in result.states)
    return result


@pytest.mark.parametrize("formula", ["pauli", "factorized"])
def test_a_round_is_accepted_whatever_would_be_chosen_by_then(formula, tmp_path, monkeypatch):
    job = JOB | {"compile": "steps", "accuracy": 0.1, "trotter": {"formula": formula}}
    chem_qpe.run(job, out=tmp_path)
    (batch,) = json.loads((tmp_path / "rounds" / "0.json").read_text())["batches"]
    change_the_plan(monkeypatch)
    assert assert_accepted(job, tmp_path).circuit.step == batch["step"]
    assert not list((tmp_path / "rounds").iterdir())


@pytest.mark.parametrize("name", WAITING)
def test_so_is_a_stored_sample(name, tmp_path, monkeypatch):
    """Commit 8827d55 wrote those of format 3. Never regenerate any of them."""
    shutil.copytree(Path(__file__).parent / name, tmp_path, dirs_exist_ok=True)
    change_the_plan(monkeypatch)
    assert_accepted(JOB | WAITING[name], tmp_path)


@pytest.mark.parametrize(
    "keys",
    [
        {"states": {"triplet": 1}},
        {"geometry": "He 0 0 0; H 0 0 0.77", "charge": 1},
        {"compile": "steps", "trotter": {"order": 1}},
        {"compile": "steps", "trotter": {"formula": "factorized"}},
    ],
    ids=str,
)
def test_the_circuit_files_alone_give_the_times_and_angles_of_their_round(
    keys, tmp_path, monkeypatch
):
    def hand_out():
        chem_qpe.run(JOB | {"accuracy": 0.1} | keys, out=tmp_path)
        (batch,) = json.loads((path := tmp_path / "rounds" / "0.json").read_text())["batches"]
        path.unlink()
        k, angle = np.transpose([(each["k"], each["angle"]) for each in batch["circuits"]])
        return np.append(k, np.exp(1j * angle))

    stored = hand_out()
    monkeypatch.setattr(few_circuits, "FIRST_TURN", 1.7)
    assert hand_out() == pytest.approx(stored, abs=1e-5)


def test_a_changed_job_or_a_deleted_circuit_ends_the_wait_and_loses_no_count(tmp_path):
    chem_qpe.run(JOB, out=tmp_path)
    first = list_requests(tmp_path)
    shots = answer(tmp_path, first[:6])
    chem_qpe.run(job := JOB | {"accuracy": 0.02}, out=tmp_path)
    withdrawn, *second = list_requests(tmp_path)
    assert not any(request in first for request in second)
    (tmp_path / "pending" / withdrawn["circuit"]).unlink()
    shots += answer(tmp_path, second)
    while not (result := chem_qpe.run(job, out=tmp_path)).converged:
        shots += answer(tmp_path, list_requests(tmp_path))
    assert result.cost.shots == shots


def test_a_run_that_breaks_off_while_it_takes_a_round_counts_it_once(tmp_path):
    chem_qpe.run(job := JOB | {"accuracy": 0.02}, out=tmp_path)
    shots = answer(tmp_path, list_requests(tmp_path))
    (tmp_path / "answered").touch()
    with pytest.raises(chem_qpe.InputError, match="it is a file"):
        chem_qpe.run(job, out=tmp_path)
    (tmp_path / "answered").unlink()
    assert chem_qpe.run(job, out=tmp_path).cost.shots == shots


@pytest.mark.parametrize(
    ("change", "message"),
    [(("1,", "9,"), "Upgrade"), (('"name": "', '"name": "../'), "damaged"), (("}", ""), "damaged")],
)
def test_a_round_that_cannot_be_read_is_named(change, message, tmp_path):
    chem_qpe.run(job := JOB | {"accuracy": 0.1}, out=tmp_path)
    (path := tmp_path / "rounds" / "0.json").write_text(path.read_text().replace(*change, 1))
    with pytest.raises(chem_qpe.InputError, match=f"0.json.*{message}"):
        chem_qpe.run(job, out=tmp_path)
