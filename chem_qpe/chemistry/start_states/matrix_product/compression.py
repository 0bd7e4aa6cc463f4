"""Bring a state into the form of an MPS whose bonds carry quantum numbers, and truncate it."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.start_states.determinants import rank
from chem_qpe.chemistry.start_states.matrix_product.multiplets import STEPS, couple
from chem_qpe.errors import InputError

# The alpha and beta electrons of an orbital's four states.
FILLINGS = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
# A weight below this share of the state is rounding.
ROUNDING = 1e-14

Label = tuple[int, int]
# Yields each label that one more orbital leads to, with [old member, its state, new member].
Symmetry = Callable[[Label], Iterator[tuple[Label, Array]]]


def by_electrons(label: Label) -> Iterator[tuple[Label, Array]]:
    """Label a bond's states by their alpha and beta electrons."""
    for (alpha, beta), state in zip(FILLINGS.tolist(), np.eye(4), strict=True):
        yield (label[0] + alpha, label[1] + beta), state.reshape(1, 4, 1)


def by_multiplets(label: Label) -> Iterator[tuple[Label, Array]]:
    """Label them by electrons and spin. Truncating whole multiplets keeps a state's own spin."""
    for step, (electrons, change) in enumerate(STEPS.tolist()):
        if label[1] + change >= 0:
            yield (label[0] + electrons, label[1] + change), couple(label[1], step)


class Compressed(NamedTuple):
    """Left-orthonormal tensors, and the weight that they keep of each label of the whole state."""

    tensors: list[Array]
    weights: dict[Label, float]


def compress(sites: Sequence[Any], symmetry: Symmetry, limit: float = math.inf) -> Compressed:
    """Keep the heaviest states at each bond in turn, up to `limit` of them.

    Args:
        sites: A normalized state, as right-orthonormal matrices [left, (orbital's state, right)].
    """
    tensors, size = [], 1
    # For each label: its first row in the bond, and its amplitudes as [copy, member, right].
    kept: dict[Label, tuple[int, Array]] = {(0, 0): (0, np.ones((1, 1, 1)))}
    for site in sites:
        reached = defaultdict(list)
        for label, (start, amplitudes) in kept.items():
            copies, members, right = amplitudes.shape
            grown = (amplitudes.reshape(-1, right) @ site).reshape(copies, 4 * members, -1)
            for new, table in symmetry(label):
                reached[new].append((start, table, table.reshape(4 * members, -1).T @ grown))
        stacks = {
            new: np.concatenate([part[2] for part in parts]) for new, parts in reached.items()
        }
        kept, blocks, bond = {}, [], 0
        for label, basis in _choose_bases(stacks, limit).items():
            kept[label] = bond, np.tensordot(basis, stacks[label], (0, 0))
            block, done = np.zeros((size, 4, basis.shape[1] * stacks[label].shape[1])), 0
            for start, table, part in reached[label]:
                rows = np.kron(basis[done : done + len(part), None], table)
                block[start : start + len(rows)] += rows
                done += len(part)
            blocks.append(block)
            bond += block.shape[2]
        tensors.append(np.concatenate(blocks, axis=2))
        size = bond
    last = np.concatenate([amplitudes.ravel() for _, amplitudes in kept.values()])
    tensors[-1] = tensors[-1] @ last[:, None] / np.linalg.norm(last)
    return Compressed(tensors, {label: float((x**2).sum()) for label, (_, x) in kept.items()})


def _choose_bases(stacks: dict[Label, Array], limit: float) -> dict[Label, Array]:
    """Give the eigenvectors of each label's density matrix that hold the most for their size."""
    flat = {label: stack.reshape(len(stack), -1) for label, stack in stacks.items()}
    spectra = {label: np.linalg.eigh(matrix @ matrix.T) for label, matrix in flat.items()}
    weights = np.concatenate([values for values, _ in spectra.values()])
    counts = [len(stack) for stack in stacks.values()]
    sizes = np.repeat([stack.shape[1] for stack in stacks.values()], counts)
    taken, room = np.zeros(len(weights), dtype=bool), limit
    for index in rank(weights / sizes, 15):
        if weights[index] > ROUNDING * weights.sum() and (sizes[index] <= room or room == limit):
            taken[index], room = True, room - sizes[index] if limit < math.inf else limit
    marks = zip(spectra.items(), np.split(taken, np.cumsum(counts)[:-1]), strict=True)
    return {label: vectors[:, mark] for (label, (_, vectors)), mark in marks if mark.any()}


def orthonormalize_right(tensors: Sequence[Array]) -> list[Array]:
    """Give the normalized state as right-orthonormal tensors, with no needless bond states."""
    result, carried = [], np.ones((1, 1))
    for tensor in reversed(tensors):
        left, values, right = np.linalg.svd((tensor @ carried).reshape(len(tensor), -1), False)
        if not (count := np.count_nonzero(values > ROUNDING * values[0])):
            raise InputError("the MPS is zero, since its tensors have no product.")
        result.append(right[:count].reshape(count, tensor.shape[1], -1))
        carried = left[:, :count] * values[:count] / values[0]
    result[-1] = result[-1] * np.sign(carried)
    return result[::-1]


def list_sites(tensors: Sequence[Array]) -> list[Array]:
    """Give any MPS in the form that `compress` takes."""
    return [tensor.reshape(len(tensor), -1) for tensor in orthonormalize_right(tensors)]


def list_determinant_sites(states: np.ndarray, amplitudes: Array) -> list[Any]:
    """Give determinants in that form, from each one's row of orbitals' states.

    A bond state is then one of the ways in which they end.
    """
    from scipy import sparse  # Slow to import, and a job file is checked without it.

    sites, ends, count = [], np.zeros(len(states), dtype=int), 1
    for column in states.T[:0:-1]:
        places, ends = np.unique(column.astype(int) * count + ends, return_inverse=True)
        entries = np.ones(len(places)), (np.arange(len(places)), places)
        sites.append(sparse.csr_array(entries, (len(places), 4 * count)))
        count = len(places)
    first = np.zeros(len(states), dtype=int), states[:, 0].astype(int) * count + ends
    sites.append(sparse.csr_array((amplitudes / np.linalg.norm(amplitudes), first), (1, 4 * count)))
    return sites[::-1]
