"""One determinant under given integrals: its energy, its Fock matrix, and finding the best."""

import itertools
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from chem_qpe.chemistry.active_space import ActiveSpace, Determinant

# The electrons in each orbital: 2, 1 (with alpha spin) or 0.
Occupations = NDArray[np.int_]
Array = NDArray[np.float64]

# In hartree. A converged SCF leaves a gradient well below the first; natural and CASSCF orbitals,
# which start phase estimation as well as Hartree-Fock's do, stay below the second.
_STATIONARY = 1e-4
_FAR_FROM_STATIONARY = 0.1
# Energies are compared to this many decimals, so that rounding does not decide ties.
_DECIMALS = 8


def to_determinant(occupations: Occupations) -> Determinant:
    """Give the determinant whose unpaired electrons all have alpha spin."""
    alpha, beta = (np.flatnonzero(occupations > n).tolist() for n in (0, 1))
    return Determinant(tuple(alpha), tuple(beta))


def to_occupations(determinant: Determinant, orbitals: int) -> Occupations:
    """Count the electrons in each orbital."""
    return np.bincount([*determinant.alpha, *determinant.beta], minlength=orbitals)


def fill_in_order(orbitals: int, alpha: int, beta: int) -> Occupations:
    """Occupy the first orbitals."""
    return np.repeat([2, 1, 0], [beta, alpha - beta, orbitals - alpha])


def build_fock(one_body: Array, two_body: Array, determinant: Determinant) -> Array:
    """Give F[σ] = h + J − K_σ for alpha and beta spin."""
    coulomb = np.einsum("pqii->pqi", two_body)[..., [*determinant.alpha, *determinant.beta]]
    exchange = np.einsum("piiq->pqi", two_body)
    return np.array(
        [one_body + coulomb.sum(-1) - exchange[..., list(spin)].sum(-1) for spin in determinant]
    )


def orbital_energies(one_body: Array, two_body: Array, determinant: Determinant) -> Array:
    """Give the diagonal of the Fock matrix, averaged over spin."""
    return build_fock(one_body, two_body, determinant).mean(axis=0).diagonal().round(_DECIMALS)


def hartree_fock_energy(space: ActiveSpace) -> float:
    """Give ⟨H⟩ in the Hartree-Fock determinant: constant + ½ Σ_iσ (h + F_σ)_ii."""
    fock = build_fock(space.one_body, space.two_body, space.hartree_fock)
    return space.constant + sum(
        float((space.one_body + f).diagonal()[list(spin)].sum()) / 2
        for f, spin in zip(fock, space.hartree_fock, strict=True)
    )


def find_determinant_moments(space: ActiveSpace, determinant: Determinant) -> tuple[float, float]:
    """Give the mean of H, and its variance as the sum over single and double excitations."""
    fock, n = build_fock(space.one_body, space.two_body, determinant), space.orbitals
    moves = [(list(spin), [p for p in range(n) if p not in spin]) for spin in determinant]
    variance = (space.two_body[np.ix_(*moves[0], *moves[1])] ** 2).sum()
    for own, move in zip(fock, moves, strict=True):
        alike = space.two_body[np.ix_(*move, *move)]
        variance += (own[np.ix_(*move)] ** 2).sum() + (
            (alike - alike.swapaxes(1, 3)) ** 2
        ).sum() / 4
    return hartree_fock_energy(replace(space, hartree_fock=determinant)), float(variance)


def find_occupations(one_body: Array, two_body: Array, alpha: int, beta: int) -> Occupations:
    """Find the Hartree-Fock occupation of orbitals that come in any order.

    It is the lowest determinant that obeys Brillouin's theorem, or the lowest of all if none does.
    The candidates are the first orbitals, and the ends of downhill searches from three orderings.
    """
    in_order = fill_in_order(len(one_body), alpha, beta)
    h = one_body.diagonal()
    coulomb, exchange = np.einsum("ppqq->pq", two_body), np.einsum("pqqp->pq", two_body)
    screened = h + (coulomb - exchange / 2).mean(axis=1) * (alpha + beta)

    def energies(candidates: Occupations) -> Array:
        energy = candidates @ h + ((candidates @ coulomb) * candidates).sum(-1) / 2
        for spin in (candidates > 0, candidates > 1):
            energy -= ((spin @ exchange) * spin).sum(-1) / 2
        return energy.round(_DECIMALS)

    def descend(occupations: Occupations) -> Occupations:
        while True:
            neighbours = _swap_pairs(occupations)
            if (best := energies(neighbours).argmin()) == 0:
                return occupations
            occupations = neighbours[best]

    def rank(occupations: Occupations) -> tuple[bool, float]:
        return not is_stationary(one_body, two_body, occupations), float(energies(occupations))

    starts = [in_order, *(in_order[e.argsort(kind="stable").argsort()] for e in (h, screened))]
    return min([in_order, *map(descend, starts)], key=rank)


def is_stationary(one_body: Array, two_body: Array, occupations: Occupations) -> bool:
    """Tell whether a determinant obeys Brillouin's theorem, as an SCF's does."""
    return _largest_gradient(one_body, two_body, occupations) <= _STATIONARY


def warn_of_poor_orbitals(
    one_body: Array, two_body: Array, occupations: Occupations
) -> tuple[str, ...]:
    """Warn if the orbitals are far from obeying Brillouin's theorem."""
    gradient = _largest_gradient(one_body, two_body, occupations)
    if gradient < _FAR_FROM_STATIONARY:
        return ()
    return (
        "These are not Hartree-Fock orbitals (the Fock matrix couples occupied and empty ones by "
        f"{gradient:.2f} Ha), so one determinant is likely to be a poor start state. Use "
        "Hartree-Fock or natural orbitals, or give a reference of several determinants.",
    )


def _swap_pairs(occupations: Occupations) -> Occupations:
    """List the occupations themselves, then all that differ by exchanging two orbitals."""
    rows = [occupations]
    for p, q in itertools.combinations(range(len(occupations)), 2):
        if occupations[p] != occupations[q]:
            rows.append(occupations.copy())
            rows[-1][[p, q]] = occupations[[q, p]]
    return np.array(rows)


def _largest_gradient(one_body: Array, two_body: Array, occupations: Occupations) -> float:
    """Give the largest |½ Σ_σ F_σpq (n_σp − n_σq)|, which vanishes for Hartree-Fock orbitals."""
    fock = build_fock(one_body, two_body, to_determinant(occupations))
    filled = np.array([occupations > 0, occupations > 1], dtype=float)
    return float(np.abs((fock * (filled[:, :, None] - filled[:, None, :])).mean(axis=0)).max())
