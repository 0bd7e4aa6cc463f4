import errno
import json
import os

import pytest
from filelock import FileLock
from pyscf import gto, scf

import chem_qpe
from chem_qpe import InputError
from tests.examples import H2, Paid


def rows(folder):
    return [json.loads(line) for line in (folder / "counts.jsonl").read_text().splitlines()]


def recorded_shots(folder):
    return sum(sum(row["shots"]) for row in rows(folder)[1:])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def whole():
    return chem_qpe.run(H2, sampler=Paid())


def test_the_folder_holds_the_result_and_every_count(tmp_path, whole):
    assert chem_qpe.run(H2, sampler=Paid(), out=tmp_path) == whole
    assert chem_qpe.load_result(tmp_path) == whole
    assert recorded_shots(tmp_path) == whole.cost.shots
    assert repr(whole.states[0].energy) in (tmp_path / "result.csv").read_text()


@pytest.mark.parametrize("torn", [b"", b'{"point":0,"purpose":"main","k":[1.'])
@pytest.mark.parametrize("circuits", [200, 600])
def test_a_resumed_run_takes_no_recorded_shot_again(tmp_path, whole, circuits, torn):
    with pytest.raises(ConnectionError):
        chem_qpe.run(H2, sampler=Paid(circuits), out=tmp_path)
    before, sampler = recorded_shots(tmp_path), Paid()
    with (tmp_path / "counts.jsonl").open("ab") as file:
        file.write(torn)
    assert chem_qpe.run(H2, sampler=sampler, out=tmp_path) == whole
    assert 0 < before == whole.cost.shots - sampler.shots
    assert recorded_shots(tmp_path) == whole.cost.shots


def test_a_callers_object_without_a_seed_resumes_too(tmp_path):
    def run(sampler):
        solver = scf.RHF(gto.M(atom=H2["geometry"], basis="sto-3g", verbose=0)).run()
        return chem_qpe.estimate_energies(solver, sampler=sampler, out=tmp_path)

    assert run(Paid()) == run(Paid(circuits=0))


def test_a_job_without_a_seed_takes_that_of_its_record(tmp_path, whole):
    chem_qpe.run(H2, sampler=Paid(), out=tmp_path)
    assert chem_qpe.run(H2 | {"seed": None}, sampler=Paid(circuits=0), out=tmp_path) == whole


@pytest.mark.parametrize(
    ("change", "name"),
    [({"seed": 2}, "seed"), ({"accuracy": 1e-3}, "accuracy"), ({"basis": "6-31g"}, "molecule")],
)
def test_another_jobs_folder_is_refused_untouched(tmp_path, change, name):
    chem_qpe.run(H2, out=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=f"another job, which differs in {name}."):
        chem_qpe.run(H2 | change, out=tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["result.json", "result.csv", "counts.jsonl"])
@pytest.mark.parametrize("text", ["mine", "mine\n"])
def test_a_strangers_files_are_not_replaced(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match="another folder"):
        chem_qpe.run(H2, out=tmp_path)
    assert (tmp_path / name).read_text() == text


def test_a_refused_job_does_not_claim_the_folder(tmp_path):
    with pytest.raises(InputError, match="basis"):
        chem_qpe.run(H2 | {"basis": "sto-99g"}, out=tmp_path)
    assert chem_qpe.run(H2, out=tmp_path).converged


def test_a_second_run_on_the_same_folder_is_refused(tmp_path):
    with FileLock(tmp_path / ".lock"), pytest.raises(InputError, match="another run"):
        chem_qpe.run(H2, out=tmp_path)


def test_a_file_is_not_taken_for_a_folder(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(InputError, match="it is a file"):
        chem_qpe.run(H2, out=tmp_path / "out")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda row: "{oops", "line 3: this line is damaged"),
        (lambda row: json.dumps(row | {"zeros": row["zeros"][1:]}), "line 3: this line is damaged"),
        (lambda row: json.dumps(row | {"k": row["k"][::-1]}), "other circuits"),
    ],
)
def test_edited_counts_are_refused_untouched(tmp_path, edit, message):
    chem_qpe.run(H2, out=tmp_path)
    lines = (tmp_path / "counts.jsonl").read_text().splitlines()
    lines[2] = edit(json.loads(lines[2]))
    (tmp_path / "counts.jsonl").write_text("\n".join(lines) + "\n")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        chem_qpe.run(H2, out=tmp_path)
    assert contents(tmp_path) == before


def test_a_full_disk_stops_the_run_and_loses_nothing(tmp_path, monkeypatch, whole):
    writes = iter(range(4))

    def fill_up(descriptor):
        if next(writes, None) is None:
            os.ftruncate(descriptor, os.fstat(descriptor).st_size - 10)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(InputError, match="No space left"):
        patch.setattr(os, "fsync", fill_up)
        chem_qpe.run(H2, sampler=Paid(), out=tmp_path)
    assert not (tmp_path / "result.json").exists()
    sampler = Paid()
    assert chem_qpe.run(H2, sampler=sampler, out=tmp_path) == whole
    assert sampler.shots < whole.cost.shots
