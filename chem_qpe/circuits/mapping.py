"""Fermion-to-qubit mappings and their tapering, and the Pauli strings that integrals map to.

Bit p of a mask is the alpha spin orbital p and bit n + p the beta one, so a determinant is a mask
too. The string (x, z) is the real matrix X^x Z^z, which takes |d⟩ to (−1)^{z·d} |d ⊕ x⟩.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from chem_qpe.chemistry.active_space import ActiveSpace, Masks, Size
from chem_qpe.chemistry.integrals import MAX_ORBITALS
from chem_qpe.chemistry.symmetry import find_span
from chem_qpe.errors import InputError

Mapping = Literal["jordan-wigner", "bravyi-kitaev", "parity"]
# A string is a pair of 64-bit masks.
MAX_QUBITS = 64
# Integrals that symmetry forbids come out of an SCF as noise below this, in hartree. Dropping
# whole integrals, and not single strings, keeps the electron count of each spin conserved.
NEGLIGIBLE_INTEGRAL = 1e-9
# What rounding leaves of weights that cancel.
NEGLIGIBLE_WEIGHT = 1e-13


@dataclass(frozen=True, eq=False)
class Encoding:
    """Stores the determinant d = origin ⊕ Cᵀy as the qubit state |y⟩ = |Bd⟩.

    So X^x Z^z becomes (−1)^{z·origin} X^Bx Z^Cz. Without tapering C = B⁻ᵀ, and the origin is 0.

    Attributes:
        rows: The rows of the binary matrix B, as masks. There is one for each qubit.
        dual_rows: The rows of C.
    """

    rows: Masks
    dual_rows: Masks
    origin: int = 0

    def encode_x(self, x: int) -> int:
        """Return Bx, for a flip or a determinant."""
        return int(_multiply(self.rows, np.array([x], dtype=np.uint64))[0])

    def encode_z(self, z: Masks, weights: NDArray[np.float64]) -> dict[int, float]:
        """Return Σ_i weights[i] Z^z[i] on the qubits, as the weight of each mask."""
        signed = weights * parity_signs(z & np.uint64(self.origin))
        strings: dict[int, float] = {}
        for mask, weight in zip(
            _multiply(self.dual_rows, z).tolist(), signed.tolist(), strict=True
        ):
            strings[mask] = strings.get(mask, 0.0) + weight
        return {mask: w for mask, w in strings.items() if abs(w) > NEGLIGIBLE_WEIGHT}

    def tapered(self, determinant: int, flips: Iterable[int]) -> "Encoding":
        """Keep the qubits that tell apart the determinants which sums of flips reach from one.

        Each other qubit is a parity of these, by a Z2 symmetry (Bravyi, Gambetta, Mezzacapo and
        Temme's tapering, for symmetries that are products of Z's).
        """
        # Row reduction leaves each kept qubit in just one vector of the span.
        vectors: dict[int, int] = {}
        for vector in sorted(find_span(map(self.encode_x, flips))):
            for qubit, lower in vectors.items():
                vector ^= lower * (vector >> qubit & 1)
            vectors[vector.bit_length() - 1] = vector
        dual = [np.bitwise_xor.reduce(self.dual_rows[bits_of(v)]) for v in vectors.values()]
        kept = Encoding(self.rows[list(vectors)], np.array(dual, dtype=np.uint64))
        offset = np.bitwise_xor.reduce(kept.dual_rows[bits_of(kept.encode_x(determinant))])
        return Encoding(kept.rows, kept.dual_rows, determinant ^ int(offset))


def build_encoding(mapping: str, qubits: int) -> Encoding:
    """Return the encoding of this name."""
    matrix = _encoder_matrix(mapping, qubits)
    # B is triangular with a unit diagonal, so its inverse has integer entries.
    inverse = np.rint(np.linalg.inv(matrix)) % 2
    return Encoding(_pack(matrix), _pack(inverse.T))


def _encoder_matrix(mapping: str, qubits: int) -> NDArray[np.float64]:
    if mapping not in get_args(Mapping):
        known = ", ".join(get_args(Mapping))
        raise InputError(f"unknown mapping {mapping!r}. Use one of: {known}.", key="mapping")
    if mapping == "jordan-wigner":
        return np.eye(qubits)

    import openfermion  # Slow to import, and the default mapping does without it.

    code = openfermion.parity_code if mapping == "parity" else openfermion.bravyi_kitaev_code
    return code(qubits).encoder.toarray()


def _pack(bits: NDArray[np.generic]) -> Masks:
    """Turn each row of zeros and ones into a mask."""
    return bits.astype(np.uint64) @ (np.uint64(1) << np.arange(bits.shape[1], dtype=np.uint64))


def _multiply(rows: Masks, vectors: Masks) -> Masks:
    return _pack(np.bitwise_count(vectors[:, None] & rows) & 1)


class PauliSum(NamedTuple):
    """The operator Σ_i weights[i] X^x[i] Z^z[i]."""

    x: Masks
    z: Masks
    weights: NDArray[np.float64]


def check_qubits(size: Size, most: int = MAX_QUBITS) -> None:
    """Refuse an active space for which no circuit can be built, or none of Pauli strings."""
    if 2 * size.orbitals > most:
        others = " In the factorized formula and without a device, resources and circuit take more."
        raise InputError(
            f"{size.label} needs {2 * size.orbitals} qubits, and circuits are built for at most "
            f"{most}. Add an active_space of at most {most // 2} orbitals."
            + others
            * (size.orbitals <= MAX_ORBITALS),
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
    one_body, two_body = _drop_noise(space)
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


def count_strings(space: ActiveSpace) -> int:
    """Count H's Pauli strings with the identity, as its products of Majorana operators."""
    one_body, two_body = _drop_noise(space)
    pairs = one_body + np.einsum("pqrr->pq", two_body) - np.einsum("prrq->pq", two_body) / 2
    same_spin = two_body - two_body.transpose(0, 3, 2, 1)  # Each of these stands here four times.
    sizes = [
        int(np.sum(np.abs(part) > 4 * NEGLIGIBLE_WEIGHT)) for part in (pairs, two_body, same_spin)
    ]
    return 1 + 2 * sizes[0] + sizes[1] + sizes[2] // 2


def _drop_noise(space: ActiveSpace) -> list[NDArray[np.float64]]:
    both = space.one_body, space.two_body
    return [np.where(np.abs(integrals) < NEGLIGIBLE_INTEGRAL, 0.0, integrals) for integrals in both]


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
