"""Simulates the formulas over groups of Pauli strings."""

from functools import lru_cache, partial
from itertools import groupby

import numpy as np

from chem_qpe.backends.sector.kernels import apply_tiles
from chem_qpe.backends.sector.propagator import TABLES_KEPT, Propagator
from chem_qpe.backends.sector.tiling import Sector, Tiling, build_tiling, find_sector
from chem_qpe.backends.sector.vectors import Floats
from chem_qpe.chemistry.start_states.reference import Reference
from chem_qpe.circuits.formulas.trotter_suzuki import PauliFormula
from chem_qpe.circuits.gates import Amplitudes

# The angles, fields and phases with which the kernel takes a basic step of one length.
_Turns = tuple[Floats, Floats, Amplitudes]


class PauliPropagator(Propagator):
    """Evolves a vector over the determinants that the Pauli groups reach from the reference."""

    formula: PauliFormula

    def __init__(
        self, formula: PauliFormula, reference: Reference, like: "PauliPropagator | None" = None
    ) -> None:
        """A propagator `like` this one, but for its step, lends its layout."""
        self.formula = formula
        self.sector: Sector = like.sector if like else find_sector(formula.hamiltonian, reference)
        self._tiling: Tiling = like._tiling if like else build_tiling(formula, self.sector)
        self.start = self.sector.reference
        self._tiles = np.concatenate(self._tiling.stages)
        self._energies = formula.hamiltonian.diagonal.elements(self.sector.determinants)
        self._tables = lru_cache(TABLES_KEPT)(self._tabulate)

    def advance(self, states: Amplitudes, time: float, repeats: int = 1) -> Amplitudes:
        edge = self._tables(time)[1] if self.formula.edge else 1.0
        states = states * edge
        for state in np.atleast_2d(states):
            for fraction, run in groupby(self.formula.fractions * repeats):
                self._take_basic_steps(state, self._tables(fraction * time)[0], len(list(run)))
        return states * np.conj(edge)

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
        if self.threads == 1:
            apply_tiles(state, self._tiles, *tables, repeats)
            return
        stages = (
            np.array_split(each, min(self.threads, len(each))) for each in self._tiling.stages
        )
        work = [[partial(apply_tiles, state, part, *tables, 1) for part in each] for each in stages]
        self.run_stages(work * repeats)
