"""Orbital rotations as Givens rotations of neighbouring orbitals, in the fewest layers.

A rotation W turns a†_q into Σ_p W[p, q] a†_p, for both spins. The order of elimination is that of
Clements and co-authors, Optica 3, 1460 (2016).
"""

import cmath
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from chem_qpe.chemistry.mean_field import Array
from chem_qpe.circuits.gates import Amplitudes, Gate


def decompose(matrix: Amplitudes) -> tuple[NDArray[np.int64], Array, Amplitudes, Amplitudes]:
    """Give the rotations in turn, as arrays of k, c and s, and then each orbital's phase factor.

    A rotation is [[c, −s*], [s, c]] on orbitals k and k + 1.
    """
    n, left = len(matrix), matrix.copy()
    size = n * (n - 1) // 2
    places, cosines, sines = np.zeros(size, np.int64), np.ones(size), np.zeros(size, np.complex128)
    early, late = 0, size
    for diagonal in range(n - 1):
        on_columns = diagonal % 2 == 0
        for entry in range(diagonal + 1):
            if on_columns:
                k, at, early = diagonal - entry, early, early + 1
                lines = left[:, k : k + 2].T
                lost, kept = lines[0, n - 1 - entry], lines[1, n - 1 - entry]
            else:
                k, at, late = n - 2 - diagonal + entry, late - 1, late - 1
                lines = left[k : k + 2]
                lost, kept = lines[1, entry], lines[0, entry]
            places[at], length = k, math.hypot(abs(lost), abs(kept))
            if length > 0:
                c, s = abs(kept) / length, lost / length * cmath.exp(-1j * cmath.phase(kept))
                cosines[at], sines[at] = c, s
                s = -s if on_columns else s.conjugate()
                for i in range(n):
                    upper, lower = lines[0, i], lines[1, i]
                    lines[0, i], lines[1, i] = (
                        c * upper + s * lower,
                        c * lower - s.conjugate() * upper,
                    )
    phases = np.diag(left).copy()
    for at in range(late, size):  # The phases stood before these, and are moved past them.
        sines[at] *= phases[places[at]] * phases[places[at] + 1].conjugate()
    return places, cosines, sines, phases


def rotate_orbitals(matrix: Amplitudes, owed: Array) -> Iterator[Gate]:
    """Yield the gates of a rotation on Jordan-Wigner qubits, but for a last Rz on each.

    The angles of those are added to `owed`, so that the caller can join them with its own. A Givens
    rotation takes two CNOTs and one Rz, for the difference of its orbitals' phases.
    """
    n, pending = len(matrix), np.zeros(len(matrix))
    *rotations, phases = decompose(matrix.astype(np.complex128))
    for k, c, s in zip(*(array.tolist() for array in rotations), strict=True):
        twist, angle = cmath.phase(s) + pending[k] - pending[k + 1], math.atan2(abs(s), c)
        pending[k + 1] += twist
        for upper in (k, k + n):
            change = Gate("h", (upper,)), Gate("cx", (upper, upper + 1))
            yield from (Gate("rz", (upper + 1,), -twist), *change)
            yield from (Gate("ry", (qubit,), angle) for qubit in (upper, upper + 1))
            yield from change[::-1]
    owed += np.tile(pending + np.angle(phases), 2)
