"""The Hamiltonian as a matrix product operator between genealogical CSFs.

A term is a string of creation and annihilation operators in the order of their orbitals, whose
spins are coupled in that order to a singlet. Each bond carries the shorter side of every string
that crosses it, so it has O(n²) operators. A matrix element is then a product of one segment value
for each orbital, which follows from the Wigner-Eckart theorem.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.start_states.matrix_product.multiplets import STEPS, clebsch_gordan, couple

# In hartree: a smaller term changes no start state that a run could tell apart.
NEGLIGIBLE = 1e-7

_CREATE = np.zeros((2, 4, 4))
_CREATE[[0, 0, 1, 1], [1, 3, 2, 3], [0, 2, 0, 1]] = 1, 1, 1, -1
# Turns the two annihilation operators into the members of a spin doublet.
_DUAL = np.array([[0.0, -1], [1, 0]])
_DOUBLETS = {1: _CREATE, -1: np.tensordot(_DUAL, _CREATE.mT, 1)}
_PARITY = np.diag([1.0, -1, -1, 1])


# Its orbitals, and the changes and ranks of a `Segment`.
String = tuple[tuple[int, ...], ...]


class Segment(NamedTuple):
    """The part of a string on one orbital.

    Attributes:
        changes: The electrons that each operator adds.
        ranks: The doubled spin of the string so far, before each operator and after the last.
    """

    changes: tuple[int, ...]
    ranks: tuple[int, ...]


class Operator(NamedTuple):
    """H less its constant.

    Attributes:
        sites: For each orbital and segment, the weights as [operator before, operator after].
        charges: For each bond, the electrons that each operator adds before it.
        turns: For each string, the orbital, the segment and the two operators at its weight.
    """

    sites: list[dict[Segment, sparse.csr_array]]
    charges: list[np.ndarray]
    turns: dict[String, tuple[int, Segment, int, int]]


def build_operator(space: ActiveSpace) -> Operator:
    """Lead every string through the bonds. Its weight enters where it changes sides."""
    n = space.orbitals
    bonds: list[dict[tuple, int]] = [{} for _ in range(n + 1)]
    entries: list[dict[Segment, dict]] = [defaultdict(dict) for _ in range(n)]
    strings, turns = defaultdict[String, float](float), {}
    for integrals in (space.one_body, space.two_body.transpose(0, 2, 3, 1) / 2):
        for _, string, weight in list_terms(integrals):
            strings[string] += weight
    for string, weight in (each for each in strings.items() if abs(each[1]) > NEGLIGIBLE):
        (orbitals, changes, ranks), before, done, was_left = string, 0, 0, True
        for p in range(n):
            last = done + orbitals.count(p)
            is_left = 2 * last + (2 * p >= n - 1) <= len(orbitals) and p < n - 1
            side = slice(last) if is_left else slice(last, None)
            name = sum(changes[:last]), is_left, orbitals[side], changes[side], ranks[last]
            after = bonds[p + 1].setdefault(name, len(bonds[p + 1]))
            segment = Segment(changes[done:last], ranks[done : last + 1])
            entries[p][segment][before, after] = weight if was_left and not is_left else 1.0
            if was_left:
                turns[string] = p, segment, before, after
            before, done, was_left = after, last, is_left
    charges = [np.array([name[0] for name in bond] or [0]) for bond in bonds]
    sites = [
        {
            segment: sparse.csr_array(
                (list(table.values()), tuple(zip(*table, strict=True))),
                (len(charges[p]), len(charges[p + 1])),
            )
            for segment, table in site.items()
        }
        for p, site in enumerate(entries)
    ]
    return Operator(sites, charges, turns)


def list_terms(integrals: Array) -> Iterator[tuple[tuple[int, ...], String, float]]:
    """Write Σ x[p, q] a†_p a_q, or Σ x[p, r, s, q] a†_p a†_r a_s a_q, as strings with weights.

    Each comes with the place of its integral.
    """
    places = np.argwhere(np.abs(integrals) > NEGLIGIBLE)
    orders, values = np.argsort(places, axis=1, kind="stable"), integrals[*places.T]
    for place, order, value in zip(places.tolist(), orders.tolist(), values.tolist(), strict=True):
        for changes, ranks, weight in _recouple(tuple(order)):
            yield tuple(place), (tuple(sorted(place)), changes, ranks), weight * value


@cache
def _recouple(order: tuple[int, ...]) -> list[tuple[tuple[int, ...], tuple[int, ...], float]]:
    """Write Σ a†_σ a_σ, or Σ a†_σ a†_τ a_τ a_σ, as strings with its operators in this order."""
    if len(order) == 2:
        spins, paths = _DUAL.T, [(0, 1, 0)]
    else:
        spins, paths = np.einsum("da,cb->abcd", _DUAL, _DUAL), [(0, 1, 0, 1, 0), (0, 1, 2, 1, 0)]  # type: ignore[list-item]
    sign = (-1) ** sum(first > second for first, second in itertools.combinations(order, 2))
    changes = tuple(1 if 2 * index < len(order) else -1 for index in order)
    strings = []
    for ranks in paths:
        couplings = (clebsch_gordan(old, 1, new) for old, new in itertools.pairwise(ranks))
        tree = reduce(lambda left, right: np.tensordot(left, right, 1), couplings)
        strings.append((changes, ranks, sign * float(np.vdot(spins.transpose(order), tree))))
    return strings  # type: ignore[return-value]


@cache
def tabulate_segment(segment: Segment, highest: int) -> dict[tuple[int, int], Array]:
    """Give the segment values for each step of bra and ket, by their two spins before it."""
    (changes, ranks), tables = segment, {}
    local = np.einsum("qr,st->qstr", np.eye(ranks[0] + 1), np.eye(4))
    for change, (old, new) in zip(changes, itertools.pairwise(ranks), strict=True):
        step = np.einsum("qmr,mtu->tqur", clebsch_gordan(old, 1, new), _DOUBLETS[change])
        local = np.tensordot(local, step, 2)
    if ranks[-1] % 2:  # An odd number of operators must still pass this orbital's electrons.
        local = np.einsum("qstr,tt->qstr", local, _PARITY)
    for up, down in itertools.product(range(4), repeat=2):
        if STEPS[up, 0] - STEPS[down, 0] != sum(changes):
            continue
        table = np.zeros((highest + 1, highest + 1))
        for bra, ket in np.ndindex(table.shape):
            if clebsch_gordan(ket, ranks[0], bra).any():
                table[bra, ket] = _find_value(local, (bra, up), (ket, down))
        if np.abs(table).max() > 1e-12:
            tables[up, down] = table
    return tables


def _find_value(local: Array, bra: tuple[int, int], ket: tuple[int, int]) -> float:
    """Give the factor on a reduced matrix element, for the spin and the step of bra and ket."""
    new_bra, new_ket = (spin + int(STEPS[step, 1]) for spin, step in (bra, ket))
    if min(new_bra, new_ket) < 0:
        return 0.0
    before = np.tensordot(clebsch_gordan(ket[0], len(local) - 1, bra[0]), couple(*bra), 1)
    after = np.tensordot(couple(*ket), clebsch_gordan(new_ket, local.shape[3] - 1, new_bra), 1)
    return float(np.vdot(np.tensordot(before, after, ([0, 3], [0, 3])), local)) / (new_bra + 1)
