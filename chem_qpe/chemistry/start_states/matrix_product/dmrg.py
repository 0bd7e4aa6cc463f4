"""A small spin-adapted DMRG, with two sites and an average over states.

It is our own because the default route must need no further package. Its bond dimension is fixed,
so its cost is polynomial, and it is not meant to reach an accurate energy.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pyscf import lib
from scipy.linalg import eigh

from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.start_states.determinants import rank
from chem_qpe.chemistry.start_states.matrix_product.compression import ROUNDING
from chem_qpe.chemistry.start_states.matrix_product.multiplets import STEPS, Labels, SpinAdapted
from chem_qpe.chemistry.start_states.matrix_product.operator import Operator, tabulate_segment
from chem_qpe.chemistry.start_states.reference import Densities

# The multiplets at a bond: so many, and so many more for each state, up to a limit.
MULTIPLETS, PER_STATE, MAX_MULTIPLETS = 26, 3, 48  # Empirical: benchmarks.strong_correlation
# For each stage, its share of those and the most sweeps there and back that it takes.
STAGES = ((0.3, 4), (0.55, 3), (1.0, 1))  # Empirical: benchmarks.strong_correlation
# In hartree: a stage ends once a sweep there and back moves no energy by this much.
SETTLED = 2e-4
# The weight of the states that H leads to, which lets a bond gain quantum numbers (White, 2005).
NOISE = 1e-3  # Empirical: benchmarks.strong_correlation
# Up to this size, a matrix is quicker to diagonalize whole.
_MAX_DENSE = 400


class Solution(NamedTuple):
    """A state, and its energy less H's constant at the full bond dimension and at about half."""

    state: SpinAdapted
    energy: float
    rough_energy: float
    densities: Densities | None = None


class _Block(NamedTuple):
    """The orbitals on one side of a bond.

    Attributes:
        labels: Those of the orbitals before the bond, on either side.
        operators: As [operator, bra, ket].
        basis: Its multiplets, as columns over the steps and the multiplets of the smaller block.
    """

    labels: Labels
    operators: Array
    basis: Array


def run_dmrg(
    operator: Operator, occupations: Array, multiplicity: int, weights: Array
) -> list[Solution]:
    """Find the lowest states of one spin, which steer the truncation by their `weights`.

    Args:
        occupations: About how many electrons each orbital holds, to start from.
    """
    sweeper = _Sweeper(operator, occupations, multiplicity, weights)
    full = min(MULTIPLETS + PER_STATE * len(weights), MAX_MULTIPLETS)
    rough = energies = np.empty(0)
    for share, sweeps in STAGES:
        rough, size = energies, max(round(share * full), len(weights))
        for _ in range(sweeps):
            if len(before := energies):
                sweeper.sweep(-1, size, NOISE * (share < 1))
            energies = sweeper.sweep(1, size, NOISE * (share < 1))
            if len(before) == len(energies) and np.abs(before - energies).max() < SETTLED:
                break
    return list(map(Solution, sweeper.list_states(), energies.tolist(), rough.tolist()))


