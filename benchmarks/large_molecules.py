"""`resources` on a surface code, for molecules that no simulator holds.

    python -m benchmarks.large_molecules [H30 FeMoco FILE ...]

A FILE is an FCIDUMP, which gets its start state from block2. The table on the page of benchmarks
has the [2Fe-2S] model that `benchmarks.iron_sulfur` names.
"""

import argparse
import resource
import sys
import time
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import h5py

import chem_qpe
from benchmarks.fit_error import JOBS

# No determinant describes FeMoco. This is the overlap of a perfect start, as others assume too.
PERFECT = {"assume_overlap": 1}


def load_femoco() -> chem_qpe.Integrals:
    """Read the (54e, 54o) space of Reiher and co-authors, which comes with OpenFermion."""
    folder = Path(find_spec("openfermion").origin).parent / "resource_estimates" / "integrals"
    with h5py.File(folder / "eri_reiher.h5") as file:
        return chem_qpe.Integrals(file["h0"][()], file["eri"][()], 54, file["ecore"][()])


def load(name: str) -> tuple[Any, dict[str, Any]]:
    """Give a system and its keys."""
    if name == "FeMoco":
        return load_femoco(), PERFECT
    return (JOBS[name], {}) if name in JOBS else ({"fcidump": name}, {"reference": "dmrg"})


def main() -> None:
    """Print a row for each molecule."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("molecules", nargs="*", default=["H30", "FeMoco"])
    print(
        "| molecule | overlap | qubits | layers | two-qubit gates | T gates | with an ancilla "
        "| physical qubits | days | seconds to estimate | GB |\n" + "| --- " * 11 + "|"
    )
    for name in parser.parse_args().molecules:
        if name not in (*JOBS, "FeMoco") and not Path(name).exists():
            print(f"{name} is not here, so the table lacks its row.", file=sys.stderr)
            continue
        (system, keys), start = load(name), time.monotonic()
        needs = chem_qpe.estimate_resources(system, states=1, surface_code=True, **keys)
        print(
            f"| {Path(name).stem} | {needs.overlap:.2f} | {needs.circuit.qubits + 1} "
            f"| {needs.circuit.layers} | {needs.expected_cost.two_qubit_gates:.2g} "
            f"| {needs.t_gates:.2g} | {needs.t_gates_with_ancilla:.2g} "
            f"| {needs.physical_qubits:.2g} | {needs.seconds / 86_400:.3g} "
            f"| {time.monotonic() - start:.0f} "
            f"| {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
