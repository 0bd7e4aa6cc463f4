"""Compressed double factorisation: (pq|rs) ≈ Σ_l Σ_km U^l_pk U^l_qk J^l_km U^l_rm U^l_sm.

See Cohn, Motta and Parrish, PRX Quantum 2, 040352 (2021), and for the penalty, Oumarou and
co-authors, Quantum 8, 1371 (2024). The fit leaves out ξ_pq δ_rs + δ_pq ξ_rs, the symmetry shift,
which is a one-body term at a fixed electron count.
"""

import itertools
import math
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.mean_field import Array, orbital_energies

# A cycle goes to and fro between the first layer and the last.
FEWEST_LAYERS = 2
# The penalty on each layer's couplings, which is what lengthens the Trotter step. From the fifth
# layer it shrinks by a constant factor a layer.
PENALTY, PENALTY_DECAY = 1e-3, 0.4  # Empirical: benchmarks.answer_cost
# Each count of layers is offered again at up to these shares of it, while the residual halves.
RELAXATIONS = (0.2, 0.04, 0.008, 0.0016)
# The steps of L-BFGS after each new layer. Three times as many gain under a fifth in the residual.
ITERATIONS = 300
# In hartree: an orbital this far from the Fermi level counts for less in the fit, down to this
# share, since the mean field of its integrals is kept exactly.
FAR_ORBITAL, LEAST_WEIGHT = 0.5, 0.03  # Empirical: benchmarks.answer_cost
# In hartree: a coupling's penalty grows as 1 + its gap / this, as its Trotter error does.
PENALTY_GAP = 0.5  # Empirical: benchmarks.answer_cost
# Above this many orbitals, refitting all layers would take hours. Each new layer is then fitted
# alone to what the others leave, in so many steps, and a fit is offered each time that the layers
# have grown by this factor, up to this many for each orbital.
JOINT_ORBITALS, LONE_ITERATIONS, LONE_GROWTH, LAYERS_PER_ORBITAL = 32, 15, 1.15, 10
# The fit magnifies any difference in its input, so that is rounded to this many decimals.
_DECIMALS = 6
# Keeps the objective near 1, where SciPy's first step suits it.
_SCALE = 1e3


class Layers(NamedTuple):
    """The orthogonal U[l, p, k] and the symmetric J[l, k, m]."""

    rotations: Array
    couplings: Array


def expand_layer(rotation: Array, coupling: Array) -> Array:
    """Give one layer's (pq|rs)."""
    densities = rotation[:, None] * rotation
    return np.tensordot(densities @ coupling, densities, (2, 2))


