"""The determinants that a reference can reach, laid out as the tiles that the kernels rotate.

The tables grow with the number of strings of one spin, not with the number of determinants,
because each matrix element factors. For strings s and t of opposite spin it is

    element(s)                       when two electrons of s move,
    element(s) + sign(s) × field(t)  when one electron of s moves,
    element(s) × sign(t)             when one electron of each moves.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, groupby

import numpy as np
from numpy.typing import NDArray

from chem_qpe.backends.sector.kernels import NO_FIELD, ROTATION, TILE, Records
from chem_qpe.backends.sector.vectors import LANES, Floats
from chem_qpe.chemistry.active_space import Masks
from chem_qpe.chemistry.start_states.reference import Reference
from chem_qpe.chemistry.symmetry import find_span, remainders
from chem_qpe.circuits.formulas.trotter_suzuki import PauliFormula
from chem_qpe.circuits.gates import Amplitudes
from chem_qpe.circuits.hamiltonian import Group, QubitHamiltonian
from chem_qpe.circuits.mapping import parity_signs


@dataclass(frozen=True, eq=False)
class Block:
    """The determinants beta[i] | alpha[j], stored at start + i × len(alpha) + j.

    The strings of each spin rise, and all have one symmetry.
    """

    start: int
    beta: Masks
    alpha: Masks


@dataclass(frozen=True, eq=False)
class Sector:
    """A space that every group of a Hamiltonian maps to itself, and the reference within it."""

    blocks: tuple[Block, ...]
    determinants: Masks
    reference: Amplitudes


def find_sector(hamiltonian: QubitHamiltonian, reference: Reference) -> Sector:
    """Keep the determinants with the reference's electron counts and its symmetry.

    That needs no symmetry labels: they are those that differ from the reference by a sum, modulo
    2, of the groups' flips.
    """
    n, (occupied, _) = hamiltonian.orbitals, reference.list_leading(1)
    span = find_span(hamiltonian.list_flips(reference))

    alpha = _list_strings(range(n), reference.electrons[0])
    beta = _list_strings(range(n, 2 * n), reference.electrons[1])
    alpha_symmetry, beta_symmetry = remainders(alpha, span), remainders(beta ^ occupied[0], span)
    blocks, size = [], 0
    for symmetry in np.intersect1d(alpha_symmetry, beta_symmetry):
        block = Block(size, beta[beta_symmetry == symmetry], alpha[alpha_symmetry == symmetry])
        blocks.append(block)
        size += len(block.beta) * len(block.alpha)

    determinants = np.concatenate([(b.beta[:, None] | b.alpha).ravel() for b in blocks])
    return Sector(
        tuple(blocks), determinants, reference.find_amplitudes(determinants).astype(complex)
    )


def _list_strings(modes: range, electrons: int) -> Masks:
    strings = sorted(sum(1 << mode for mode in chosen) for chosen in combinations(modes, electrons))
    return np.array(strings, dtype=np.uint64)


@dataclass(frozen=True, eq=False)
class Tiling:
    """One basic step of a product formula.

    Attributes:
        stages: The records of `kernels.TILE` in each stage.
        rotations: Records of `kernels.ROTATION`.
        elements: The distinct matrix elements, which give the angles when multiplied by a time.
        fields: The parts of matrix elements that differ from lane to lane, as [field, lane].
    """

    stages: tuple[Records, ...]
    rotations: Records
    elements: Floats
    fields: Floats


def build_tiling(formula: PauliFormula, sector: Sector) -> Tiling:
    """Lay out the stages of a formula's basic step over a sector."""
    builder, hamiltonian = _Tiler(), formula.hamiltonian
    n = hamiltonian.orbitals
    home = {string: block for block in sector.blocks for string in block.beta.tolist()}
    for hop, run in groupby(hamiltonian.mixed, key=lambda group: group.flip >> n << n):
        groups = list(run)
        for block in sector.blocks:
            sources = block.beta[_find_pairs(block.beta, hop)]
            if len(sources) and (partner := home.get(int(sources[0]) ^ hop)):
                builder.add_mixed(groups, hop, sources, block, partner)
        builder.end_stage()

    for block in sector.blocks:
        origins = block.start + len(block.alpha) * np.arange(len(block.beta))
        builder.add_same_spin(hamiltonian.alpha, block.alpha, block.beta, origins, stride=1)
    builder.end_stage()
    for block in sector.blocks:
        origins, stride = block.start + np.arange(len(block.alpha)), len(block.alpha)
        builder.add_same_spin(hamiltonian.beta, block.beta, block.alpha, origins, stride=stride)
    builder.end_stage()
    return builder.finish(formula)


