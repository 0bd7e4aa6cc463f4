"""Qubit operators of OpenFermion and Cirq, read as Jordan-Wigner images of electronic Hamiltonians.

With E_pq = Σ_σ a†_pσ a_qσ, such a Hamiltonian is constant + Σ k_pq E_pq + ½ Σ (pq|rs) E_pq E_rs,
where k_ps = h_ps − ½ Σ_q (pq|qs). The Majorana operators A = a† + a and B = a† − a of a spin
orbital are single Pauli strings, so each integral is the weight of one string:

    (pq|rs) + (qp|rs) = 8 × the weight of B_pα A_qα B_rβ A_sβ
    (pq|rs) − (qp|rs) = 8 × the weight of A_pα A_qα A_rβ A_sβ, which is 0 for real orbitals
    k_pq = 2 × the weight of B_pα A_qα, once the two-body part is subtracted

The integrals are then mapped back and subtracted from the input, and nothing may remain.
"""

import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from chem_qpe.chemistry.integrals import (
    MAX_INTEGRAL,
    MAX_ORBITALS,
    SYMMETRY_TOLERANCE,
    Integrals,
    refuse_fourfold,
    symmetrize,
)
from chem_qpe.chemistry.mean_field import Array
from chem_qpe.errors import InputError

# Up to this size reading takes under a second, so an operator's faults are named before its size.
_QUICK_QUBITS = 24
# In hartree. Judged: weights that were printed with three or more decimals miss by less.
_ROUNDED = 2e-3
_REMEDY = (
    "Map the fermionic Hamiltonian with Jordan-Wigner and do not taper it, or pass it unmapped. "
    "For any other qubit Hamiltonian, run your own circuits with chem_qpe.estimate_phases."
)

# The bit masks (x, z) stand for X^x Z^z, which is real: Y = iXZ.
_String = tuple[int, int]
_Sum = dict[_String, float]
_Term = tuple[Iterable[tuple[int, str]], Any]


class _Fit(NamedTuple):
    """The integrals in one order of the spins, and the largest weight that they leave over."""

    constant: float
    one_body: Array
    two_body: Array
    fourfold: bool
    mismatch: float


