"""Gates that prepare a real MPS, by one isometry for each orbital and with no ancilla.

The last qubits hold the bond index until they are written themselves (Schön and co-authors, Phys.
Rev. Lett. 95, 110503, 2005). Each isometry is split by the cosine-sine decomposition into
multiplexed Ry rotations, and takes about 3 D² CNOTs at the bond dimension D.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard

from chem_qpe.chemistry.mean_field import Array
from chem_qpe.chemistry.start_states.matrix_product.compression import orthonormalize_right
from chem_qpe.circuits.gates import Gate


class Isometry(NamedTuple):
    """It takes the bond index before it to some fresh qubits and the index after it.

    Attributes:
        tensor: As [index before, state of the fresh qubits, index after].
        register: The qubits that hold either index, from the most significant.
    """

    tensor: Array
    fresh: list[int]
    register: list[int]


def list_isometries(tensors: Sequence[Array], qubits: Sequence[list[int]]) -> list[Isometry]:
    """Arrange an MPS whose middle axes are states of these qubits, which a site may lack."""
    merged, fresh = [np.ones((1, 1, 1))], [[]]  # type: ignore[var-annotated]
    for tensor, own in zip(tensors, qubits, strict=True):
        if own and fresh[-1]:
            merged.append(tensor)
            fresh.append(own)
        else:
            merged[-1], fresh[-1] = _join(merged[-1], tensor), fresh[-1] + own
    merged, last = orthonormalize_right(merged), []  # type: ignore[var-annotated]
    tail = np.ones((1, 1, 1))
    while 2 ** len(last) < max(map(len, [*merged, tail])):
        tail, last = _join(merged.pop(), tail), fresh.pop() + last
    merged[-1] = merged[-1] @ tail[..., 0]
    return [
        Isometry(tensor, own, last[len(last) - _count_bits(max(tensor.shape[::2])) :])
        for tensor, own in zip(merged, fresh, strict=True)
    ]


def count_cnots(isometries: Sequence[Isometry]) -> int:
    """Give the CNOTs of `write_isometries`, without working out an angle."""
    total = 0
    for tensor, fresh, register in isometries:
        before, size = 2 ** _count_bits(len(tensor)), 2 ** len(register)
        for done in range(len(fresh)):
            mixed = size if done == len(fresh) - 1 else before
            total += 2**done * (before * (2**done * before > 1) + mixed * (mixed - 1))
    return total


def write_isometries(isometries: Sequence[Isometry]) -> list[Gate]:
    """Give gates that take |0…0⟩ to the state, up to a sign.

    Each isometry begins with a rotation of the bond index, which the one before it takes over.
    """
    parts, owed = [], None
    for tensor, fresh, register in reversed(isometries):
        tensor = tensor if owed is None else tensor @ owed[:, : tensor.shape[2]].T
        before = register[len(register) - _count_bits(len(tensor)) :]
        padded = np.zeros((2 ** len(fresh), 2 ** len(register), len(tensor)))
        padded[:, : tensor.shape[2]] = tensor.transpose(1, 2, 0)
        blocks, stages = _complete(padded.reshape(1, -1, len(tensor)), 2 ** len(before)), []
        for _ in fresh:
            blocks, angles, right = _split(blocks)
            stages.append((angles, right))
        blocks, mixed = _complete(blocks, 2 ** len(register)), register
        for done, (angles, right) in reversed(list(enumerate(stages))):
            gates, signs = _write_orthogonal(blocks, fresh[: done + 1], mixed)
            signs = signs.reshape(len(angles), 2, -1)[..., : angles.shape[1]]
            angles = np.arctan2(np.sin(angles) * signs[:, 1], np.cos(angles) * signs[:, 0])
            parts += [gates, list(_multiplex(angles.ravel(), fresh[done], fresh[:done] + before))]
            blocks, mixed = right, before
        owed = blocks[0]
    return [gate for part in reversed(parts) for gate in part]


def _join(first: Array, second: Array) -> Array:
    return np.tensordot(first, second, 1).reshape(len(first), -1, second.shape[2])


def _count_bits(size: int) -> int:
    return (size - 1).bit_length()


def _complete(blocks: Array, columns: int) -> Array:
    """Add orthonormal columns to each matrix, up to so many."""
    basis = np.linalg.qr(blocks, mode="complete").Q
    return np.concatenate([blocks, basis[..., blocks.shape[2] : columns]], axis=2)


def _split(blocks: Array) -> tuple[Array, Array, Array]:
    """Write the halves of each isometry as L₀ cos θ R and L₁ sin θ R. Give the L, θ and R."""
    upper, lower = np.split(blocks, 2, axis=1)
    first, cosines, right = np.linalg.svd(upper, full_matrices=False)
    # The largest sines go first, so that rounding in the small ones does not spoil them.
    first, cosines, right = first[..., ::-1], cosines[:, ::-1], right[:, ::-1]
    second, triangle = np.linalg.qr(lower @ right.mT)
    angles = np.arctan2(np.diagonal(triangle, axis1=1, axis2=2), cosines)
    return np.stack([first, second], axis=1).reshape(-1, *first.shape[1:]), angles, right


def _write_orthogonal(
    blocks: Array, controls: list[int], qubits: list[int]
) -> tuple[list[Gate], Array]:
    """Apply the orthogonal matrix that the controls select, but for signs that must come first."""
    if not qubits:
        return [], blocks.ravel().round()
    # The factors at each level are in the order of time, and each is a stack over its controls.
    factors, levels = blocks[None], []
    for _ in qubits:
        count, half = len(factors), factors.shape[2] // 2
        flat = factors.reshape(-1, 2 * half, 2 * half)
        left, angles, first = _split(flat[..., :half])
        rest = left.reshape(-1, 2, half, half).mT @ flat[..., half:].reshape(-1, 2, half, half)
        second = np.cos(angles)[..., None] * rest[:, 1] - np.sin(angles)[..., None] * rest[:, 0]
        sides = (
            side.reshape(count, -1, half, half) for side in (np.stack([first, second], 1), left)
        )
        factors = np.stack(list(sides), axis=1).reshape(2 * count, -1, half, half)
        levels.append(angles.reshape(count, -1, half))
    diagonals, parts = factors.reshape(len(factors), -1).round(), []
    signs = diagonals[-1]
    for place in range(len(diagonals) - 1, 0, -1):
        level = len(qubits) - (place & -place).bit_length()
        angles = levels[level][place >> len(qubits) - level]
        angles = angles * signs.reshape(len(angles), 2, -1).prod(axis=1)
        others = controls + qubits[:level] + qubits[level + 1 :]
        parts.append(_multiplex(angles.ravel(), qubits[level], others))
        signs = signs * diagonals[place - 1]
    return [gate for part in reversed(parts) for gate in part], signs


def _multiplex(angles: Array, target: int, controls: list[int]) -> Iterator[Gate]:
    """Yield Ry(2 × angles[j]) where the controls read j (Möttönen and co-authors, 2004)."""
    flips = [Gate("cx", (control, target)) for control in reversed(controls)]
    for step, angle in enumerate((_list_patterns(len(angles)) @ angles).tolist(), start=1):
        yield Gate("ry", (target,), angle)
        yield from flips[min((step & -step).bit_length(), len(flips)) - 1 :][:1]


@cache
def _list_patterns(size: int) -> Array:
    """Give the Walsh functions in the order of the Gray code, scaled for Ry's angles."""
    steps = np.arange(size)
    return hadamard(size)[steps ^ steps >> 1] * 2 / size