class _Sweeper:
    """Holds the blocks by their side and bond. Side 1 grows to the right, and −1 to the left."""

    def __init__(
        self, operator: Operator, occupations: Array, multiplicity: int, weights: Array
    ) -> None:
        self._operator, self._weights, self._n = operator, weights, len(occupations)
        self._target = np.array([round(occupations.sum()), multiplicity - 1])
        self._rng = np.random.default_rng(0)
        self._centre: Array = np.empty(0)
        self._blocks = {
            place: _Block(labels[None], np.ones((1, 1, 1)), np.empty(0))
            for place, labels in (((1, 0), 0 * self._target), ((-1, self._n), self._target))
        }
        # The first sweep meets random states, of every spin and of about the likely electrons.
        for bond in range(self._n - 1, 1, -1):
            labels, operators = self._enlarge(-1, bond)
            near = np.abs(labels[:, 0] - occupations[:bond].sum()) < 2
            vectors = self._rng.normal(size=(len(labels), 2)) * near[:, None]
            self._truncate(-1, bond, labels, operators, vectors @ vectors.T, 4 * self._n)

    def sweep(self, side: int, size: int, noise: float) -> Array:
        """Optimize each pair of orbitals in turn, and give the energies at the last."""
        guess = None
        for bond in range(1, self._n)[::side]:
            (labels, operators), other = self._enlarge(side, bond), self._enlarge(-side, bond)
            energies, states = self._solve(bond, side, (labels, operators), other, guess)
            density = np.tensordot(
                states.T * self._weights[: len(states)], states, ([0, 2], [2, 0])
            )
            if noise:
                reached = np.tensordot(operators @ density, operators, ([0, 2], [0, 2]))
                density += noise * reached / np.trace(reached)
            basis = self._truncate(side, bond, labels, operators, density, size)
            self._centre = (basis.T @ states).reshape(len(states), basis.shape[1], 4, -1)
            if 0 < bond + side < self._n:
                guess = self._centre.swapaxes(1, 2) @ self._blocks[-side, bond + side].basis.T
                guess = guess.reshape(len(states), -1, guess.shape[3])
        return energies

    def list_states(self) -> Iterator[SpinAdapted]:
        """Yield the states, after a sweep to the right."""
        blocks = [self._blocks[1, bond] for bond in range(self._n)]
        tensors = [b.basis.reshape(4, -1, len(b.labels)).swapaxes(0, 1) for b in blocks[1:]]
        bonds = [*(block.labels for block in blocks), self._target[None]]
        for last in self._centre:
            yield SpinAdapted([*tensors, last / np.linalg.norm(last)], bonds)

    def _enlarge(self, side: int, bond: int) -> tuple[Labels, Array]:
        """Add the orbital beside the bond to a block. Its new states are by step and multiplet."""
        block, charges = self._blocks[side, bond - side], self._operator.charges[bond]
        labels, size = block.labels + side * STEPS[:, None], len(block.labels)
        before = labels if side < 0 else np.broadcast_to(block.labels, labels.shape)
        spins, flat = before[..., 1].clip(0, self._n), block.operators.reshape(-1, size**2)
        operators = np.zeros((len(charges), 4, size, 4, size))
        for segment, weights in self._operator.sites[bond - (side > 0)].items():
            weights = weights.T.tocsr() if side > 0 else weights
            rows = np.flatnonzero(np.diff(weights.indptr))
            parts = (weights[rows] @ flat).reshape(-1, size, size)
            for (bra, ket), table in tabulate_segment(segment, self._n).items():
                operators[rows, bra, :, ket] += parts * table[spins[bra][:, None], spins[ket]]
        return labels.reshape(-1, 2), operators.reshape(-1, 4 * size, 4 * size)

    def _group(self, labels: Labels, bond: int) -> dict[tuple[int, ...], np.ndarray]:
        """Give the rows of each label that lies on some way from the vacuum to the target."""
        possible = labels[:, 1] >= 0
        for (electrons, spin), orbitals in (
            (labels.T, bond),
            ((self._target - labels).T, self._n - bond),
        ):
            possible &= np.abs(spin) <= np.minimum(electrons, 2 * orbitals - electrons)
        distinct = np.unique(labels[possible], axis=0).tolist()
        return {tuple(label): np.flatnonzero((labels == label).all(axis=1)) for label in distinct}

    def _solve(
        self,
        bond: int,
        side: int,
        near: tuple[Labels, Array],
        far: tuple[Labels, Array],
        guess: Array | None,
    ) -> tuple[Array, Array]:
        """Give the lowest energies, and their states as [state, near multiplet, far multiplet]."""
        own, other = self._group(near[0], bond), self._group(far[0], bond)
        sectors = [(label, own[label], other[label]) for label in own if label in other]
        places = [(rows[:, None] * len(far[0]) + columns).ravel() for _, rows, columns in sectors]
        starts = np.append(0, np.cumsum([len(place) for place in places]))
        matrix = np.zeros((starts[-1], starts[-1]))
        for i, (bra, *bras) in enumerate(sectors):
            for j, (ket, *kets) in enumerate(sectors[: i + 1]):
                acting = np.flatnonzero(self._operator.charges[bond] == bra[0] - ket[0])
                if len(acting) and abs(bra[1] - ket[1]) <= 2:
                    first = near[1][np.ix_(acting, bras[0], kets[0])]
                    second = far[1][np.ix_(acting, bras[1], kets[1])]
                    block = np.tensordot(first, second, (0, 0)).swapaxes(1, 2)
                    rows, columns = slice(*starts[i : i + 2]), slice(*starts[j : j + 2])
                    matrix[rows, columns] = block.reshape(len(places[i]), -1)
                    matrix[columns, rows] = matrix[rows, columns].T
        place, count = np.concatenate(places), min(len(self._weights), len(matrix))
        if guess is None or len(matrix) <= _MAX_DENSE:
            energies, vectors = eigh(matrix, subset_by_index=(0, count - 1))
        else:
            energies, vectors = self._improve(matrix, guess.reshape(len(guess), -1)[:, place])
        states = np.zeros((len(energies), len(near[0]) * len(far[0])))
        states[:, place] = vectors.T
        return energies, states.reshape(len(energies), len(near[0]), -1)

    def _improve(self, matrix: Array, guess: Array) -> tuple[Array, Array]:
        """Run Davidson's method. A little noise lets it leave the symmetry of its start."""
        starts = guess + 1e-4 * self._rng.normal(size=guess.shape)
        _, energies, vectors = lib.davidson1(
            lambda vectors: list(np.array(vectors) @ matrix),
            list(starts),
            lib.make_diag_precond(matrix.diagonal(), 1e-2),
            nroots=len(guess),
            tol=1e-6,
            max_cycle=20,
            verbose=0,
        )
        return energies, np.transpose(vectors)

    def _truncate(
        self, side: int, bond: int, labels: Labels, operators: Array, density: Array, size: int
    ) -> Array:
        """Keep the heaviest multiplets of an enlarged block, and give its basis."""
        weights, basis = np.full(len(labels), -1.0), np.zeros_like(density)
        for rows in self._group(labels, bond).values():
            weights[rows], basis[np.ix_(rows, rows)] = np.linalg.eigh(density[np.ix_(rows, rows)])
        best = rank(weights, 15)[: min(size, int(np.sum(weights > ROUNDING)))]
        basis = basis[:, best]
        self._blocks[side, bond] = _Block(labels[best], basis.T @ operators @ basis, basis)
        return basis
