"""Run every benchmark that docs/benchmarks.md names, and write its tables into that page.

    python -m benchmarks [--resume] [NAME ...]

A table stands between a line with its command and the comment `<!-- end -->`. With names, only
the tables whose commands hold one of them are measured. `--resume` goes on with a whole run that
was interrupted, if the code is still the same.
"""

import argparse
import datetime
import hashlib
import json
import os
import platform
import re
import shlex
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "benchmarks.md"
# The minutes of each table that a whole run has finished.
PROGRESS = ROOT / ".benchmarks_cache" / "progress.json"
TABLE = re.compile(r"^(`python (-m benchmarks\.[^`]+)`\n).*?^<!-- end -->$", re.M | re.S)
MACHINE = re.compile(r"^<!-- machine -->$.*?^<!-- end -->$", re.M | re.S)


def measure(table: re.Match[str]) -> str:
    """Run the command of one table, and give that part of the page anew."""
    start = time.monotonic()
    command = [sys.executable, *shlex.split(table[2])]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, cwd=ROOT, check=True)
    output = re.sub(r"(?<=\de)\+?(-?)0?(?=\d)", r"\1", done.stdout.strip())  # 4e+06 is 4e6.
    print(f"{table[2]}: {time.monotonic() - start:.0f} s\n{output}\n", flush=True)
    return f"{table[1]}\n{output}\n\n<!-- end -->"


def describe_run(minutes: float) -> str:
    """Say when, where and with what the benchmarks ran."""
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    processor = named[1] if named else platform.processor()
    packages = ", ".join(f"{name} {version(name)}" for name in ("cirq-core", "pyscf", "numba"))
    return (
        f"<!-- machine -->\n\nThe run was on {datetime.date.today()} and took {minutes:.0f} "
        f"minutes, on {os.cpu_count()} cores ({processor}), with Python "
        f"{platform.python_version()}, {packages}.\n\n<!-- end -->"
    )


def digest_code() -> str:
    """Name the state of the package and of the benchmarks."""
    paths = sorted(
        path for name in ("chem_qpe", "benchmarks") for path in ROOT.glob(f"{name}/**/*.py")
    )
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def main() -> None:
    """Measure the tables, and write each into the page as it is done."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--resume", action="store_true")
    arguments, code = parser.parse_args(), digest_code()
    earlier = json.loads(PROGRESS.read_text()) if arguments.resume and PROGRESS.exists() else {}
    names, done = arguments.names, earlier.get(code, {})
    for table in TABLE.finditer(PAGE.read_text(encoding="utf-8")):
        if table[2] in done or (names and not any(name in table[2] for name in names)):
            continue
        start, new = time.monotonic(), measure(table)
        PAGE.write_text(PAGE.read_text(encoding="utf-8").replace(table[0], new), "utf-8")
        done[table[2]] = (time.monotonic() - start) / 60
        if not names:
            PROGRESS.parent.mkdir(exist_ok=True)
            PROGRESS.write_text(json.dumps({code: done}, indent=1))
    if not names:
        run = describe_run(sum(done.values()))
        PAGE.write_text(MACHINE.sub(lambda _: run, PAGE.read_text(encoding="utf-8")), "utf-8")


if __name__ == "__main__":
    main()
