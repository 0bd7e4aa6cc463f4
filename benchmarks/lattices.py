"""Hubbard rings and chains drawn at random, against PySCF's full CI.

    python -m benchmarks.lattices --workers 2

They are given as integrals over their sites. Weak coupling gives long Trotter steps and narrow
resonances, and strong coupling a poor Hartree-Fock state.
"""

from functools import partial
from typing import Any

import numpy as np
from pyscf import fci

import chem_qpe
from benchmarks.ensemble import ensemble_executor, ensemble_parser, list_seeds

# The ranges of the repulsion over the hopping.
COUPLINGS = {"weak": (0.01, 0.3), "strong": (2.0, 8.0)}
STARTS: dict[str, dict[str, Any]] = {
    "Hartree-Fock": {"min_overlap": 0.1},
    "`states: 1`": {"states": 1},
}


def hubbard(
    sites: int, hopping: float, repulsion: float, electrons: int, *, ring: bool
) -> chem_qpe.Integrals:
    """Give the integrals of a Hubbard model."""
    bonds = np.roll(np.eye(sites), 1, axis=1) if ring else np.eye(sites, k=1)
    two_body = np.zeros((sites,) * 4)
    two_body[(np.arange(sites),) * 4] = repulsion
    return chem_qpe.Integrals(-hopping * (bonds + bonds.T), two_body, electrons)


def run(coupling: str, start: str, seed: int) -> tuple[bool, list[float]]:
    """Draw a closed-shell model, and give its success and each state's error over its error bar."""
    rng = np.random.default_rng(seed)
    sites, ring = int(rng.integers(4, 7)), bool(rng.random() < 0.7)
    electrons = int(rng.choice([2, 6 if ring else 4])) if sites == 6 or not ring else 2
    hopping = rng.uniform(0.5, 3) if coupling == "weak" else rng.uniform(0.05, 0.5)
    repulsion = hopping * np.exp(rng.uniform(*np.log(COUPLINGS[coupling])))
    model = hubbard(sites, hopping, repulsion, electrons, ring=ring)
    result = chem_qpe.estimate_energies(model, seed=seed, **STARTS[start])
    matrix = fci.direct_spin1.pspace(model.one_body, model.two_body, sites, electrons, np=10**6)[1]
    exact = np.linalg.eigvalsh(matrix)[: 1 if "states" in start else None]
    return result.converged, [np.abs(exact - s.energy).min() / s.error for s in result.states]


def main() -> None:
    """Print a row for each coupling and start."""
    parser = ensemble_parser(__doc__)
    parser.add_argument("--models", type=int, default=60)
    arguments = parser.parse_args()
    seeds = list_seeds(arguments, arguments.models)
    print(
        "| coupling | start | converged | coverage | largest error / bar |\n" + "| --- " * 5 + "|"
    )
    with ensemble_executor(arguments) as executor:
        for coupling in COUPLINGS:
            for start in STARTS:
                runs = list(executor.map(partial(run, coupling, start), seeds))
                shares = np.concatenate([each for converged, each in runs if converged])
                print(
                    f"| {coupling} | {start} | {sum(run[0] for run in runs)} of {len(runs)} "
                    f"| {np.mean(shares <= 1):.1%} of {len(shares)} | {shares.max():.2f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
