"""One scan, as whole commands: straight through, on workers, on Dask, and killed and resumed."""

import json
import os
import random
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager

import psutil
import pytest

import chem_qpe
from chem_qpe.cli.main import main
from chem_qpe.execution.executors import open_executor

SCAN = {
    "geometry": "H 0 0 0; H 0 0 {r}",
    "basis": "sto-3g",
    "states": 1,
    "seed": 5,
    "scan": {"r": {"start": 1.3, "stop": 2.4, "points": 6}},
}
PATIENCE = 120


@pytest.fixture(scope="module")
def straight():
    return chem_qpe.run_scan(SCAN)


@pytest.fixture
def command(tmp_path):
    (tmp_path / "scan.json").write_text(json.dumps(SCAN))
    return [str(tmp_path / "scan.json"), "--out", str(tmp_path / "out")]


@contextmanager
def python(*arguments, **options):
    # A background job ignores SIGINT, and its children would inherit that.
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen([sys.executable, "-m", *arguments], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def recorded(tmp_path):
    counts = tmp_path / "out" / "counts.jsonl"
    return counts.read_bytes() if counts.exists() else b""


def assert_same(tmp_path, straight):
    points = chem_qpe.load_result(tmp_path / "out")
    assert all(point.converged for point in points)
    assert [point.states for point in points] == [point.states for point in straight]
    batches = list(map(json.loads, recorded(tmp_path).splitlines()[1:]))
    assert {batch["point"] for batch in batches if "versions" in batch} == set(range(len(points)))
    assert sum(sum(batch["shots"]) for batch in batches) == sum(p.cost.shots for p in straight)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    ("stop", "later"), [(signal.SIGINT, ["--workers", "2"]), (signal.SIGKILL, [])], ids=str
)
def test_two_workers_end_with_their_parent_and_resume(tmp_path, command, straight, stop, later):
    with python("chem_qpe", *command, "--workers", "2", stderr=subprocess.PIPE) as process:
        wait_until(lambda: recorded(tmp_path))
        children = psutil.Process(process.pid).children()
        process.send_signal(stop)
        errors = process.communicate(timeout=PATIENCE)[1]
    wait_until(lambda: all(map(has_ended, children)))
    assert process.returncode == (130 if stop == signal.SIGINT else -stop)
    assert b"Traceback" not in errors
    assert main([*command, *later]) == 0
    assert_same(tmp_path, straight)


def test_kills_at_random_moments_lose_no_count(tmp_path, command, straight):
    rng = random.Random(0)
    for _ in range(3):
        whole_lines = recorded(tmp_path).rpartition(b"\n")[0]
        size = len(whole_lines) + rng.randrange(1, 20_000)
        with python("chem_qpe", *command):
            wait_until(lambda size=size: len(recorded(tmp_path)) > size)
            time.sleep(rng.uniform(0, 0.05))
        assert recorded(tmp_path).startswith(whole_lines)
    assert not (tmp_path / "out" / "result.json").exists()
    assert main(command) == 0
    assert_same(tmp_path, straight)


def test_a_killed_worker_is_replaced_and_its_point_recomputed(tmp_path, command, straight):
    with python("chem_qpe", *command, "--workers", "1") as process:
        wait_until(lambda: recorded(tmp_path))
        children = psutil.Process(process.pid).children()
        (worker,) = [child for child in children if "spawn_main" in " ".join(child.cmdline())]
        worker.kill()
        assert process.wait(PATIENCE) == 0
    assert_same(tmp_path, straight)


def test_a_worker_that_is_killed_as_it_sends_a_large_value_does_not_hang_the_pool():
    """The pool reads nothing during the first value's callback, so the second fills its pipe."""

    def kill_worker(_):
        time.sleep(0.5)
        worker.kill()

    with open_executor(1, None) as pool:
        worker = psutil.Process(pool.submit(os.getpid).result())
        pool.submit(time.sleep, 0.2).add_done_callback(kill_worker)
        error = pool.submit(bytes, 2**20).exception(PATIENCE)
    assert error is None or isinstance(error, BrokenExecutor)


def test_dask_tells_of_its_last_workers_death_and_goes_on_with_a_new_one(
    tmp_path, command, straight
):
    note, log = tmp_path / "scheduler.json", tmp_path / "log"
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with ExitStack() as stack:
        start = ("dask", "scheduler", "--port", "0", "--scheduler-file", str(note))
        stack.enter_context(python(*start, *local))
        wait_until(lambda: note.exists() and note.read_text().rstrip().endswith("}"))
        address = json.loads(note.read_text())["address"]
        worker = ("dask", "worker", address, "--nthreads", "1", "--no-nanny", *local)
        doomed, errors = stack.enter_context(python(*worker)), stack.enter_context(log.open("w"))
        client = python("chem_qpe", *command, "--scheduler", address, stderr=errors)
        process = stack.enter_context(client)
        wait_until(lambda: recorded(tmp_path))
        doomed.kill()
        wait_until(lambda: "no workers" in log.read_text())
        stack.enter_context(python(*worker))
        assert process.wait(PATIENCE) == 0
    assert "Traceback" not in log.read_text()
    assert_same(tmp_path, straight)


def test_an_unreachable_scheduler_is_named(command, capsys, monkeypatch):
    monkeypatch.setattr("chem_qpe.execution.executors.CONNECT_TIMEOUT", 0.5)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert main([*command, "--scheduler", address]) == 2
    assert f"cannot reach a Dask scheduler at {address}" in capsys.readouterr().err
