"""The default sampler: the circuit's own product formula, run on the reference's sector."""

import cmath
from collections.abc import Hashable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, lru_cache
from itertools import groupby
from weakref import WeakKeyDictionary

import numba
import numpy as np

from chem_qpe.backends.base import SignalSampler
from chem_qpe.backends.sector.kernels import Floats, apply_tiles
from chem_qpe.backends.sector.tiling import Sector, Tiling, build_tiling, find_sector
from chem_qpe.chemistry.active_space import Reference
from chem_qpe.circuits.formulas.product_formula import ProductFormula
from chem_qpe.circuits.gates import Amplitudes, Powers
from chem_qpe.circuits.hadamard_test import Contents
from chem_qpe.circuits.hamiltonian import QubitHamiltonian

# Up to here, squaring the matrix of a step costs less than the few thousand steps of one run.
MAX_MATRIX_DETERMINANTS = 400
# Below this, a stage is over before threads have paid for their start.
MIN_THREADED_DETERMINANTS = 100_000
# Holds some 40 states of H12, or 500 of H10.
CHECKPOINT_BYTES = 256 * 2**20
# Enough for the whole cycle's table to outlast that of one shorter cycle, at orders 1 and 2.
TABLES_KEPT = 3
# A run goes back and forth between at most a fine step and a coarse one.
SIGNALS_KEPT = 2

# The angles, fields and phases with which the kernel takes a basic step of one length.
_Turns = tuple[Floats, Floats, Amplitudes]


# The steps of one Hamiltonian share the layout of each formula and reference.
_LAYOUTS = WeakKeyDictionary[QubitHamiltonian, dict[Hashable, tuple[Sector, Tiling]]]()


def _lay_out(formula: ProductFormula, reference: Reference) -> tuple[Sector, Tiling]:
    known = _LAYOUTS.setdefault(formula.hamiltonian, {})
    if (key := (formula.key, reference)) not in known:
        sector = find_sector(formula.hamiltonian, reference)
        known[key] = sector, build_tiling(formula, sector)
    return known[key]


class Propagator:
    """Applies steps of a product formula to states of the reference's sector."""

    def __init__(self, formula: ProductFormula, reference: Reference) -> None:
        self.formula = formula
        self.sector, self._tiling = _lay_out(formula, reference)
        self._tiles = np.concatenate(self._tiling.stages)
        self._energies = formula.hamiltonian.diagonal.elements(self.sector.determinants)
        self._tables = lru_cache(TABLES_KEPT)(self._tabulate)

    def advance(self, states: Amplitudes, time: float, repeats: int = 1) -> Amplitudes:
        """Return S(time)^repeats applied to a state, or to each row of a matrix."""
        edge = self._tables(time)[1] if self.formula.edge else 1.0
        states = states * edge
        for state in np.atleast_2d(states):
            for fraction, run in groupby(self.formula.fractions * repeats):
                self._take_basic_steps(state, self._tables(fraction * time)[0], len(list(run)))
        return states * np.conj(edge)

    def overlap(self, state: Amplitudes) -> complex:
        """Give the overlap of the control's two branches, from the one that ran forwards."""
        # H and the reference are real, so the branch that runs backwards is the conjugate state.
        return complex(state @ (state if self.formula.symmetric else self.sector.reference))

    def _tabulate(self, time: float) -> tuple[_Turns, Amplitudes]:
        """Give the turns of a basic step, and the phases of its edge."""
        formula, per_sweep = self.formula, time * self.formula.sweep_share
        angles, fields = (
            np.stack([np.cos(per_sweep * elements), np.sin(per_sweep * elements)], axis=1)
            for elements in (self._tiling.elements, self._tiling.fields)
        )
        phases = np.exp(1j * formula.diagonal_share * time * self._energies)
        return (angles, fields, phases), np.exp(1j * formula.edge * time * self._energies)

    def _take_basic_steps(self, state: Amplitudes, turns: _Turns, repeats: int) -> None:
        tables = self._tiling.rotations, *turns
        threads = numba.get_num_threads() if len(state) >= MIN_THREADED_DETERMINANTS else 1
        if threads == 1:
            apply_tiles(state, self._tiles, *tables, repeats)
            return
        # Python's threads sleep while they wait. Those of numba.prange spin, which makes them
        # several times slower than one thread as soon as the machine has other work.
        stages = [np.array_split(stage, min(threads, len(stage))) for stage in self._tiling.stages]
        with ThreadPoolExecutor(threads - 1) as pool:
            for own, *others in stages * repeats:
                futures = [pool.submit(apply_tiles, state, share, *tables, 1) for share in others]
                apply_tiles(state, own, *tables, 1)
                for future in futures:
                    future.result()


