"""Records whose references are an MPS or a circuit. Never regenerate them."""

import shutil
import sys
from pathlib import Path

import cirq

import chem_qpe
from tests.examples import STRETCHED
from tests.storage.test_exchange import answer, list_requests
from tests.storage.test_format_2 import assert_went_on

SAMPLES = Path(__file__).parent
Q = cirq.LineQubit.range(4)
PAIR = cirq.CNOT(Q[1], Q[0]), cirq.CNOT(Q[0], Q[2]), cirq.CNOT(Q[1], Q[3])
ONE_PEAK = STRETCHED | {"min_overlap": 0.7, "accuracy": 0.02}
CIRCUIT = ONE_PEAK | {"reference": cirq.Circuit(cirq.ry(-1.1)(Q[1]), cirq.X(Q[0]), PAIR)}
DMRG = STRETCHED | {"states": 1, "reference": {"dmrg": 4}, "accuracy": 0.02}
DMRG["geometry"] = "H 0 0 0; H 0 0 2.3; H 0 0 4.5; H 0 0 6.9"
WAITING = ONE_PEAK | {"reference": "dmrg", "backend": "files", "accuracy": 0.3}


def copy(name, folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyblock2.driver", None)
    shutil.copytree(SAMPLES / name, folder, dirs_exist_ok=True)
    return (folder / "counts.jsonl").read_bytes()


def test_a_record_from_dmrg_answers_and_goes_on_without_block2(tmp_path, monkeypatch):
    before = copy("format_4/dmrg", tmp_path, monkeypatch)
    assert (
        chem_qpe.run(DMRG, out=tmp_path).states
        == chem_qpe.load_result(SAMPLES / "format_4/dmrg").states
    )
    assert_went_on([chem_qpe.run(DMRG | {"accuracy": 0.014}, out=tmp_path)], before, tmp_path)


def test_a_record_of_a_circuit_goes_on(tmp_path, monkeypatch):
    before = copy("format_4/circuit", tmp_path, monkeypatch)
    assert_went_on([chem_qpe.run(CIRCUIT | {"accuracy": 0.014}, out=tmp_path)], before, tmp_path)


def test_a_first_round_that_waits_goes_on_without_block2(tmp_path, monkeypatch):
    copy("round_format_2/waiting", tmp_path, monkeypatch)
    shots = 0
    while not (result := chem_qpe.run(WAITING, out=tmp_path)).states:
        shots += answer(tmp_path, list_requests(tmp_path))
    assert result.converged
    assert result.cost.shots == shots