class _Tiler:
    """Collects the tables of a `Tiling`."""

    def __init__(self) -> None:
        self.tiles: list[Records] = []
        self.stages: list[Records] = []
        self.rotations = [np.zeros(0, ROTATION)]
        self.elements = [np.zeros(0)]
        self.fields: list[Floats] = []
        self.rotation_count = 0

    def add_same_spin(
        self,
        groups: Sequence[Group],
        strings: Masks,
        spectators: Masks,
        origins: NDArray[np.intp],
        *,
        stride: int,
    ) -> None:
        """Add groups that move electrons within `strings`. Each spectator string is a lane."""
        start = self.rotation_count
        fields: list[Floats] = []
        for group in groups:
            first = _find_pairs(strings, group.flip)
            sources = strings[first]
            second = np.searchsorted(strings, sources ^ np.uint64(group.flip))
            rotations = self._add_rotations(first, second, group.elements(sources))
            if group.flip.bit_count() == 2 and len(sources):
                rotations["field"] = len(fields) + (_hop_signs(sources, group.flip) < 0)
                alone = np.array([_lowest(group.flip)])
                field = group.elements(alone | spectators) - group.elements(alone)
                fields += [field, -field]
        for lanes in _split_lanes(len(spectators)):
            self._add_tile(start, (len(strings), 0), stride, origins[lanes])
            self.fields += [field[lanes] for field in fields]

    def add_mixed(
        self, groups: Sequence[Group], hop: int, sources: Masks, block: Block, partner: Block
    ) -> None:
        """Add groups that share a beta hop, from `sources` in a block to strings of its partner.

        Each such pair of beta strings is a lane, with one part of the buffer for each of the two.
        """
        start = self.rotation_count
        for group in groups:
            flip = np.uint64(group.flip ^ hop)
            first = np.flatnonzero(np.bitwise_count(block.alpha & flip) == 1)
            strings = block.alpha[first]
            second = len(block.alpha) + np.searchsorted(partner.alpha, strings ^ flip)
            self._add_rotations(first, second, group.elements(strings | _lowest(hop)))
        targets = sources ^ np.uint64(hop)
        origins = np.array([_find_rows(block, sources), _find_rows(partner, targets)])
        for lanes in _split_lanes(len(sources)):
            rows = len(block.alpha), len(partner.alpha)
            tile = self._add_tile(start, rows, 1, origins[:, lanes])
            tile["signs"][1] = _hop_signs(sources[lanes], hop)

    def end_stage(self) -> None:
        """Make later tiles wait for those added so far."""
        if self.tiles:
            self.stages.append(np.array(self.tiles))
        self.tiles = []

    def finish(self, formula: PauliFormula) -> Tiling:
        """Put the formula's stages in turn, and keep each distinct matrix element once."""
        back = [stage.copy() for stage in reversed(self.stages)]
        for stage in back:
            stage["backwards"] = 1
        rotations = np.concatenate(self.rotations, dtype=ROTATION)
        elements, rotations["angle"] = np.unique(np.concatenate(self.elements), return_inverse=True)
        fields = np.reshape(self.fields, (-1, LANES))
        parts = {"sweep": self.stages, "sweep back": back, "diagonal": [np.zeros(1, TILE)]}
        stages = tuple(part for stage in formula.stages for part in parts[stage])
        return Tiling(stages, rotations, elements, fields)

    def _add_rotations(
        self, first: NDArray[np.intp], second: NDArray[np.intp], elements: Floats
    ) -> Records:
        rotations = np.zeros(len(first), ROTATION)
        rotations["first"], rotations["second"], rotations["field"] = first, second, NO_FIELD
        self.rotations.append(rotations)
        self.elements.append(elements)
        self.rotation_count += len(first)
        return rotations

    def _add_tile(
        self, start: int, rows: tuple[int, int], stride: int, origins: NDArray[np.intp]
    ) -> Records:
        """Add a tile that applies the rotations from `start` on, and the fields added next."""
        tile = np.zeros((), TILE)
        tile["rows"], tile["stride"], tile["origins"], tile["signs"] = rows, stride, origins, 1.0
        tile["start"], tile["stop"], tile["fields"] = start, self.rotation_count, len(self.fields)
        self.tiles.append(tile)
        return tile


def _find_pairs(strings: Masks, flip: int) -> NDArray[np.intp]:
    """Index the strings that a flip takes to a higher string with as many electrons."""
    flipped = strings ^ np.uint64(flip)
    conserving = np.bitwise_count(flipped) == np.bitwise_count(strings)
    return np.flatnonzero(conserving & (strings < flipped))


def _find_rows(block: Block, beta: Masks) -> NDArray[np.intp]:
    """Return where the amplitudes of each of these beta strings begin."""
    return block.start + len(block.alpha) * np.searchsorted(block.beta, beta)


def _lowest(flip: int) -> np.uint64:
    return np.uint64(flip & -flip)


def _hop_signs(strings: Masks, hop: int) -> Floats:
    """Return −1 where an electron that hops between two orbitals passes an odd number of others."""
    between = hop - 3 * (hop & -hop)
    return parity_signs(strings & np.uint64(between))


def _split_lanes(count: int) -> NDArray[np.intp]:
    """Deal indices out to tiles. Spare lanes repeat the last, and so write what it writes."""
    return np.minimum(np.arange(0, count, LANES)[:, None] + np.arange(LANES), count - 1)
