"""Simulates the factorized formula, on a matrix of alpha strings by beta strings.

An orbital rotation acts on each spin alone, as Givens rotations of pairs of its strings. So a
*pass* copies a few columns, or a few rows, into a buffer that fits the cache, and applies a whole
rotation to them at once. The beta pass then applies the layer's phases, as products of factors.
"""

import math
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray
from pyscf.fci import cistring

from chem_qpe.backends.sector.propagator import TABLES_KEPT, Propagator
from chem_qpe.backends.sector.vectors import (
    LANES,
    Floats,
    allocate,
    compile_cached,
    gather_lanes,
    givens_lanes,
    scale_lanes,
    scatter_lanes,
)
from chem_qpe.chemistry.start_states.reference import Reference
from chem_qpe.circuits import givens
from chem_qpe.circuits.formulas.factorized import FactorizedFormula, list_visits
from chem_qpe.circuits.gates import Amplitudes

Indices = NDArray[np.uint32]

_decompose = numba.njit(givens.decompose)


class Strings(NamedTuple):
    """The ways to fill the orbitals with the electrons of one spin, in PySCF's order.

    Attributes:
        filled: The orbitals of each string.
        pairs: For each k, the strings that differ by an electron in k or k + 1, as [k, pair, side].
    """

    filled: Indices
    pairs: Indices


class Visits(NamedTuple):
    """Orbital rotations, each followed by a layer. The first index of each array is the visit.

    Attributes:
        places, cosines, sines: The Givens rotations.
        alpha, beta: The factor of each string, as [visit, string, real or imaginary].
        cross: The factor of a beta electron in each orbital, beside each alpha string, as
            [visit, tile, orbital, real or imaginary, lane].
    """

    places: NDArray[np.int64]
    cosines: Floats
    sines: Amplitudes
    alpha: Floats
    beta: Floats
    cross: Floats


class FactorizedPropagator(Propagator):
    """Evolves a vector over all determinants, since layers mix irreps, in layer 0's orbitals."""

    formula: FactorizedFormula

    def __init__(self, formula: FactorizedFormula, reference: Reference) -> None:
        self.formula, hamiltonian = formula, formula.hamiltonian
        n, couplings = hamiltonian.orbitals, hamiltonian.layers.couplings
        self._strings = tuple(_list_strings(n, count) for count in reference.electrons)
        self._counts = [np.eye(n)[strings.filled].sum(axis=1) for strings in self._strings]
        self._energies = [
            ((counts @ couplings / 2 - hamiltonian.fields[:, None]) * counts).sum(axis=2)
            for counts in self._counts
        ]
        lanes = np.arange(_count_tiles(len(self._counts[0])) * LANES).reshape(-1, LANES)
        self._cross = (self._counts[0] @ couplings).take(lanes, axis=1, mode="clip").mT
        self._tables = lru_cache(TABLES_KEPT)(self._tabulate_cycle)
        self.start = reference.to_ci_vector().ravel().astype(np.complex128)
        self._apply(self.start, self._tabulate(hamiltonian.layers.rotations[:1].mT, [(0, 0.0)]))

    def advance(self, states: Amplitudes, time: float, repeats: int = 1) -> Amplitudes:
        states = np.array(states)
        for state in np.atleast_2d(states):
            for _ in range(repeats):
                self._apply(state, self._tables(time))
        return states

    def _tabulate_cycle(self, time: float) -> Visits:
        """Layer 0 acts for half its time at each end, and the first half follows no rotation."""
        rotations = self.formula.list_rotations(time)
        *visits, _ = list_visits(len(self._cross))
        visits = [(layer, share * time) for layer, share in ((0, 0.5), *visits, (0, 0.5))]
        return self._tabulate(np.r_[[np.eye(len(rotations[0]))], rotations], visits)

    def _tabulate(self, rotations: np.ndarray, visits: list[tuple[int, float]]) -> Visits:
        places, cosines, sines, phases = _decompose_all(np.ascontiguousarray(rotations, complex))
        layers, times = (np.array(column) for column in zip(*visits, strict=True))
        alpha, beta = (
            _split(times[:, None] * energies[layers] + phases @ counts.T, axis=-1)
            for energies, counts in zip(self._energies, self._counts, strict=True)
        )
        cross = _split(times[:, None, None, None] * self._cross[layers], axis=-2)
        return Visits(places, cosines, sines, alpha, beta, cross)

    def _apply(self, state: Amplitudes, visits: Visits) -> None:
        apply, passes = partial(_apply_passes, state, *self._strings, visits), 2 * len(visits.alpha)
        if (threads := self.threads) == 1:
            apply(0, passes, 0, 1)
        else:
            self.run_stages(
                [partial(apply, index, index + 1, part, threads) for part in range(threads)]
                for index in range(passes)
            )


