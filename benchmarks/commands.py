"""Whole commands with a warm cache, against the time that the dependencies take to import.

python -m benchmarks.commands [JOB ...]
"""

import argparse
import json
from pathlib import Path

from ruamel.yaml import YAML

from benchmarks.answer_cost import H10
from benchmarks.molecules import GEOMETRIES
from benchmarks.processes import time_job, time_python

MOLECULES = Path(__file__).parents[1] / "molecules"
JOBS = {
    "H2": {"geometry": GEOMETRIES["H2"], "min_overlap": 0.01},
    "water": {"geometry": GEOMETRIES["water"], "states": {"singlet": 4, "triplet": 3}},
    "H10": H10 | {"states": 1},
    "formaldehyde": YAML(typ="safe").load(MOLECULES / "formaldehyde.yaml"),
    "water's spectrum": YAML(typ="safe").load(MOLECULES / "H2O_spectrum.yaml"),
    "H12": {"geometry": GEOMETRIES["H12"], "states": 1},
}
ONE_THREAD = {"OMP_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "1"}
# Short commands are timed this often, and the best time counts.
REPEATS = 5
SHORT_SECONDS = 10
# A chain of 20 hydrogen atoms.
FORTY_QUBITS = {"geometry": "; ".join(f"H 0 0 {z}" for z in range(20))}


def main() -> None:
    """Print a row for each command."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("molecules", nargs="*", default=list(JOBS))
    names = parser.parse_args().molecules
    base = min(time_python("-c", "import openfermion, pyscf.scf") for _ in range(REPEATS))
    print("| command | seconds | × import | MB | lowest energy |\n" + "| --- " * 5 + "|")

    def show(label: str, seconds: float, megabytes: float, energy: str = "") -> None:
        ratio = seconds / base.seconds
        print(f"| {label} | {seconds:.1f} | {ratio:.1f} | {megabytes:.0f} | {energy} |", flush=True)

    show("`import openfermion, pyscf.scf`", *base[:2])
    show("`--help`", *min(time_python("-m", "chem_qpe", "--help") for _ in range(REPEATS))[:2])
    for name in names:
        job = JOBS[name]
        usage = time_job(job, **(ONE_THREAD if name == "H12" else {}))
        if usage.seconds < SHORT_SECONDS:
            usage = min(time_job(job) for _ in range(REPEATS))
        state = json.loads(usage.output)["states"][0]
        show(name, *usage[:2], f"{state['energy']:.5f} ± {state['error']:.5f}")
    show("`resources`, H20 (40 qubits)", *time_job(FORTY_QUBITS, command="resources")[:2])


if __name__ == "__main__":
    main()
