import json
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import pytest

import chem_qpe
from tests.examples import H2, H2_SCAN, CoinFlips, energies


def scan(*values, **options):
    return chem_qpe.run_scan(H2_SCAN | {"scan": {"r": list(values)}}, **options)


class Unreliable(Executor):
    """Loses the tasks with these numbers, and runs the others in the caller's thread."""

    def __init__(self, *lost):
        self.lost, self.sent = lost, 0

    def submit(self, function, *arguments):
        future = Future()
        if self.sent in self.lost:
            future.set_exception(ConnectionError("gone"))
        else:
            future.set_result(function(*arguments))
        self.sent += 1
        return future


def test_a_point_does_not_depend_on_order_or_neighbours():
    forwards, backwards = scan(0.7, 2.5), scan(2.5, 1.5, 0.7)
    assert [point.parameters for point in forwards] == [{"r": 0.7}, {"r": 2.5}]
    assert forwards == [backwards[2], backwards[0]]
    assert len({point.seed for point in backwards}) == 3


def test_a_points_seed_repeats_it_as_a_job_of_its_own():
    (point,) = scan(0.7)
    job = H2_SCAN | {"geometry": "H 0 0 0; H 0 0 0.7", "scan": None, "seed": point.seed}
    assert chem_qpe.run(job).states == point.states


def test_a_point_that_fails_is_reported_and_the_rest_go_on(tmp_path):
    broken, good = scan(0.0, 0.7, out=tmp_path)
    assert not broken.converged
    assert "on top of each other" in broken.reason
    assert good.converged
    assert chem_qpe.load_result(tmp_path) == [broken, good]
    assert (tmp_path / "result.csv").read_text().splitlines()[1].startswith("0.0,false,,")


def test_a_fault_of_every_point_is_bad_input():
    with pytest.raises(chem_qpe.InputError, match="basis"):
        chem_qpe.run_scan(H2_SCAN | {"basis": "sto-99g"})


def test_a_lost_task_is_recomputed_from_its_seed(tmp_path):
    points = scan(0.7, 2.5, out=tmp_path, executor=Unreliable(0, 2))
    assert points == scan(0.7, 2.5)
    rows = map(json.loads, (tmp_path / "counts.jsonl").read_text().splitlines()[1:])
    assert sum(sum(row["shots"]) for row in rows) == sum(point.cost.shots for point in points)


def test_a_task_that_is_lost_every_time_is_reported_and_a_resume_fills_it_in(tmp_path):
    lost, kept = scan(0.7, 2.5, out=tmp_path, executor=Unreliable(0, 2, 3))
    assert "worker was lost" in lost.reason
    resumed = scan(0.7, 2.5, out=tmp_path)
    assert resumed == scan(0.7, 2.5)
    assert energies(resumed[1]) == energies(kept)


@pytest.mark.parametrize("job", [H2_SCAN, H2 | {"states": 2}], ids=["points", "references"])
def test_an_internal_error_on_a_worker_keeps_its_type_and_cause(job, monkeypatch):
    def broken(*arguments):
        raise ZeroDivisionError("a fault of ours") from KeyError("its cause")

    monkeypatch.setattr("chem_qpe.qpe.protocols.subtract_bias", broken)
    with ThreadPoolExecutor(1) as pool, pytest.raises(ZeroDivisionError) as raised:
        chem_qpe.run_scan(job, executor=pool)
    assert isinstance(raised.value.__cause__, KeyError)
    assert raised.traceback[-1].name == "broken"


def test_a_short_scan_of_many_states_spreads_its_references():
    job, executor = H2_SCAN | {"states": 3, "min_overlap": None}, Unreliable()
    assert chem_qpe.run_scan(job, executor=executor) == chem_qpe.run_scan(job)
    assert executor.sent >= 2 * 3


def test_a_sampler_is_not_copied_to_workers():
    with pytest.raises(chem_qpe.InputError, match="cannot be combined"):
        scan(0.7, sampler=CoinFlips(), executor=Unreliable())
