"""From the specification that a record keeps to a product formula."""

from functools import cached_property

import numpy as np

from chem_qpe.chemistry.active_space import ActiveSpace
from chem_qpe.chemistry.start_states.reference import Reference
from chem_qpe.circuits.formulas.factorization import Factorizer, Layers
from chem_qpe.circuits.formulas.factorized import (
    FactorizedFormula,
    FactorizedHamiltonian,
    factorize,
)
from chem_qpe.circuits.formulas.product_formula import ProductFormula
from chem_qpe.circuits.formulas.trotter_suzuki import make_formula
from chem_qpe.circuits.hamiltonian import QubitHamiltonian, qubit_hamiltonian
from chem_qpe.circuits.mapping import count_strings
from chem_qpe.qpe.counts import FactorizedSpec, FormulaSpec, StoredFit


class FormulaBuilder:
    """Builds the formulas of one Hamiltonian. Its references share the Pauli strings and fits."""

    def __init__(self, space: ActiveSpace, mapping: str) -> None:
        self.space, self.mapping = space, mapping

    def __reduce__(self) -> tuple[type, tuple[ActiveSpace, str]]:
        """Send a worker only the integrals, which are far smaller than what is made of them."""
        return FormulaBuilder, (self.space, self.mapping)

    @cached_property
    def qubit_hamiltonian(self) -> QubitHamiltonian:
        """H on qubits, not tapered."""
        return qubit_hamiltonian(self.space, self.mapping)

    @cached_property
    def strings(self) -> int:
        """The number of its Pauli strings, which is known without them."""
        return count_strings(self.space)

    @cached_property
    def factorizer(self) -> Factorizer:
        """The source of ever closer fits."""
        return Factorizer(self.space)

    def build(self, spec: FormulaSpec, reference: Reference) -> ProductFormula:
        """Give a formula at a step of 1. Tapering keeps the reference's symmetry sector."""
        if isinstance(spec, FactorizedSpec):
            return FactorizedFormula(self.restore(spec.fit), 1.0)
        whole = self.qubit_hamiltonian
        hamiltonian = whole.tapered(reference) if spec.taper else whole
        return make_formula(hamiltonian, spec.order, 1.0, spec.version)

    def restore(self, fit: StoredFit) -> FactorizedHamiltonian:
        """Give the fitted H of stored layers."""
        layers = Layers(np.array(fit.rotations), np.array(fit.couplings))
        return factorize(self.space, self.factorizer, layers, np.array(fit.occupations))
