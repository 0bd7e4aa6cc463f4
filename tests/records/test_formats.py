import json
from dataclasses import asdict
from pathlib import Path

import pytest

import chem_qpe
from chem_qpe.records.folder import open_record

# Written by the first release. Never regenerate these: every later release must open them.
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


def test_counts_of_format_1_open_whole(tmp_path):
    (tmp_path / "counts.jsonl").write_bytes((SAMPLES / "molecule" / "counts.jsonl").read_bytes())
    result = chem_qpe.load_result(SAMPLES / "molecule")
    with open_record(tmp_path, result.system, result.settings, {}) as record:
        assert sum(sum(batch.shots) for batch in record.earlier[0]) == result.cost.shots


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
