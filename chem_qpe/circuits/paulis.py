"""Integrals to Pauli strings in the occupation basis, as bit masks.

Bit p of a mask is the alpha spin orbital p and bit n + p the beta one, so a determinant is a mask
too. The string (x, z) is the real matrix X^x Z^z, which takes |d⟩ to (−1)^{z·d} |d ⊕ x⟩.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chem_qpe.chemistry.space import ActiveSpace, Masks, Size
from chem_qpe.errors import InputError

# A string is a pair of 64-bit masks.
MAX_QUBITS = 64
# Integrals that symmetry forbids come out of an SCF as noise below this, in hartree. Dropping
# whole integrals, and not single strings, keeps the electron count of each spin conserved.
NEGLIGIBLE_INTEGRAL = 1e-9
# What rounding leaves of weights that cancel.
NEGLIGIBLE_WEIGHT = 1e-13


class PauliSum(NamedTuple):
    """The operator Σ_i weights[i] X^x[i] Z^z[i]."""

    x: Masks
    z: Masks
    weights: NDArray[np.float64]


def check_qubits(size: Size) -> None:
    """Refuse an active space for which no circuit can be built."""
    if 2 * size.orbitals > MAX_QUBITS:
        raise InputError(
            f"{size.label} needs {2 * size.orbitals} qubits, and circuits are built for at most "
            f"{MAX_QUBITS}. Add an active_space of at most {MAX_QUBITS // 2} orbitals.",
            key="active_space",
        )


def parity_signs(masks: Masks) -> NDArray[np.float64]:
    """Return −1 where a mask has an odd number of bits, and +1 elsewhere."""
    return 1.0 - 2.0 * (np.bitwise_count(masks) & 1)


def bits_of(mask: int) -> list[int]:
    """List the positions of a mask's bits, rising."""
    positions = []
    while mask:
        positions.append((mask & -mask).bit_length() - 1)
        mask &= mask - 1
    return positions


def jordan_wigner(space: ActiveSpace) -> PauliSum:
    """Expand H = constant + Σ h'_pq E_pq + ½ Σ (pq|rs) E_pq E_rs, sorted by (x, z).

    Here E_pq = Σ_σ a†_pσ a_qσ and h'_pq = h_pq − ½ Σ_r (pr|rq).
    """
    one_body, two_body = (
        np.where(np.abs(integrals) < NEGLIGIBLE_INTEGRAL, 0.0, integrals)
        for integrals in (space.one_body, space.two_body)
    )
    one_body = one_body - np.einsum("prrq->pq", two_body) / 2
    p, q, (x, z, weights) = _expand_excitations(space.orbitals)

    # Strings that anticommute cancel between (pq|rs) and (rs|pq).
    integrals = two_body[p, q][:, p, q]
    reordering = parity_signs(z[:, None] & x)
    i, j = np.nonzero((integrals != 0) & (reordering == reordering.T))
    products = integrals[i, j] * weights[i] * weights[j] * reordering[i, j] / 2

    identity = np.zeros(1, dtype=np.uint64)
    return _collect(
        np.concatenate([identity, x, x[i] ^ x[j]]),
        np.concatenate([identity, z, z[i] ^ z[j]]),
        np.concatenate([[space.constant], one_body[p, q] * weights, products]),
    )


def _expand_excitations(orbitals: int) -> tuple[NDArray[np.intp], NDArray[np.intp], PauliSum]:
    """Return the strings of E_pp and of E_pq + E_qp for p < q, with the p and q of each.

    For one spin these are (1 − Z_p)/2 and X_p X_q Z_between (1 − Z_p Z_q)/2.
    """
    rows = []
    for offset in (0, orbitals):
        for q in range(orbitals):
            for p in range(q + 1):
                low, high = 1 << (offset + p), 1 << (offset + q)
                between = high - 2 * low if p < q else 0
                rows.append((p, q, low ^ high, between, 0.5))
                rows.append((p, q, low ^ high, between | low | high, -0.5))
    ps, qs, x, z, weights = zip(*rows, strict=True)
    strings = PauliSum(np.array(x, np.uint64), np.array(z, np.uint64), np.array(weights))
    return np.array(ps), np.array(qs), strings


def _collect(x: Masks, z: Masks, weights: NDArray[np.float64]) -> PauliSum:
    """Add up equal strings and drop those that cancel."""
    order = np.lexsort((z, x))
    x, z = x[order], z[order]
    first = np.flatnonzero(np.r_[True, (x[1:] != x[:-1]) | (z[1:] != z[:-1])])
    totals = np.add.reduceat(weights[order], first)
    kept = np.abs(totals) > NEGLIGIBLE_WEIGHT
    return PauliSum(x[first][kept], z[first][kept], totals[kept])
