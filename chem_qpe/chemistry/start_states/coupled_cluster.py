"""A picture of the state near one determinant, for spaces too large for the selected CI."""

from typing import NamedTuple

import numpy as np
from pyscf import cc, scf

from chem_qpe.chemistry.active_space import ActiveSpace, Determinant
from chem_qpe.chemistry.mean_field import Array, to_occupations
from chem_qpe.chemistry.molecules.scf import make_model
from chem_qpe.chemistry.start_states.reference import Densities

# Each iteration takes some seconds. A fit's error needs the amplitudes to only a few percent.
MAX_ITERATIONS, TOLERANCE = 16, 0.03
# In hartree: widens the gaps in each update, so that a small one does not make CCSD diverge.
_LEVEL_SHIFT = 0.3


class ClusterState(NamedTuple):
    """The result of CCSD, with its own amplitudes in place of those of the left-hand state.

    Attributes:
        doubles: The amplitudes of opposite spins, as [i, a, j, b] over all orbitals.
        overlap: About how much of the state the determinant holds.
    """

    densities: Densities
    doubles: Array
    overlap: float
    converged: bool


def solve_cluster(space: ActiveSpace, determinant: Determinant) -> ClusterState:
    """Run CCSD from a determinant whose beta electrons are all paired, in its own orbitals."""
    n, (alpha, beta) = space.orbitals, map(len, determinant)
    occupations = to_occupations(determinant, n)
    order = np.argsort(-occupations, kind="stable")
    field = make_model(0.0, space.one_body, space.two_body, alpha, beta)
    field.set(mo_coeff=np.eye(n)[:, order], mo_occ=1.0 * occupations[order], mo_energy=np.zeros(n))
    solver = cc.CCSD(field) if alpha == beta else cc.UCCSD(scf.addons.convert_to_uhf(field))
    solver.set(level_shift=_LEVEL_SHIFT, max_cycle=MAX_ITERATIONS, incore_complete=True)
    solver.set(conv_tol=TOLERANCE / 10, conv_tol_normt=TOLERANCE)
    mixed = np.zeros((alpha, beta, n - alpha, n - beta))
    singles = [np.zeros((count, n - count)) for count in (alpha, beta)]
    alike = [np.zeros((count, count, n - count, n - count)) for count in (alpha, beta)]
    if alpha == beta:
        _, t1, t2 = solver.kernel(singles[0], mixed)
        singles, mixed, alike = [t1] * 2, t2, [t2 - t2.swapaxes(0, 1)] * 2
        one, two = solver.make_rdm1(t1, t2, t1, t2), solver.make_rdm2(t1, t2, t1, t2)
    else:
        _, t1, t2 = solver.kernel(singles, (alike[0], mixed, alike[1]))
        singles, mixed, alike = t1, t2[1], t2[::2]
        one, parts = sum(solver.make_rdm1(t1, t2, t1, t2)), solver.make_rdm2(t1, t2, t1, t2)
        two = parts[0] + 2 * parts[1] + parts[2]
    weight = sum((part**2).sum() for part in (*singles, mixed, alike[0] / 2, alike[1] / 2))
    doubles, back = np.zeros((n,) * 4), np.argsort(order)
    doubles[np.ix_(order[:alpha], order[alpha:], order[:beta], order[beta:])] = mixed.swapaxes(1, 2)
    densities = Densities.pack(one[np.ix_(back, back)], two[np.ix_(*[back] * 4)])
    return ClusterState(densities, doubles, float(np.exp(-weight)), bool(solver.converged))
