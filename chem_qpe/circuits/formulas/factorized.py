"""The product formula of a double factorisation, whose step has L(4n² + n) CNOTs or fewer.

H ≈ constant + T + Σ_l V_l, where T is one-body and V_l = ½ Σ J_km n_k n_m − Σ b_k n_k in the
orbitals of layer l. A cycle goes through the layers and back, with an equal share of e^{itT} inside
each rotation between two of them. So it is symmetric, and T costs no gates.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.mean_field import Array, Occupations
from chem_qpe.circuits.formulas.factorization import Factorizer, Layers, expand_layer
from chem_qpe.circuits.formulas.product_formula import BiasModel, ProductFormula
from chem_qpe.circuits.gates import Amplitudes, Gate, GateCounts, count_gates
from chem_qpe.circuits.givens import rotate_orbitals
from chem_qpe.circuits.mapping import Encoding, build_encoding

# Records name the formula of their counts. A change to its cycle or its fields takes a new version.
FACTORIZED_VERSION = 1
# A cycle of more CNOTs is counted from its first layers, since each further one adds the same.
_MAX_COUNTED = 200_000
# Holds a layer's field near its mean field where that changes no coupling to single excitations.
_FIELD_PENALTY = 0.04  # Empirical: benchmarks.answer_cost


@dataclass(frozen=True, eq=False)
class FactorizedHamiltonian:
    """The fitted H, on Jordan-Wigner qubits.

    Attributes:
        one_body: T[p, q].
        fields: b[l, k].
        residual: The true H less this one, which has no mean field.
    """

    constant: float
    one_body: Array
    layers: Layers
    fields: Array
    residual: ActiveSpace

    @property
    def orbitals(self) -> int:
        """The number of spatial orbitals."""
        return len(self.one_body)

    @property
    def qubits(self) -> int:
        """The number of qubits, without the control."""
        return 2 * self.orbitals

    @cached_property
    def encoding(self) -> Encoding:
        """The mapping from determinants to qubit states."""
        return build_encoding("jordan-wigner", self.qubits)

    @cached_property
    def identity(self) -> float:
        """The weight of the identity on the qubits."""
        couplings = self.layers.couplings
        layers = couplings.sum() / 2 + np.einsum("lkk", couplings).sum() / 4 - self.fields.sum()
        return float(self.constant + self.one_body.trace() + layers)

    @cached_property
    def levels(self) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of T."""
        return np.linalg.eigh(self.one_body)

    @property
    def misfit(self) -> float:
        """The norm of the residual's two-electron integrals."""
        return float(np.linalg.norm(self.residual.two_body))

    def list_terms(self) -> Iterator[ActiveSpace]:
        """Yield each V_l as integrals over the molecule's orbitals."""
        for rotation, coupling, field in zip(*self.layers, self.fields, strict=True):
            one_body = rotation * (coupling.diagonal() / 2 - field) @ rotation.T
            two_body = expand_layer(rotation, coupling)
            yield ActiveSpace(0.0, one_body, two_body, self.residual.hartree_fock)


def factorize(
    space: ActiveSpace, factorizer: Factorizer, layers: Layers, occupations: Occupations
) -> FactorizedHamiltonian:
    """Give the H of these layers that has the true mean field at these occupations."""
    residual, shift = factorizer.split_rest(layers)
    field = np.einsum("pqrr->pqr", residual) - np.einsum("prrq->pqr", residual) / 2
    field = field @ occupations
    offset = float(field.diagonal() @ occupations / 2)
    one_body = space.one_body + field + space.electrons * shift
    one_body -= np.einsum("prrq->pq", space.two_body - residual) / 2
    fields = np.array([_choose_field(*layer, occupations) for layer in zip(*layers, strict=True)])
    one_body += (layers.rotations * fields[:, None] @ layers.rotations.mT).sum(axis=0)
    rest = ActiveSpace(offset, -field, residual, space.hartree_fock)
    return FactorizedHamiltonian(space.constant - offset, one_body, layers, fields, rest)


def _choose_field(rotation: Array, coupling: Array, occupations: Occupations) -> Array:
    """Give the b that cancels the layer's mean field best, since T carries that without error."""
    density = rotation.T * occupations @ rotation
    field = (
        np.diag(coupling @ density.diagonal() + coupling.diagonal() / 2) - coupling * density / 2
    )
    flows = np.subtract.outer(occupations, occupations) / 2**0.5
    effects = (flows[..., None] * rotation[:, None] * rotation).reshape(-1, len(rotation))
    left = (flows * (rotation @ field @ rotation.T)).ravel() - effects @ field.diagonal()
    normal = effects.T @ effects + _FIELD_PENALTY * np.eye(len(rotation))
    return field.diagonal() + np.linalg.solve(normal, effects.T @ left)


def list_visits(layers: int) -> list[tuple[int, float]]:
    """List a cycle's layers in turn, each with the share of the cycle's time that it acts for."""
    inner = [(layer, 0.5) for layer in range(1, layers - 1)]
    return [*inner, (layers - 1, 1.0), *inner[::-1], (0, 1.0)]


