"""Time and memory of a whole command."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple


class Usage(NamedTuple):
    """What a command took and printed. The memory is that of its largest process."""

    seconds: float
    megabytes: float
    output: str


def time_python(*arguments: str, **environment: str) -> Usage:
    """Run Python with these arguments and further environment variables."""
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *arguments],
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | environment,
    ) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"python {' '.join(arguments)} failed:\n{output}")
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return Usage(time.perf_counter() - start, usage.ru_maxrss / unit, output)


def time_job(job: dict[str, Any], *flags: str, command: str = "", **environment: str) -> Usage:
    """Run a job through the command line, with JSON output."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "job.json")
        path.write_text(json.dumps({"basis": "sto-3g", "seed": 1} | job))
        arguments = ("-m", "chem_qpe", *command.split(), str(path), "--json", *flags)
        return time_python(*arguments, **environment)
