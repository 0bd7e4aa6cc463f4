"""Simulates the factorized formula, on a matrix of alpha strings by beta strings.

An orbital rotation acts on each spin alone. So a *pass* copies a few columns, or a few rows, into a
buffer that fits the cache, and works on all of these *lanes* at once. The passes take the two spins
in turn. Each finishes one rotation, applies a layer's phases, and starts the next rotation.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from chem_qpe.backends.sector.propagator import TABLES_KEPT, Propagator
from chem_qpe.backends.sector.shears import Indices, Strings, decompose, list_strings, permute
from chem_qpe.backends.sector.vectors import (
    LANES,
    Floats,
    add_lanes,
    allocate,
    compile_cached,
    gather_lanes,
    multiply_lanes,
    scatter_lanes,
)
from chem_qpe.chemistry.start_states.reference import Reference
from chem_qpe.circuits.formulas.factorized import FactorizedFormula, list_visits
from chem_qpe.circuits.gates import Amplitudes


class Visits(NamedTuple):
    """Layers, with an orbital rotation between each two. Pairs hold an array for each spin.

    Attributes:
        pivots: The orbital of each shear, as [rotation, shear].
        shears: Its factors, as [rotation, shear, orbital and sign, real or imaginary].
        sources: The string that each is then taken from, as [rotation + 1, string]. The first and
            last rows move nothing.
        factors: The factor of each string from a layer and the rotation before it, as
            [visit, string, real or imaginary].
        cross: The factor of an electron in each orbital beside each string of the other spin, and
            then that string's own, as [visit // 2, tile, orbital, real or imaginary, lane].
    """

    pivots: NDArray[np.int64]
    shears: Floats
    sources: tuple[Indices, ...]
    factors: tuple[Floats, ...]
    cross: tuple[Floats, ...]


class FactorizedPropagator(Propagator):
    """Evolves a vector over all determinants, since layers mix irreps, in layer 0's orbitals."""

    formula: FactorizedFormula

    def __init__(self, formula: FactorizedFormula, reference: Reference) -> None:
        self.formula, hamiltonian = formula, formula.hamiltonian
        n, couplings = hamiltonian.orbitals, hamiltonian.layers.couplings
        self._strings = tuple(list_strings(n, count) for count in reference.electrons)
        occupations = [np.eye(n)[strings.filled].sum(axis=1) for strings in self._strings]
        self._energies = [
            ((counts @ couplings / 2 - hamiltonian.fields[:, None]) * counts).sum(axis=2)
            for counts in occupations
        ]
        self._fields = [counts @ couplings for counts in occupations]
        self._tables = lru_cache(TABLES_KEPT)(self._tabulate_cycle)
        self.start = reference.to_ci_vector().ravel().astype(np.complex128)
        entry = self._tabulate(hamiltonian.layers.rotations[:1].mT, [(0, 0.0)] * 2)
        self._apply(self.start, entry)

    def advance(self, states: Amplitudes, time: float, repeats: int = 1) -> Amplitudes:
        states = np.array(states)
        for state in np.atleast_2d(states):
            for _ in range(repeats):
                self._apply(state, self._tables(time))
        return states

    def _tabulate_cycle(self, time: float) -> Visits:
        """Layer 0 acts for half its time at each end."""
        *visits, _ = list_visits(len(self._fields[0]))
        visits = [(layer, share * time) for layer, share in ((0, 0.5), *visits, (0, 0.5))]
        return self._tabulate(self.formula.list_rotations(time), visits)

    def _tabulate(self, rotations: np.ndarray, visits: list[tuple[int, float]]) -> Visits:
        pivots, shears, origins, scales = decompose(np.ascontiguousarray(rotations, complex))
        layers, times = (np.array(column) for column in zip(*visits, strict=True))
        sources, factors, cross = [], [], []
        for spin, strings in enumerate(self._strings):
            source, scale = permute(strings, origins, scales)
            unmoved = np.arange(len(strings.masks), dtype=np.uint32)
            sources.append(np.vstack([unmoved, source, unmoved]))
            factor = np.exp(1j * times[:, None] * self._energies[spin][layers])
            factor[1:] *= scale
            factors.append(_split(factor, -1))
            as_lanes = slice(1 - spin, None, 2)
            angles = times[as_lanes, None, None] * self._fields[spin][layers[as_lanes]]
            table = np.dstack([np.exp(1j * angles), factor[as_lanes]])
            lanes = np.arange(-(-len(unmoved) // LANES) * LANES).reshape(-1, LANES)
            cross.append(_split(table.take(lanes, axis=1, mode="clip").mT, -2))
        signed = _split(np.concatenate([shears, -shears], axis=-1), -1)
        return Visits(pivots, signed, tuple(sources), tuple(factors), tuple(cross[::-1]))

    def _apply(self, state: Amplitudes, visits: Visits) -> None:
        apply, passes = partial(_apply_passes, state, self._strings, visits), len(visits.pivots) + 1
        if (threads := self.threads) == 1:
            apply(0, passes, 0, 1)
        else:
            self.run_stages(
                [partial(apply, index, index + 1, part, threads) for part in range(threads)]
                for index in range(passes)
            )


def _split(numbers: Amplitudes, axis: int) -> Floats:
    return np.ascontiguousarray(np.stack([numbers.real, numbers.imag], axis))


@compile_cached
def _apply_passes(
    state: Amplitudes,
    spins: tuple[Strings, Strings],
    visits: Visits,
    first: int,
    stop: int,
    part: int,
    parts: int,
) -> None:
    """Apply these passes in place, to one of so many parts of their tiles. Even ones turn alpha."""
    rows, columns = len(spins[0].masks), len(spins[1].masks)
    before, after = allocate(max(rows, columns)), allocate(max(rows, columns))
    products = allocate(visits.pivots.shape[1] + 1)
    origins, ones, one = np.empty(LANES, np.int64), np.ones(LANES), np.eye(1, 2)
    for visit in range(first, stop):
        spin = visit % 2
        strings, factors = spins[spin], visits.factors[spin][visit]
        sources, next_sources = visits.sources[spin][visit], visits.sources[spin][visit + 1]
        lanes, spacing, stride = (rows, columns, 1) if spin else (columns, 1, columns)
        (size, electrons), tiles = strings.filled.shape, -(-lanes // LANES)
        for tile in range(tiles * part // parts, tiles * (part + 1) // parts):
            for lane in range(LANES):  # Spare lanes repeat the last one.
                origins[lane] = min(tile * LANES + lane, lanes - 1) * spacing
            for i in range(size):
                gather_lanes(before, i, state, origins, i * stride, ones)
            if visit > 0:
                _shear(before, strings, visits.pivots[visit - 1], visits.shears[visit - 1])
            # products[e] has the factors of the lane and of all but the lowest e electrons.
            cross = visits.cross[spin][visit // 2, tile]
            multiply_lanes(products, electrons, cross, len(cross) - 1, one, 0)
            for i in range(size):
                for e in range(strings.changed[i], 0, -1):
                    multiply_lanes(products, e - 1, products, e, cross, strings.filled[i, e - 1])
                multiply_lanes(after, i, before, sources[i], factors, i)
                multiply_lanes(after, i, after, i, products, 0)
            if visit < len(visits.pivots):
                _shear(after, strings, visits.pivots[visit], visits.shears[visit])
            for i in range(size):
                scatter_lanes(after, next_sources[i], state, origins, i * stride, ones)


@numba.njit(forceinline=True)
def _shear(buffer: Floats, strings: Strings, pivots: NDArray[np.int64], shears: Floats) -> None:
    """Apply the shears of one rotation."""
    electrons = strings.filled.shape[1]
    for j, k in enumerate(pivots):
        factors, targets, terms = shears[j], strings.targets[k], strings.terms[k]
        for i in range(len(targets)):
            add_lanes(buffer, targets[i], factors, terms, i * electrons, electrons)
