"""`backend: files`, with Qiskit as the user's machine."""

import json

import numpy as np
import pytest
from qiskit import qasm2
from qiskit.quantum_info import Statevector

import chem_qpe
from chem_qpe.cli.main import main
from chem_qpe.storage.outcome_files import read_outcomes
from tests.examples import H2, H2_SCAN

JOB = H2 | {"backend": "files", "compile": "whole", "states": 1, "shots": {"min": 100, "max": 2000}}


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
        "", "{}", "[52, 48]", '{"0": 52, "1": 4', '{"0": 101, "1": -1}', '{"0": "52", "1": "48"}',
        '{"00": 52, "11": 48}', '{"0": 52, "2": 48}', '{"0": 52.5, "1": 47.5}', '{"0": NaN}',
        '{"0": 0.5, "4": 0.5}', '{"0": true}', '{"0": 100, "0": 100}', '{"0": 1}', "[" * 10**5,
        '{"circuit": "d.qasm", "0": 100}', '{"circuit": "c.qasm"}', "__import__('os')",
    ],
    ids=lambda text: text[:30],
)  # fmt: skip
def test_any_other_text_is_refused(text):
    with pytest.raises(chem_qpe.InputError):
        read_outcomes(text, "c", 100, 2)