@cache
def _list_strings(orbitals: int, electrons: int) -> Strings:
    masks = cistring.make_strings(range(orbitals), electrons)
    filled = np.nonzero(masks[:, None] >> np.arange(orbitals) & 1)[1]
    size = math.comb(orbitals - 2, electrons - 1) if 0 < electrons < orbitals else 0
    pairs = np.empty((orbitals - 1, size, 2), dtype=np.uint32)
    for k in range(orbitals - 1):
        upper = np.flatnonzero(masks >> k & 3 == 1)
        pairs[k] = np.column_stack([upper, np.searchsorted(masks, masks[upper] ^ 3 << k)])
    return Strings(filled.reshape(len(masks), electrons).astype(np.uint32), pairs)


def _count_tiles(strings: int) -> int:
    return -(-strings // LANES)


def _split(angles: Floats, axis: int) -> Floats:
    return np.ascontiguousarray(np.stack([np.cos(angles), np.sin(angles)], axis))


@compile_cached
def _decompose_all(rotations: Amplitudes) -> tuple[NDArray[np.int64], Floats, Amplitudes, Floats]:
    """Give the Givens rotations of each matrix, and the angles of its phases."""
    count, n, _ = rotations.shape
    shape = count, n * (n - 1) // 2
    places, cosines, sines = (
        np.empty(shape, np.int64),
        np.empty(shape),
        np.empty(shape, np.complex128),
    )
    angles = np.empty((count, n))
    for i in range(count):
        own_places, own_cosines, own_sines, phases = _decompose(rotations[i])
        for j in range(shape[1]):
            places[i, j], cosines[i, j], sines[i, j] = own_places[j], own_cosines[j], own_sines[j]
        for j in range(n):
            angles[i, j] = math.atan2(phases[j].imag, phases[j].real)
    return places, cosines, sines, angles


@compile_cached
def _apply_passes(
    state: Amplitudes,
    alpha: Strings,
    beta: Strings,
    visits: Visits,
    first: int,
    stop: int,
    part: int,
    parts: int,
) -> None:
    """Apply these passes in place, to one of so many parts of their tiles. Even ones turn alpha."""
    rows, columns = len(alpha.filled), len(beta.filled)
    buffer, origins, ones = allocate(max(rows, columns)), np.empty(LANES, np.int64), np.ones(LANES)
    for index in range(first, stop):
        visit, is_beta = index // 2, index % 2 == 1
        strings, factors = (beta, visits.beta[visit]) if is_beta else (alpha, visits.alpha[visit])
        lanes, spacing, stride = (rows, columns, 1) if is_beta else (columns, 1, columns)
        size, tiles = len(strings.filled), -(-lanes // LANES)
        for tile in range(tiles * part // parts, tiles * (part + 1) // parts):
            for lane in range(LANES):  # Spare lanes repeat the last one.
                origins[lane] = min(tile * LANES + lane, lanes - 1) * spacing
            for i in range(size):
                gather_lanes(buffer, i, state, origins, i * stride, ones)
            for j in range(visits.places.shape[1]):
                c, s = visits.cosines[visit, j], visits.sines[visit, j]
                pairs = strings.pairs[visits.places[visit, j]]
                for pair in range(len(pairs) if s else 0):
                    givens_lanes(buffer, pairs[pair, 0], pairs[pair, 1], c, s.real, s.imag)
            cross = visits.cross[visit, tile if is_beta else 0]
            for i in range(size):
                scale_lanes(buffer, i, factors, i)
                for electron in range(strings.filled.shape[1] if is_beta else 0):
                    scale_lanes(buffer, i, cross, strings.filled[i, electron])
                scatter_lanes(buffer, i, state, origins, i * stride, ones)
