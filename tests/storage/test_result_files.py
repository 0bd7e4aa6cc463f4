import json
import shutil
from dataclasses import asdict, replace
from pathlib import Path

import cirq
import numpy as np
import pytest
from pyscf import gto, scf

import chem_qpe
from chem_qpe.storage.result_files import to_csv
from tests.examples import H2, H2_SCAN, STRETCHED

# Written by commit e17076a. Never regenerate these: every later release must open them.
SAMPLES = Path(__file__).parent / "format_1"


def holds(whole, part):
    """Tell whether everything in `part` is in `whole`, which later releases may add keys to."""
    if isinstance(part, dict):
        return all(holds(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return all(holds(*pair) for pair in zip(whole, part, strict=True))
    return whole == part


def stored(name):
    return json.loads((SAMPLES / name / "result.json").read_text(encoding="utf-8"))


def test_a_result_of_format_1_opens_whole():
    result = chem_qpe.load_result(SAMPLES / "molecule")
    assert holds({"format": 1, **asdict(result)}, stored("molecule"))
    assert result.states[0].energy == pytest.approx(-1.137270, abs=0.01)


def test_a_scan_of_format_1_opens_whole():
    points = chem_qpe.load_result(SAMPLES / "scan" / "result.json")
    assert holds([asdict(point) for point in points], stored("scan")["points"])
    assert [point.converged for point in points] == [False, True]


FINISHED = H2 | {"accuracy": 0.01, "min_overlap": 0.9}
UNFINISHED = {
    "unfinished_molecule": (STRETCHED | {"min_overlap": 0.25, "accuracy": 0.003, "seed": 2}),
    "unfinished_scan": (
        H2_SCAN | {"min_overlap": 0.8, "accuracy": 0.005, "seed": 3, "scan": {"r": [0.7, 0.9]}}
    ),
}


def copy(name, folder):
    """Copy a sample, and give its whole lines."""
    shutil.copytree(SAMPLES / name, folder, dirs_exist_ok=True)
    return (folder / "counts.jsonl").read_bytes().rpartition(b"\n")[0] + b"\n"


def assert_went_on(results, before, folder):
    lines = (folder / "counts.jsonl").read_bytes()
    old, new = (
        [json.loads(line) for line in part.splitlines() if b'"zeros"' in line]
        for part in (before, lines[len(before) :])
    )
    assert lines.startswith(before)
    assert sum(r.cost.shots for r in results) == sum(sum(row["shots"]) for row in old + new)
    for point, survey in {row["point"]: row for row in reversed(old)}.items():
        assert survey["step"] == results[point].circuit.step
        later = [row for row in new if (row["point"], row["step"]) == (point, survey["step"])]
        assert not any(0 < max(row["k"]) <= max(survey["k"]) for row in later)
    assert {row["defines"]["formula"] for row in new if "defines" in row and row["point"] == 0} <= {
        1
    }
    for result in results:
        assert result.converged
        assert all(abs(state.energy - state.exact) < 2 * state.error for state in result.states)


def test_a_finished_record_of_format_1_answers_with_no_shot(tmp_path, monkeypatch):
    before = copy("molecule", tmp_path)
    monkeypatch.delattr("chem_qpe.backends.sector.sampler.Signal")
    assert chem_qpe.run(FINISHED, out=tmp_path) == chem_qpe.load_result(SAMPLES / "molecule")
    assert (tmp_path / "counts.jsonl").read_bytes() == before


def test_a_finished_record_of_format_1_goes_on_to_a_finer_accuracy(tmp_path):
    before = copy("molecule", tmp_path)
    result = chem_qpe.run(FINISHED | {"accuracy": 0.006}, out=tmp_path)
    assert_went_on([result], before, tmp_path)
    assert chem_qpe.run(FINISHED | {"accuracy": 0.004}, out=tmp_path).converged


@pytest.mark.parametrize("name", UNFINISHED)
def test_an_unfinished_record_of_format_1_goes_on(tmp_path, name):
    before = copy(name, tmp_path)
    assert_went_on(chem_qpe.run_scan(UNFINISHED[name], out=tmp_path), before, tmp_path)


def test_so_does_that_of_an_object_and_a_callers_sampler(tmp_path):
    def run(noise=None):
        solver = scf.RHF(gto.M(atom=H2["geometry"], basis="sto-3g", verbose=0)).run()
        sampler = cirq.Simulator(dtype=np.complex128, seed=2, noise=noise)
        keys = {"min_overlap": 0.8, "accuracy": 0.005, "sampler": sampler, "out": tmp_path}
        return chem_qpe.estimate_energies(solver, **keys)

    before = copy("unfinished_object", tmp_path)
    assert_went_on([result := run()], before, tmp_path)
    assert "names only the sampler's class" in result.warnings[-1]
    with pytest.raises(chem_qpe.InputError, match="sampler's noise"):
        run(cirq.depolarize(0.1))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_output_saved_by_a_windows_shell_opens(tmp_path, encoding):
    (tmp_path / "saved").write_text(json.dumps(stored("molecule")), encoding=encoding)
    assert chem_qpe.load_result(tmp_path / "saved") == chem_qpe.load_result(SAMPLES / "molecule")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("geometry: H", "not JSON"),
        ("[1]", "names no format"),
        ('{"format": 2}', "Upgrade"),
        ('{"format": 1, "converged": true}', "not a whole result"),
        ('{"format": 1, "points": 3}', "not a whole result"),
    ],
)
def test_other_files_are_refused(tmp_path, text, message):
    (tmp_path / "result.json").write_text(text)
    with pytest.raises(chem_qpe.InputError, match=message):
        chem_qpe.load_result(tmp_path)


def test_a_placeholder_that_is_named_like_a_column_gets_its_own_heading():
    point = replace(chem_qpe.run(H2 | {"states": 1}), parameters={"energy": 1.0, "r": 2.0})
    assert to_csv([point]).startswith("scan.energy,r,converged,state,energy,")
