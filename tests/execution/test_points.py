import json
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import pytest

import chem_qpe
from chem_qpe.execution import relay
from tests.examples import H2_SCAN, CoinFlips, energies


def scan(*values, **options):
    return chem_qpe.run_scan(H2_SCAN | {"scan": {"r": list(values)}}, **options)


class Unreliable(Executor):
    """Loses its first task, and runs the others in the caller's thread."""

    lost = False

    def submit(self, function, *arguments):
        future = Future()
        if self.lost:
            future.set_result(function(*arguments))
        else:
            future.set_exception(ConnectionError("gone"))
        self.lost = True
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


def test_a_lost_task_is_reported_and_a_resume_fills_it_in(tmp_path):
    lost, kept = scan(0.7, 2.5, out=tmp_path, executor=Unreliable())
    assert "worker was lost" in lost.reason
    resumed = scan(0.7, 2.5, out=tmp_path)
    assert resumed == scan(0.7, 2.5)
    assert energies(resumed[1]) == energies(kept)


def test_a_sampler_is_not_copied_to_workers():
    with pytest.raises(chem_qpe.InputError, match="cannot be combined"):
        scan(0.7, sampler=CoinFlips(), executor=Unreliable())


def test_a_worker_that_cannot_reach_the_client_returns_its_counts(tmp_path, monkeypatch):
    channel = relay._SocketChannel(str(tmp_path / "nowhere"), b"")
    monkeypatch.setattr(relay, "_SocketChannel", lambda *_: channel)
    with ThreadPoolExecutor(1) as pool:
        (point,) = scan(0.7, out=tmp_path, executor=pool)
    rows = map(json.loads, (tmp_path / "counts.jsonl").read_text().splitlines()[1:])
    assert sum(sum(row["shots"]) for row in rows) == point.cost.shots
