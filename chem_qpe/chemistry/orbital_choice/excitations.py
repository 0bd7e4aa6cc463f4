"""Cheap views of correlation and of the excited states over all orbitals: MP2, and CIS.

They choose active orbitals and check the list of states. No energy of theirs is reported.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyscf import ao2mo, scf
from scipy.linalg import eigh
from scipy.special import expit

from chem_qpe.chemistry.mean_field import Array, Occupations
from chem_qpe.chemistry.molecules.orbitals import Orbitals, build_jk
from chem_qpe.chemistry.orbital_choice.chosen_space import ExpectedState
from chem_qpe.chemistry.state_request import StateRequest
from chem_qpe.chemistry.symmetry import multiply

# CIS excites from so many of the highest orbitals into so many of the lowest empty ones. That is
# all of them for a few heavy atoms, and a matrix that takes a second or two beyond.
MAX_HOLES, MAX_PARTICLES = 14, 180
# In hartree: states this near the end of the list count in part, so that a degenerate level is
# served whole. It is well above the splitting in a geometry typed to four decimals.
TIE_WIDTH = 5e-4
# The states past the wanted ones that are worked out: the rest of a fivefold level.
_SPARE_STATES = 4
# Keeps a block of MP2 amplitudes to some hundreds of megabytes.
_AMPLITUDES_AT_ONCE = 10**7

Indices = NDArray[np.intp]


class Excitation(NamedTuple):
    """A state of a cheap method.

    Attributes:
        change: The state's density matrix less that of Hartree-Fock.
        weight: From 1 if it is surely among the wanted states, to 0 if it is past them.
    """

    state: ExpectedState
    change: Array
    weight: float


def correlate(solver: scf.hf.SCF, orbitals: Orbitals, frozen: Sequence[int]) -> Array:
    """Give MP2's density less Hartree-Fock's, summed over both spins."""
    change = np.zeros((len(orbitals.occupations),) * 2)
    holes, particles = _split(orbitals, np.setdiff1d(np.arange(len(change)), frozen))
    for _, weight, t, _ in _list_amplitudes(solver, orbitals, holes, particles):
        change[np.ix_(holes, holes)] -= weight * np.tensordot(t, t, ([0, 1, 3],) * 2)
        change[np.ix_(particles, particles)] += weight * np.tensordot(t, t, ([0, 1, 2],) * 2)
    return change


def rate_spaces(solver: scf.hf.SCF, orbitals: Orbitals, spaces: list[list[int]]) -> Array:
    """Give the MP2 correlation energy that lies within each of these sets of orbitals."""
    holes, particles = _split(orbitals, np.unique(np.concatenate(spaces)))
    inside = np.array([np.outer(np.isin(holes, s), np.isin(particles, s)) for s in spaces], float)
    energies = np.zeros(len(spaces))
    for rows, weight, t, couplings in _list_amplitudes(solver, orbitals, holes, particles):
        partners = np.tensordot(inside[:, rows], t * couplings, 2)
        energies -= weight / 2 * (partners * inside).sum(axis=(1, 2))
    return energies


def excite_singly(
    solver: scf.hf.SCF,
    orbitals: Orbitals,
    frozen: Sequence[int],
    requests: Sequence[StateRequest],
    names: dict[int, str],
    width: float = TIE_WIDTH,
) -> Iterator[Excitation]:
    """Yield the CIS states near the wanted ones, with weights that fall off over `width`.

    CIS reaches the spin of Hartree-Fock and the next higher one. `names` are those of the irreps.
    """
    occupations, total = orbitals.occupations, len(orbitals.occupations)
    own_spin = int(np.sum(occupations == 1)) + 1
    own_irrep = multiply(orbitals.irreps[occupations == 1])
    requests = [r for r in requests if r.multiplicities[0] in (own_spin, own_spin + 2)]
    if own_spin == 1 and requests == [StateRequest(1, (1,))]:
        return
    rising = np.setdiff1d(np.arange(total), frozen)
    rising = rising[np.lexsort((orbitals.energies[rising], -occupations[rising]))]
    holes = rising[occupations[rising] > 0][-MAX_HOLES:]
    particles = rising[occupations[rising] < 2][:MAX_PARTICLES]
    if not (requests and len(holes) and len(particles)):
        return
    matrices = _build_cis(solver, orbitals, holes, particles)
    irreps = (orbitals.irreps[holes, None] ^ orbitals.irreps[particles]).ravel() ^ own_irrep
    for request in requests:
        (spin, *_), only = request.multiplicities, request.irrep and request.irrep.label
        matrix, allowed = matrices[spin != own_spin]
        found = [(0.0, own_irrep, np.zeros(len(matrix)))] * (spin == own_spin)
        for irrep in np.unique(irreps[allowed]).tolist():
            rows = np.flatnonzero(allowed & (irreps == irrep))
            last = min(request.count + _SPARE_STATES, len(rows)) - 1
            energies, vectors = eigh(matrix[np.ix_(rows, rows)], subset_by_index=(0, last))
            whole = np.zeros((len(energies), len(matrix)))
            whole[:, rows] = vectors.T
            found += [(energy, irrep, row) for energy, row in zip(energies, whole, strict=True)]
        lowest = min((energy for energy, _, _ in found), default=0.0)
        found = sorted((entry for entry in found if only in (None, entry[1])), key=lambda x: x[0])
        weights = weigh_states([energy for energy, _, _ in found], request.count, width)
        for (energy, irrep, vector), weight in zip(found, weights, strict=False):
            amplitudes, change = vector.reshape(len(holes), -1), np.zeros((total, total))
            change[np.ix_(holes, holes)] -= amplitudes @ amplitudes.T
            change[np.ix_(particles, particles)] += amplitudes.T @ amplitudes
            state = ExpectedState("CIS", spin, names.get(irrep), float(energy - lowest))
            yield Excitation(state, change, weight)


def weigh_states(rising: Sequence[float], count: int, width: float) -> list[float]:
    """Give the first states their share of being among the lowest `count`, smoothly in energy."""
    if len(rising) <= count:
        return [1.0] * len(rising)
    edge = (rising[count - 1] + rising[count]) / 2
    return expit((edge - np.array(rising[: count + _SPARE_STATES])) / width).tolist()


def _split(orbitals: Orbitals, among: Indices) -> tuple[Indices, Indices]:
    """Give the orbitals that can lose an electron, and those that can gain one."""
    return among[orbitals.occupations[among] > 0], among[orbitals.occupations[among] < 2]


def _list_amplitudes(
    solver: scf.hf.SCF, orbitals: Orbitals, holes: Indices, particles: Indices
) -> Iterator[tuple[Indices, float, Array, Array]]:
    """Yield MP2's amplitudes [i, a, j, b] and their integrals, for some i and one pair of spins.

    They are those of a two-level system, so they stay finite where a gap closes. Before them come
    the rows i, and the weight of that pair of spins.
    """
    if not (len(holes) and len(particles)):
        return
    occupied, empty = orbitals.coefficients[:, holes], orbitals.coefficients[:, particles]
    levels = np.diagonal(_build_focks(solver, orbitals), axis1=1, axis2=2)
    gaps = np.abs(levels[:, None, particles] - levels[:, holes, None])
    gaps[~np.array(_mark_moves(orbitals.occupations, holes, particles))] = np.inf
    spins = [(0, 0), (0, 1), (1, 0), (1, 1)][: 4 if np.any(orbitals.occupations == 1) else 2]
    blocks = min(1 + gaps[0].size ** 2 // _AMPLITUDES_AT_ONCE, len(holes))
    for rows in np.array_split(np.arange(len(holes)), blocks):
        pairs = _transform(solver, occupied[:, rows], empty, occupied, empty)
        for first, second in spins:
            couplings = pairs - pairs.transpose(0, 3, 2, 1) if first == second else pairs
            angles = np.arctan2(2 * couplings, gaps[first, rows, :, None, None] + gaps[second])
            yield rows, 4 / len(spins) / (1 + (first == second)), np.tan(angles / 2), couplings


def _build_cis(
    solver: scf.hf.SCF, orbitals: Orbitals, holes: Indices, particles: Indices
) -> list[tuple[Array, NDArray[np.bool_]]]:
    """Give H − E_HF among the excitations E_ai|HF⟩, and among those that turn a β electron to α.

    Beside each is which pairs (i, a) exist. Both sets are of pure spin, for an open shell too.
    """
    coefficients, (alpha, beta) = orbitals.coefficients, _build_focks(solver, orbitals)
    i, a, size = coefficients[:, holes], coefficients[:, particles], len(holes) * len(particles)
    attraction = _transform(solver, i, i, a, a).transpose(0, 2, 1, 3).reshape(size, size)

    def move(source: Array, target: Array) -> Array:
        gained = np.kron(np.eye(len(holes)), target[np.ix_(particles, particles)])
        return gained - np.kron(source[np.ix_(holes, holes)], np.eye(len(particles))) - attraction

    ups, downs = map(np.ravel, _mark_moves(orbitals.occupations, holes, particles))
    up, down = np.array([ups, downs]) / np.sqrt(np.maximum(1.0 * ups + downs, 1))
    same = np.outer(up, up) * move(alpha, alpha) + np.outer(down, down) * move(beta, beta)
    same += np.outer(up + down, up + down) * _transform(solver, i, a, i, a).reshape(size, size)
    return [(same, ups | downs), (move(beta, alpha), ups & downs)]


def _build_focks(solver: scf.hf.SCF, orbitals: Orbitals) -> Array:
    """Give the Fock matrices of the α and the β electrons."""
    coefficients = orbitals.coefficients
    filled = [coefficients[:, orbitals.occupations > n] for n in (0, 1)]
    coulomb, exchange = build_jk(solver, np.array([each @ each.T for each in filled]))
    focks = solver.get_hcore(solver.mol) + coulomb.sum(axis=0) - exchange
    return coefficients.T @ focks @ coefficients


def _mark_moves(
    occupations: Occupations, holes: Indices, particles: Indices
) -> list[NDArray[np.bool_]]:
    """Mark the pairs (i, a) between which an α electron can move, and those for a β one."""
    return [np.outer(occupations[holes] > n, occupations[particles] <= n) for n in (0, 1)]


def _transform(solver: scf.hf.SCF, *orbitals: Array) -> Array:
    source = solver.mol if solver._eri is None else solver._eri
    shape = [each.shape[1] for each in orbitals]
    return ao2mo.general(source, orbitals, compact=False).reshape(shape)