class Signal:
    """g(k), as the gates of the Hadamard test would give it."""

    def __init__(self, formula: ProductFormula, reference: Reference) -> None:
        self._propagator = Propagator(formula, reference)
        small = len(self._propagator.sector.determinants) <= MAX_MATRIX_DETERMINANTS
        self._cycles = (_Squaring if small else _Stepping)(self._propagator)
        self._latest = 0.0, 1.0 + 0.0j

    def __call__(self, k: float) -> complex:
        """Return g(k). A large sector is quickest at whole cycles, or else by rising |k|."""
        if abs(k) != self._latest[0]:
            self._latest = abs(k), self._evaluate(abs(k))
        return self._latest[1] if k >= 0 else self._latest[1].conjugate()

    def _evaluate(self, k: float) -> complex:
        propagator, formula = self._propagator, self._propagator.formula
        whole, rest = formula.split(k)
        if rest:
            overlap = propagator.overlap(propagator.advance(self._cycles.state_after(whole), rest))
        else:
            overlap = self._cycles.overlap_after(whole)
        return cmath.exp(1j * formula.hamiltonian.constant * k) * overlap


class _Squaring:
    """Reaches any number of whole cycles at once, by powers of the matrix of one."""

    def __init__(self, propagator: Propagator) -> None:
        self._propagator = propagator
        identity = np.eye(len(propagator.sector.reference), dtype=np.complex128)
        self._powers = Powers(propagator.advance(identity, propagator.formula.cycle).T)

    def state_after(self, cycles: int) -> Amplitudes:
        return self._powers.apply(cycles, self._propagator.sector.reference)

    def overlap_after(self, cycles: int) -> complex:
        return self._propagator.overlap(self.state_after(cycles))


class _Stepping:
    """Takes whole cycles one by one. It keeps each overlap, and checkpoints to start again from."""

    def __init__(self, propagator: Propagator) -> None:
        reference = propagator.sector.reference
        self._propagator = propagator
        self._capacity = max(2, CHECKPOINT_BYTES // reference.nbytes)
        self._checkpoints = [reference]  # The states after 0, spacing, 2 × spacing, … cycles.
        self._spacing = 8
        self._overlaps = [propagator.overlap(reference)]
        self._latest = 0, reference

    def state_after(self, cycles: int) -> Amplitudes:
        index = min(cycles // self._spacing, len(self._checkpoints) - 1)
        done, state = index * self._spacing, self._checkpoints[index]
        if done < self._latest[0] <= cycles:
            done, state = self._latest
        while done < cycles:
            done, state = done + 1, self._propagator.advance(state, self._propagator.formula.cycle)
            if done == len(self._overlaps):
                self._keep(done, state)
        self._latest = done, state
        return state

    def overlap_after(self, cycles: int) -> complex:
        if cycles >= len(self._overlaps):
            self.state_after(cycles)
        return self._overlaps[cycles]

    def _keep(self, done: int, state: Amplitudes) -> None:
        self._overlaps.append(self._propagator.overlap(state))
        if done % self._spacing == 0:
            self._checkpoints.append(state)
        if len(self._checkpoints) > self._capacity:
            self._checkpoints = self._checkpoints[::2]
            self._spacing *= 2


class SectorSampler(SignalSampler):
    """Runs Hadamard tests in the symmetry sector of their reference."""

    def _signal(self, contents: Contents) -> complex:
        key = contents.evolution.formula, contents.preparation.reference
        if key not in self._signals:
            if len(self._signals) == SIGNALS_KEPT:
                del self._signals[next(iter(self._signals))]
            self._signals[key] = Signal(*key)
        return self._signals[key](contents.k)

    @cached_property
    def _signals(self) -> dict[tuple[ProductFormula, Reference], Signal]:
        return {}