def read_qubit_operator(
    operator: Any, electrons: int, multiplicity: int | None, check: Callable[[int], None]
) -> Integrals:
    """Recover the integrals of a QubitOperator, PauliSum or PauliString.

    Args:
        check: Called with the orbital count of a large operator, before its terms are read.
    """
    qubits, terms = _list_terms(operator)
    _check_qubit_count(qubits)
    if qubits > _QUICK_QUBITS:
        check(qubits // 2)
    strings, mismatch = _to_strings(terms), np.inf
    for alpha, beta in _list_spin_orders(qubits):
        if (fit := _fit_integrals(strings, alpha, beta)).mismatch <= SYMMETRY_TOLERANCE:
            if fit.fourfold:
                raise refuse_fourfold("this operator's integrals")
            return Integrals(fit.one_body, fit.two_body, electrons, fit.constant, multiplicity)
        mismatch = min(mismatch, fit.mismatch)
    doubt = (
        f" It misses by only {mismatch:.1g} hartree: if its weights were rounded, or small terms "
        "were dropped, give them in full."
    )
    raise InputError(
        f"this operator {_explain_misfit(strings, qubits)}{doubt * (mismatch < _ROUNDED)}"
    )


def _list_terms(operator: Any) -> tuple[int, Iterable[_Term]]:
    """Count the qubits, and give each term's (qubit, letter) pairs and weight when asked for."""
    if hasattr(operator, "terms"):  # OpenFermion sorts a term's factors by their qubits.
        last = max((term[-1][0] for term in operator.terms if term), default=-1)
        return int(last) + 1, operator.terms.items()
    cirq, qubits = sys.modules["cirq"], sorted(operator.qubits)
    on_line = all(isinstance(qubit, cirq.LineQubit) and qubit.x >= 0 for qubit in qubits)
    index = {qubit: qubit.x if on_line else n for n, qubit in enumerate(qubits)}
    terms = (
        ([(index[qubit], str(pauli)) for qubit, pauli in string.items()], string.coefficient)
        for string in ([operator] if isinstance(operator, cirq.PauliString) else operator)
    )
    return max(index.values(), default=-1) + 1, terms


def _check_qubit_count(qubits: int) -> None:
    if not qubits:
        raise InputError(
            "this operator is empty, or a constant: it acts on no qubit. Pass the Hamiltonian."
        )
    if qubits > 2 * MAX_ORBITALS:
        raise InputError(
            f"this operator has {qubits} qubits, counted from qubit 0, and the limit is "
            f"{2 * MAX_ORBITALS}. Build it for a smaller active space."
        )
    if qubits % 2:
        raise InputError(
            f"this operator has an odd number of qubits ({qubits}, counted from qubit 0), and each "
            "orbital needs two. It may be tapered, or a spin model, and those do not conserve the "
            f"electron count. {_REMEDY}"
        )


def _to_strings(terms: Iterable[_Term]) -> _Sum:
    """Give the terms of a real, Hermitian operator as bit masks."""
    strings: _Sum = {}
    for factors, written in terms:
        x = z = 0
        for qubit, letter in factors:
            x |= (letter != "Z") << int(qubit)
            z |= (letter != "X") << int(qubit)
        weight = _read_weight(written)
        if (ys := (x & z).bit_count()) % 2 == 0:
            strings[x, z] = -weight if ys % 4 else weight
        elif abs(weight) > SYMMETRY_TOLERANCE:
            raise InputError(
                "this operator is complex, since a term has an odd number of Y factors, and only "
                "real Hamiltonians are supported. Build it from real orbitals, without magnetic "
                "fields or spin-orbit coupling."
            )
    if not any(strings.values()):
        raise InputError("this operator is empty: all its weights are 0. Pass the Hamiltonian.")
    return strings


def _read_weight(written: Any) -> float:
    try:
        weight = complex(written)
    except TypeError:
        raise InputError(
            "this operator has symbolic coefficients. Put a number in place of each symbol."
        ) from None
    if not abs(weight) < MAX_INTEGRAL:
        raise InputError("this operator's coefficients must be finite numbers, in hartree.")
    if abs(weight.imag) > SYMMETRY_TOLERANCE:
        raise InputError(
            f"this operator is not Hermitian, since it has the complex coefficient {weight:.3g}. "
            "Check that each fermionic term comes with its Hermitian conjugate."
        )
    return weight.real


def _list_spin_orders(qubits: int) -> list[tuple[range, range]]:
    """Give the alpha and the beta qubits: alternating, and then in blocks."""
    half = qubits // 2
    return [(range(0, qubits, 2), range(1, qubits, 2)), (range(half), range(half, qubits))]


def _fit_integrals(strings: _Sum, alpha: range, beta: range) -> _Fit:
    """Read the integrals as if these were the two spins' qubits, and subtract their image."""
    even, odd = _read_two_body(strings, alpha, beta)
    # The parts of E_pq that count in a sum whose weights are even, or odd, under p ↔ q.
    even_part: dict[tuple[int, int], _Sum] = {}
    odd_part: dict[tuple[int, int], _Sum] = {}
    for p, q in product(range(len(alpha)), repeat=2):
        even_part[p, q], odd_part[p, q] = ({(0, 0): 1.0} if p == q else {}), {}
        for spin in (alpha, beta):
            even_part[p, q].update([_multiply("BA", (spin[p], spin[q]), 0.5)])
            odd_part[p, q].update([_multiply("AA", (spin[p], spin[q]), 0.25)])
            odd_part[p, q].update([_multiply("BB", (spin[p], spin[q]), -0.25)])
    rest = defaultdict(float, strings)
    for tensor, part in ((even, even_part), (odd, odd_part)):
        for p, q, r, s in np.argwhere(tensor).tolist():
            _subtract_product(rest, tensor.item(p, q, r, s) / 2, part[p, q], part[r, s])
    k = np.zeros(even.shape[:2])
    for p, q in even_part:
        string, factor = _multiply("BA", (alpha[p], alpha[q]), 2)
        k[p, q] = factor * rest[string]
    k = (k + k.T) / 2
    for p, q in even_part:
        _subtract_product(rest, k.item(p, q), even_part[p, q], {(0, 0): 1.0})
    constant, two_body = rest.pop((0, 0)), even + odd
    one_body = k + np.einsum("pqqs->ps", two_body) / 2
    fourfold = bool(np.abs(odd).max() > SYMMETRY_TOLERANCE)
    return _Fit(constant, one_body, two_body, fourfold, max(map(abs, rest.values())))


def _read_two_body(strings: _Sum, alpha: range, beta: range) -> tuple[Array, Array]:
    """Give the parts of (pq|rs) that are even and odd under p ↔ q, from terms with both spins."""
    even, odd = np.zeros((len(alpha),) * 4), np.zeros((len(alpha),) * 4)
    for string, weight in strings.items():
        a, b = _find_majoranas(string)
        if a.bit_count() + b.bit_count() != 4:
            continue
        factors = [("B", qubit) for qubit in _bits(b)] + [("A", qubit) for qubit in _bits(a)]
        factors.sort(key=lambda factor: factor[1] in beta)
        kinds, at = "".join(kind for kind, _ in factors), [qubit for _, qubit in factors]
        if kinds in ("BABA", "AAAA") and at[1] in alpha and at[2] in beta:
            index = (*map(alpha.index, at[:2]), *map(beta.index, at[2:]))
            (even if kinds == "BABA" else odd)[index] = _multiply(kinds, at, 4 * weight)[1]
    odd = odd - odd.transpose(1, 0, 2, 3)
    odd = odd - odd.transpose(0, 1, 3, 2)
    return symmetrize(even), (odd + odd.transpose(2, 3, 0, 1)) / 2


def _multiply(kinds: str, qubits: Sequence[int], weight: float) -> tuple[_String, float]:
    """Multiply Majorana operators. A is X with Z on every lower qubit, and B is AZ."""
    x = z = 0
    for kind, qubit in zip(kinds, qubits, strict=True):
        weight = -weight if z >> qubit & 1 else weight
        x, z = x ^ 1 << qubit, z ^ ((2 if kind == "B" else 1) << qubit) - 1
    return (x, z), weight


def _find_majoranas(string: _String) -> tuple[int, int]:
    """Give the masks of the qubits whose A, and whose B, multiply to this string."""
    x, b = string
    for qubit in _bits(x):
        b ^= (1 << qubit) - 1
    return x ^ b, b


def _subtract_product(rest: _Sum, weight: float, left: _Sum, right: _Sum) -> None:
    for (x, z), u in left.items():
        for (other_x, other_z), v in right.items():
            sign = -1 if (z & other_x).bit_count() % 2 else 1
            rest[x ^ other_x, z ^ other_z] -= sign * weight * u * v


def _explain_misfit(strings: _Sum, qubits: int) -> str:
    """Say why no integrals give this operator, and what to do."""
    if not _conserves(strings, range(qubits)):
        return (
            "does not conserve the electron count, if each qubit is a spin orbital. Bravyi-Kitaev, "
            f"parity and tapered operators do not, and nor do most spin models. {_REMEDY}"
        )
    large = (string for string, weight in strings.items() if abs(weight) > SYMMETRY_TOLERANCE)
    if any(sum(map(int.bit_count, _find_majoranas(string))) > 4 for string in large):
        return (
            "has three-body or higher terms, if it is a Jordan-Wigner image, and at most two-body "
            "terms are supported. Leave them out, and keep the qubits in the mapping's order."
        )
    kept = any(_conserves(strings, alpha) for alpha, _ in _list_spin_orders(qubits))
    return (
        f"{'treats the two spins differently' if kept else 'does not conserve spin'}, whether the "
        "qubits alternate between alpha and beta or all alpha come first. Only spin-free "
        "Hamiltonians are supported: build it from RHF or ROHF orbitals, in one of those orders. "
        "For a spin model, run your own circuits with chem_qpe.estimate_phases."
    )


def _conserves(strings: _Sum, qubits: range) -> bool:
    """Tell whether the operator commutes with Σ Z over these qubits, which counts electrons."""
    commutator: _Sum = defaultdict(float)
    for (x, z), weight in strings.items():
        for qubit in _bits(x):
            commutator[x, z ^ 1 << qubit] += weight * (qubit in qubits)
    return all(abs(weight) <= SYMMETRY_TOLERANCE for weight in commutator.values())


def _bits(mask: int) -> Iterator[int]:
    while mask:
        yield (mask & -mask).bit_length() - 1
        mask &= mask - 1
