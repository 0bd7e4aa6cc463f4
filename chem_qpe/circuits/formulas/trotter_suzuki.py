"""The Trotter-Suzuki formulas of order 1, 2 and 4 over groups of Pauli strings, and their biases.

V(t) is a sweep over the groups that move electrons, and D is the diagonal group.
"""

import numpy as np

from chem_qpe.circuits.formulas.product_formula import BiasModel, FormulaKey, ProductFormula
from chem_qpe.circuits.hamiltonian import QubitHamiltonian
from chem_qpe.errors import InputError

# Records name the formula that their counts came from. A change to the groups, their order or the
# split of k into steps takes a new version, and the old one must stay on hand for those counts.
FORMULA_VERSION = 2
# The groups of a sweep do not commute. That adds resonances halfway between the others, with about
# this share of their strength.
SWEEP_RESONANCE = 0.05  # Empirical: benchmarks.error_bars
# Suzuki's weight p, which cancels the third-order error of five second-order steps.
_SUZUKI = 1 / (4 - 4 ** (1 / 3))


def _respond(step: float, gaps: np.ndarray) -> np.ndarray:
    """Give the bias of a unit coupling across each gap, when D and the sweeps take turns.

    A coupling v across a gap Δ moves a level by v² (step/2) cot(step·Δ/2), in place of v² / Δ.
    That has a pole wherever step·Δ is a multiple of 2π.
    """
    tangent = np.tan(step * gaps / 2)
    return (1 / gaps - step / 2 * (1 / tangent - SWEEP_RESONANCE * tangent)).real


# The constant is the first term of that cotangent's series. The leftover is empirical, and
# `benchmarks.error_bars` judges it.
_QUADRATIC = BiasModel(power=2, constant=1 / 12, leftover=0.08, response=_respond)


class FirstOrder(ProductFormula):
    """S(t) = e^{itD} V(t). Its leading error has no diagonal part, so its bias is quadratic."""

    stages = ("sweep", "diagonal")
    symmetric = False
    bias = _QUADRATIC


class Strang(ProductFormula):
    """B(t) = V(t/2)ᵀ e^{itD} V(t/2), which is order 2 in the records of version 1."""

    stages = ("sweep", "diagonal", "sweep back")
    bias = _QUADRATIC


class SecondOrder(ProductFormula):
    """S(t) = e^{itD/4} V(t/2)ᵀ e^{itD/2} V(t/2) e^{itD/4}.

    It alternates sweeps with D, so it takes one sweep for each step where B takes two. A cycle ends
    with the next one's first quarter of D.
    """

    stages = ("sweep", "diagonal", "sweep back", "diagonal")
    edge = 0.25
    steps_per_cycle = 2
    bias = _QUADRATIC


class FourthOrder(Strang):
    """S(t) = B(pt)² B((1 − 4p)t) B(pt)²."""

    fractions = (_SUZUKI, _SUZUKI, 1 - 4 * _SUZUKI, _SUZUKI, _SUZUKI)
    # Suzuki's error constants are near 1e-3. With no model of its resonances, more is left over.
    bias = BiasModel(power=4, constant=1 / 500, leftover=0.3, response=None)


_FORMULAS: dict[int, type[ProductFormula]] = {1: FirstOrder, 2: SecondOrder, 4: FourthOrder}


def make_formula(
    hamiltonian: QubitHamiltonian, order: int, step: float, version: int = FORMULA_VERSION
) -> ProductFormula:
    """Give the formula that a job or a record names."""
    if order not in _FORMULAS:
        raise InputError(f"there is no Trotter order {order!r}. Use 1, 2 or 4.", "trotter.order")
    formula = Strang if (order, version) == (2, 1) else _FORMULAS[order]
    return formula(hamiltonian, step, FormulaKey(order, version))
