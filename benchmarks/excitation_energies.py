"""Vertical excitation energies against the best estimates of QUEST, which quest.yaml cites.

    python -m benchmarks.excitation_energies --workers 2

Every job has aug-cc-pVDZ, `active_space: {orbitals: 8}` and `correction: nevpt2`. It asks for as
many states of each spin as QUEST's three lowest levels hold. Nothing else is chosen by hand.
"""

from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from ruamel.yaml import YAML

import chem_qpe
from benchmarks.ensemble import ensemble_executor, ensemble_parser

QUEST = YAML(typ="safe").load(Path(__file__).with_name("quest.yaml"))
LEVELS = 3
SPINS = {"singlet": 1, "triplet": 3}
# The members of a linear molecule's levels, in C2v and D2h.
LINEAR = {
    "Sigma+": ["A1"], "Sigma-": ["A2"], "Pi": ["B1", "B2"], "Delta": ["A1", "A2"],
    "Sigma_g+": ["Ag"], "Sigma_u+": ["B1u"], "Sigma_u-": ["Au"], "Pi_g": ["B2g", "B3g"],
    "Pi_u": ["B2u", "B3u"], "Delta_u": ["Au", "B1u"],
}  # fmt: skip


class Level(NamedTuple):
    """One of QUEST's levels, with our errors in eV, or None where our list lacks a member."""

    name: str
    kind: str
    plain: float | None
    corrected: float | None
    warned: bool


def list_members(molecule: dict[str, Any], label: str) -> list[str]:
    """Give PySCF's irreps of a level's members."""
    return molecule.get("members", {}).get(label) or LINEAR.get(label, [label])


def run(name: str, **keys: Any) -> tuple[bool, list[Level]]:
    """Match each level with our states of its spin and irrep, in the order of their energies."""
    molecule = QUEST[name]
    wanted = {spin: molecule[spin][:LEVELS] for spin in SPINS}
    counts = {
        spin: (spin == "singlet") + sum(len(list_members(molecule, row[0])) for row in rows)
        for spin, rows in wanted.items()
    }
    job = {"geometry": molecule["geometry"], "basis": "aug-cc-pvdz", "states": counts, "seed": 1}
    result = chem_qpe.run(job | {"correction": "nevpt2"} | keys)
    ours = defaultdict(list)
    for state in sorted(result.states[1:], key=lambda state: state.corrected_energy):
        ours[state.multiplicity, state.symmetry].append(state)
    notes, levels = " ".join(result.warnings), []
    for spin, rows in wanted.items():
        for label, best, kind in rows:
            irreps = list_members(molecule, label)
            found = [states.pop(0) for i in irreps if (states := ours[SPINS[spin], i])]
            errors = [None, None]
            if len(found) == len(irreps):
                heights = [(state.excitation_ev, state.corrected_excitation_ev) for state in found]
                errors = (np.mean(heights, axis=0) - best).tolist()
            warned = any(f"a {spin} {irrep} " in notes for irrep in irreps)
            levels.append(Level(f"{spin} {label}", kind, *errors, warned))
    return result.converged, levels


def summarize(name: str, levels: list[Level]) -> str:
    """Give a row of the table."""
    found = [level for level in levels if level.corrected is not None]
    plain, corrected = np.abs([(level.plain, level.corrected) for level in found]).T
    return (
        f"| {name} | {len(found)} of {len(levels)} | {plain.mean():.2f} | {corrected.mean():.2f} "
        f"| {corrected.max():.2f} |"
    )


def main() -> None:
    """Print a row for each molecule, and the means."""
    parser = ensemble_parser(__doc__)
    parser.add_argument("molecules", nargs="*", default=list(QUEST))
    parser.add_argument("--optimize", action="store_true", help="with state-averaged CASSCF")
    parser.add_argument("--each", action="store_true", help="print every level's errors")
    arguments = parser.parse_args()
    task = partial(run, active_space={"orbitals": 8, "optimize": arguments.optimize})
    print(
        "| molecule | levels found | mean error (eV) | with NEVPT2 | largest | lacks |\n"
        + "| --- " * 6
        + "|"
    )
    every = []
    with ensemble_executor(arguments) as executor:
        runs = executor.map(task, arguments.molecules)
        for name, (converged, levels) in zip(arguments.molecules, runs, strict=True):
            if not converged:
                print(f"| {name} | not converged |", flush=True)
                continue
            every += levels
            lacking = (
                f"{level.name}, {'with a warning' if level.warned else 'in silence'}"
                for level in levels
                if level.corrected is None
            )
            print(summarize(name, levels), f"{'; '.join(lacking)} |", flush=True)
            for level in levels if arguments.each else ():
                print("   ", level)
    for name, kinds in (("valence", "V"), ("Rydberg and mixed", "RM"), ("**all**", "VRM")):
        if levels := [level for level in every if level.kind in kinds]:
            print(summarize(name, levels), "|")


if __name__ == "__main__":
    main()
