import errno
import json
import os

import cirq
import numpy as np
import pytest
from filelock import FileLock
from pyscf import gto, scf

import chem_qpe
from chem_qpe import InputError
from tests.examples import FEW_CIRCUITS, H2, STRETCHED, STRETCHED_PEAKS, Paid, energies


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
@pytest.mark.parametrize("circuits", [50, 120])
def test_a_resumed_run_takes_no_recorded_shot_again(tmp_path, whole, circuits, torn):
    with pytest.raises(ConnectionError):
        chem_qpe.run(H2, sampler=(failing := Paid(circuits)), out=tmp_path)
    before, sampler = recorded_shots(tmp_path), Paid()
    assert before == failing.shots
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
    [
        ({"seed": 2}, "seed"),
        ({"basis": "6-31g"}, "molecule"),
        ({"active_space": {"electrons": 2, "orbitals": 1}}, "active_space"),
        ({"backend": "cirq"}, "backend"),
        ({"noise": {"decay_time": 100}}, "noise"),
    ],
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
        (lambda row: json.dumps(row | {"setup": 7}), "line 3: this line is damaged"),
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


@pytest.mark.parametrize("estimator", ["likelihood", "single_phase"])
def test_a_circuit_whose_shots_take_several_calls_resumes_too(tmp_path, monkeypatch, estimator):
    monkeypatch.setattr("chem_qpe.backends.simulators.SHOTS_PER_CALL", 3)
    job = H2 | {"min_overlap": 0.9, "accuracy": 0.02, "estimator": estimator}
    unbroken = chem_qpe.run(job, sampler=(sampler := Paid()))
    for _ in range(3):
        with pytest.raises(ConnectionError):
            chem_qpe.run(job, sampler=Paid(sampler.circuits // 4), out=tmp_path)
    assert chem_qpe.run(job, sampler=Paid(), out=tmp_path) == unbroken


@pytest.mark.parametrize("step", [0.05, "auto"])
def test_a_finer_accuracy_goes_on_from_the_counts(tmp_path, step):
    """Single runs vary by a third, so the shares are summed over seeds."""
    further = fresh = 0
    for seed in range(4):
        job = STRETCHED | {"min_overlap": 0.2, "seed": seed, "trotter": {"step": step}}
        coarse = chem_qpe.run(job | {"accuracy": 3e-3}, out=tmp_path / str(seed))
        fine = chem_qpe.run(job | {"accuracy": 2e-3}, out=tmp_path / str(seed))
        assert fine.converged
        assert max(state.error for state in fine.states) <= 2e-3
        assert energies(fine) == pytest.approx(STRETCHED_PEAKS, abs=3e-3)
        further += fine.cost.total_time - coarse.cost.total_time
        fresh += chem_qpe.run(job | {"accuracy": 2e-3}).cost.total_time
    assert further < 0.6 * fresh


@pytest.mark.parametrize("step", [0.05, "auto"])
def test_a_lower_min_overlap_finds_the_weak_line(tmp_path, step):
    job = H2 | {"trotter": {"step": step}}
    assert len(chem_qpe.run(job | {"min_overlap": 0.5}, out=tmp_path).states) == 1
    before = (tmp_path / "counts.jsonl").read_bytes()
    result = chem_qpe.run(job | {"min_overlap": 0.01}, out=tmp_path)
    assert energies(result) == pytest.approx([-1.137270, 0.479836], abs=1.6e-3)
    assert (tmp_path / "counts.jsonl").read_bytes().startswith(before)


def test_a_coarser_question_takes_no_shot(tmp_path):
    chem_qpe.run(H2 | {"accuracy": 2e-4}, sampler=Paid(), out=tmp_path)
    assert chem_qpe.run(H2, sampler=Paid(circuits=0), out=tmp_path).converged


def test_a_second_question_that_is_broken_off_ends_as_an_unbroken_one(tmp_path):
    finer = H2 | {"accuracy": 8e-4, "min_overlap": 0.03}
    for name in "ab":
        chem_qpe.run(H2, sampler=Paid(), out=tmp_path / name)
    unbroken = chem_qpe.run(finer, sampler=(sampler := Paid()), out=tmp_path / "a")
    for _ in range(3):
        with pytest.raises(ConnectionError):
            chem_qpe.run(finer, sampler=Paid(sampler.circuits // 4), out=tmp_path / "b")
    assert chem_qpe.run(finer, sampler=Paid(), out=tmp_path / "b") == unbroken


@pytest.mark.parametrize("change", [{"reference": "homo-lumo-singlet"}, {"trotter": {"order": 4}}])
def test_counts_of_other_circuits_are_kept_apart(tmp_path, change):
    job = H2 | {"trotter": {"step": 0.2}}
    change = change | {"trotter": {"step": 0.2} | change.get("trotter", {})}
    chem_qpe.run(job, out=tmp_path)
    result, alone = chem_qpe.run(job | change, out=tmp_path), chem_qpe.run(job | change)
    assert (result.states, result.cost) == (alone.states, alone.cost)
    assert "They are not used" in result.warnings[-1]


class Wrapper(cirq.Sampler):
    def __init__(self, inner):
        self.inner, self.api_key = inner, 1234567

    def run_sweep(self, program, params, repetitions=1):
        return self.inner.run_sweep(program, params, repetitions)


@pytest.mark.parametrize("wrap", [lambda sampler: sampler, Wrapper])
def test_a_noisy_and_a_clean_simulator_do_not_share_counts(tmp_path, wrap):
    def run(noise):
        sampler = wrap(cirq.Simulator(dtype=np.complex128, noise=noise, seed=1))
        job = H2 | FEW_CIRCUITS | {"min_overlap": 0.9, "accuracy": 0.02}
        return chem_qpe.run(job, sampler=sampler, out=tmp_path)

    assert run(None) == run(None)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"differs in the sampler's .*noise"):
        run(cirq.depolarize(0.01))
    assert contents(tmp_path) == before
    assert b"api_key" not in before["counts.jsonl"]


def test_another_change_to_the_sampler_is_told(tmp_path, caplog):
    for circuits in (np.inf, 0):
        chem_qpe.run(H2, sampler=Paid(circuits), out=tmp_path)
    assert "differs from the one that began" in caplog.text
    assert "in: left." in caplog.text
