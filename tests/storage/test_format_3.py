"""Records that commit 8827d55 wrote. Never regenerate them: every later release must open them.

Its rounds that wait as files are in test_exchange.py.
"""

import shutil
from pathlib import Path

import chem_qpe
from tests.examples import H2, STRETCHED, Paid
from tests.storage.test_format_2 import assert_went_on

SAMPLES = Path(__file__).parent / "format_3"


def copy(name, folder):
    shutil.copytree(SAMPLES / name, folder, dirs_exist_ok=True)
    return (folder / "counts.jsonl").read_bytes()


def test_a_finished_record_answers_and_goes_on_to_a_finer_accuracy(tmp_path):
    before, job = copy("states", tmp_path), H2 | {"states": 2, "accuracy": 0.02}
    assert chem_qpe.run(job, out=tmp_path) == chem_qpe.load_result(SAMPLES / "states")
    assert_went_on([chem_qpe.run(job | {"accuracy": 0.01}, out=tmp_path)], before, tmp_path)


def test_an_unfinished_record_of_two_peaks_goes_on(tmp_path):
    before, job = copy("unfinished_peaks", tmp_path), STRETCHED | {"min_overlap": 0.2}
    result = chem_qpe.run(job | {"accuracy": 0.005}, sampler=Paid(), out=tmp_path)
    assert len(result.states) == 2
    assert_went_on([result], before, tmp_path)