def _respond(step: float, gaps: np.ndarray, correlations: Array) -> Array:
    """Give the bias from couplings that act in pulses, by second-order Floquet theory.

    Pulses v and w, a time s apart in a cycle of length t, move a level across a gap Δ by
    vw (t/2) cos(Δ(t/2 − s)) / sin(Δt/2), in place of vw / Δ. `correlations` sums vw for each s.
    """
    slots = correlations.shape[-1]
    turn, total = np.exp(2j * step * gaps / slots), correlations[..., :1] + 0j
    for lag in range(1, slots):
        total = total * turn + 2 * correlations[..., lag, None]
    total = total * turn + correlations[..., :1]
    steady = correlations.sum(axis=-1, keepdims=True) / gaps
    return (steady - step / 2 * total / (turn ** (slots // 2) * np.sin(step * gaps))).real


class FactorizedFormula(ProductFormula):
    """The circuits stay in the orbitals of layer 0, where a cycle starts and ends.

    The control reverses time in two ways. Around the cycles it flips every qubit, by X and Y in
    turn, which changes the sign of each Rz and of no real Givens rotation. And its parity is added
    to that of each pair of qubits, so that each ZZ term takes one CNOT.
    """

    hamiltonian: FactorizedHamiltonian
    steps_per_cycle = 2
    # Empirical: benchmarks.state_bias. Layers spread each resonance over many weak couplings.
    bias = BiasModel(power=2, leftover=0.08, response=_respond, deviations=2.5)

    def list_rotations(self, time: float) -> Amplitudes:
        """Give the orbital rotation that leads to each visit of a cycle."""
        (energies, vectors), rotations = self.hamiltonian.levels, self.hamiltonian.layers.rotations
        drift = vectors * np.exp(0.5j * time * energies / (len(rotations) - 1)) @ vectors.T
        onward = rotations[1:].mT @ drift @ rotations[:-1]
        return np.concatenate([onward, onward[::-1].mT])

    def gates(self, time: float) -> Iterator[Gate]:
        def forwards() -> Iterator[Gate]:
            visits = list_visits(len(self.hamiltonian.fields))
            for rotation, (layer, share) in zip(
                self.list_rotations(abs(time)), visits, strict=True
            ):
                owed = np.zeros(self.hamiltonian.qubits)
                yield from rotate_orbitals(rotation, owed)
                yield from self._apply_layer(layer, share * abs(time), owed)

        return _reverse(forwards()) if time > 0 else forwards()

    def edge_gates(self, time: float) -> Iterator[Gate]:
        return self._apply_layer(0, -time / 2, np.zeros(self.hamiltonian.qubits))

    def entry_gates(self) -> Iterator[Gate]:
        owed = np.zeros(self.hamiltonian.qubits)
        yield from rotate_orbitals(self.hamiltonian.layers.rotations[0].T + 0j, owed)
        yield from (Gate("rz", (qubit,), angle) for qubit, angle in enumerate(owed.tolist()))
        yield from self.exit_gates()

    def exit_gates(self) -> Iterator[Gate]:
        control = self.hamiltonian.qubits
        for qubit in range(control):
            turns = [Gate("rz", (qubit,), sign * math.pi / 2) for sign in (-1, 1) if qubit % 2]
            yield from (*turns[:1], Gate("cx", (control, qubit)), *turns[1:])

    @property
    def counts(self) -> GateCounts:
        return self._counts[0]

    @property
    def edge_counts(self) -> GateCounts:
        return self._counts[1]

    @property
    def end_counts(self) -> GateCounts:
        return self._counts[2]

    @cached_property
    def _counts(self) -> tuple[GateCounts, GateCounts, GateCounts]:
        if isinstance(self.origin, FactorizedFormula):
            return self.origin._counts
        ends = count_gates(self.entry_gates()) + count_gates(self.exit_gates())
        layers, edge = len(self.hamiltonian.fields), count_gates(self.edge_gates(1.0))
        if layers <= 4 or count_cycle(self.hamiltonian.orbitals, layers) <= _MAX_COUNTED:
            return count_gates(self.gates(1.0)), edge, ends
        three, four = (self._keep_layers(count).counts for count in (3, 4))
        return three + (four + three * -1) * (layers - 3), edge, ends

    def _keep_layers(self, count: int) -> "FactorizedFormula":
        whole = self.hamiltonian
        layers = Layers(*(part[:count] for part in whole.layers))
        return FactorizedFormula(replace(whole, layers=layers, fields=whole.fields[:count]), 1.0)

    def _apply_layer(self, layer: int, time: float, owed: Array) -> Iterator[Gate]:
        """Yield e^{i·time·V} for a control of 0, with the Rz that are owed."""
        control = self.hamiltonian.qubits
        pairs = np.tile(self.hamiltonian.layers.couplings[layer], (2, 2))
        singles = owed + time * (pairs.sum(axis=1) / 2 - np.tile(self.hamiltonian.fields[layer], 2))
        yield from (Gate("rz", (qubit,), angle) for qubit, angle in enumerate(singles.tolist()))
        # Before turn i, each later qubit holds the parity of itself, qubit i − 1 and the control.
        for i in range(control):
            yield Gate("cx", (control, i))
            for j in range(i + 1, control):
                yield from (Gate("cx", (i, j)), Gate("rz", (j,), -time * pairs.item(i, j) / 2))
        yield from (Gate("cx", (i - 1 if i else control, i)) for i in range(control))


def count_cycle(orbitals: int, layers: int) -> int:
    """Give the CNOTs of a cycle, without building it."""
    return (2 * layers - 2) * (4 * orbitals**2 + orbitals)


def _reverse(gates: Iterator[Gate]) -> Iterator[Gate]:
    """Give the complex conjugate, which runs a real Hamiltonian backwards."""
    return (gate._replace(angle=-gate.angle) if gate.name == "rz" else gate for gate in gates)