class Factorizer:
    """Fits the integrals of an active space, as a weighted matrix over the pairs p ≤ q."""

    def __init__(self, space: ActiveSpace) -> None:
        n, energies = (
            space.orbitals,
            orbital_energies(space.one_body, space.two_body, space.hartree_fock),
        )
        self._p, self._q = p, q = np.triu_indices(n)
        self._pair = np.empty((n, n), dtype=int)
        self._pair[p, q] = self._pair[q, p] = np.arange(len(p))
        fermi = np.interp(space.electrons / 2 - 0.5, range(n), np.sort(energies))
        weights = np.maximum(1 / np.hypot(1, (energies - fermi) / FAR_ORBITAL), LEAST_WEIGHT)
        self._copies = np.where(p == q, 1.0, 2.0)
        self._weights = np.sqrt(self._copies * weights[p] * weights[q]).round(_DECIMALS)[:, None]
        gaps = np.abs(energies[p] - energies[q]).round(_DECIMALS)
        self._stiffness = (self._copies * (1 + gaps / PENALTY_GAP))[:, None]
        self._identity = (p == q) * self._weights[:, 0]
        self._exact = space.two_body[p, q][:, p, q] * self._weights * self._weights.T
        self._rounded = self._exact.round(_DECIMALS)
        self._fits: list[Layers] = []
        self._coming = self._grow() if n <= JOINT_ORBITALS else self._grow_singly()
        self._lock = threading.Lock()

    def split_rest(self, layers: Layers) -> tuple[Array, Array]:
        """Give what the layers leave of (pq|rs): the residual, and the shift ξ."""
        residual, shift = self._subtract(self._exact, layers)
        residual, shift = residual / self._weights / self._weights.T, shift / self._weights[:, 0]
        return residual[self._pair][:, :, self._pair], shift[self._pair]

    def list_fits(self) -> Iterator[Layers]:
        """Yield ever closer fits, up to an exact one. Each is worked out only once."""
        for index in itertools.count():
            with self._lock:
                if index == len(self._fits):
                    self._fits += itertools.islice(self._coming, 1)
            if index == len(self._fits):
                return
            yield self._fits[index]

    def _grow(self) -> Iterator[Layers]:
        """Add a layer at a time and refit all, until the parameters outnumber the integrals."""
        n, rng = len(self._pair), np.random.default_rng(0)
        layers = closest = Layers(np.empty((0, n, n)), np.empty((0, n, n)))
        for count in range(1, (n + 1) ** 2 // 8 + 4):
            penalty = PENALTY * PENALTY_DECAY ** max(count - 4, 0)
            new = self._start_layer(self._subtract(self._rounded, layers)[0], rng)
            layers = self._refit(_append(layers, *new), penalty, ITERATIONS // 3)
            layers = closest = self._refit(layers, penalty, ITERATIONS - ITERATIONS // 3)
            if count < FEWEST_LAYERS:
                continue
            yield layers
            for share in RELAXATIONS:
                before = self._measure(closest)
                yield (closest := self._refit(closest, share * penalty, ITERATIONS // 2))
                if self._measure(closest) > before / 2:
                    break
        yield from self._complete(closest)

    def _grow_singly(self) -> Iterator[Layers]:
        """Add a layer at a time, and leave the earlier ones as they are."""
        n, rng, offered = len(self._pair), np.random.default_rng(0), FEWEST_LAYERS
        layers = none = Layers(np.empty((0, n, n)), np.empty((0, n, n)))
        residual = self._subtract(self._rounded, none)[0]
        for count in range(1, LAYERS_PER_ORBITAL * n + 1):
            start = _append(none, *self._start_layer(residual, rng))
            new = self._refit(start, 0.0, LONE_ITERATIONS, residual)
            residual = self._subtract(residual, new)[0]
            layers = _append(layers, new.rotations[0], new.couplings[0])
            if count >= offered:
                offered = math.ceil(LONE_GROWTH * count)
                yield layers

    def _complete(self, layers: Layers) -> Iterator[Layers]:
        """Add the residual's eigenvectors as layers, from the largest, which ends exactly."""
        residual = self._subtract(self._exact, layers)[0]
        values, vectors = np.linalg.eigh(residual)
        for index in np.argsort(-np.abs(values)):
            sizes, rotation = np.linalg.eigh((vectors[:, index] / self._weights[:, 0])[self._pair])
            layers = _append(layers, rotation, values[index] * np.outer(sizes, sizes))
            yield layers

    def _start_layer(self, residual: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Start a layer from the residual's first eigenvector, and some of the next for ties."""
        n = len(self._pair)
        if n <= JOINT_ORBITALS:
            values, vectors = np.linalg.eigh(residual)
        else:  # A few steps of subspace iteration find the first ones well enough.
            basis = rng.normal(size=(len(residual), n // 4))
            for _ in range(6):
                basis = np.linalg.qr(residual @ basis).Q
            values, vectors = np.linalg.eigh(basis.T @ residual @ basis)
            vectors = basis @ vectors
        leading = np.argsort(-np.abs(values))[: n // 2 + 1]
        shares = 0.3 * rng.normal(size=len(leading)) + (leading == leading[0])
        mixture = vectors[:, leading] @ (shares * np.abs(values[leading]))
        rotation = np.linalg.eigh((mixture / np.sqrt(self._copies))[self._pair])[1]
        densities = rotation[self._p] * rotation[self._q] * np.sqrt(self._copies)[:, None]
        return rotation, densities.T @ residual @ densities

    def _measure(self, layers: Layers) -> float:
        return float(np.linalg.norm(self._subtract(self._rounded, layers)[0]))

    def _subtract(self, integrals: Array, layers: Layers) -> tuple[Array, Array]:
        """Give the weighted residual, and the shift that makes it least."""
        densities = layers.rotations[:, self._p] * layers.rotations[:, self._q] * self._weights
        rest = integrals - np.tensordot(densities @ layers.couplings, densities, ([0, 2], [0, 2]))
        norm = self._identity @ self._identity
        shift = rest @ self._identity / norm
        shift -= self._identity * (shift @ self._identity) / (2 * norm)
        outer = np.outer(shift, self._identity)
        return rest - outer - outer.T, shift

    def _refit(
        self, start: Layers, penalty: float, iterations: int, integrals: Array | None = None
    ) -> Layers:
        """Minimise ‖residual‖² + penalty × Σ stiffness × (each layer's integrals)², by L-BFGS.

        Each layer has one matrix of parameters. Its symmetric part is J, and the other part turns U
        by a Cayley transform, at a rate that suits the size of J.
        """
        n, stiffness = len(self._pair), penalty * self._stiffness
        identity, centre = np.eye(n), np.eye(n) - 1 / n  # Centring J only moves the shift.
        sizes = np.linalg.norm(centre @ start.couplings @ centre, axis=(1, 2), keepdims=True)
        rates = 0.25 / np.maximum(sizes / np.sqrt(n), 0.025)

        def unpack(parameters: Array) -> tuple[Layers, Array]:
            x = parameters.reshape(-1, n, n)
            inverse = np.linalg.inv(identity - rates * (x - x.mT) / 2)
            couplings = centre @ (x + x.mT) @ centre / 2
            return Layers(start.rotations @ (2 * inverse - identity), couplings), inverse

        def measure(parameters: Array) -> tuple[float, Array]:
            layers, inverse = unpack(parameters)
            rotations, couplings = layers
            residual = self._subtract(self._rounded if integrals is None else integrals, layers)[0]
            densities = rotations[:, self._p] * rotations[:, self._q]
            fields = densities @ couplings
            pull, drag = residual @ (densities * self._weights) * self._weights, stiffness * fields
            by_coupling = centre @ densities.mT @ (drag - pull) @ centre
            by_density = ((drag - 2 * pull) @ couplings * (2 / self._copies[:, None]))[
                :, self._pair
            ]
            by_rotation = np.einsum("lpqk,lqk->lpk", by_density, rotations)
            by_turn = inverse.mT @ start.rotations.mT @ by_rotation @ inverse.mT
            gradient = (by_coupling + by_coupling.mT) / 2 + rates * (by_turn - by_turn.mT)
            value = (np.vdot(residual, residual) + np.vdot(drag, fields)) / 2
            return _SCALE * value, _SCALE * gradient.ravel()

        options = {"maxiter": iterations, "ftol": 1e-13, "gtol": 1e-8}
        found = minimize(
            measure, start.couplings.ravel(), jac=True, method="L-BFGS-B", options=options
        )
        return unpack(found.x)[0]


def _append(layers: Layers, rotation: Array, coupling: Array) -> Layers:
    return Layers(np.r_[layers.rotations, [rotation]], np.r_[layers.couplings, [coupling]])
