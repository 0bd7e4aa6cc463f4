"""How a scan scales with workers and with points. Every process is held to one thread.

python -m benchmarks.scan_scaling
"""

import tempfile
from typing import Any

from benchmarks.processes import Usage, time_job

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


def lithium_hydride(basis: str, points: int) -> dict[str, Any]:
    """Give a scan of LiH's bond length."""
    scan = {"r": {"start": 1.4, "stop": 2.4, "points": points}}
    return {"geometry": "Li 0 0 0; H 0 0 {r}", "basis": basis, "scan": scan}


def time_scan(job: dict[str, Any], workers: int) -> Usage:
    """Run a scan, with a record."""
    with tempfile.TemporaryDirectory() as folder:
        return time_job(job, "--workers", str(workers), "--out", folder, **ONE_THREAD)


def compare(label: str, first: Usage, second: Usage) -> None:
    """Print two runs side by side."""
    print(
        f"| {label} | {first.seconds:.1f}, {second.seconds:.1f} "
        f"| {second.seconds / first.seconds:.2f} "
        f"| {first.megabytes:.0f}, {second.megabytes:.0f} "
        f"| {second.megabytes / first.megabytes:.2f} |",
        flush=True,
    )


def main() -> None:
    """Print both comparisons."""
    print("| runs | seconds | ratio | MB | ratio |\n" + "| --- " * 5 + "|")
    heavy = lithium_hydride("6-31g", 12) | {"accuracy": 4e-4}
    compare("12 points of 22 qubits: two workers, one", time_scan(heavy, 2), time_scan(heavy, 1))
    few, many = (time_scan(lithium_hydride("sto-3g", points), 1) for points in (20, 200))
    compare("12 qubits on one worker: 20 points, 200", few, many)


if __name__ == "__main__":
    main()
