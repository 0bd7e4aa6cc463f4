"""Operators from spatial integrals, built by OpenFermion alone."""

import openfermion as of
from openfermion.chem.molecular_data import spinorb_from_spatial


def interaction_operator(one_body, two_body, constant):
    one, two = spinorb_from_spatial(one_body, two_body.transpose(0, 2, 3, 1))
    return of.InteractionOperator(constant, one, two / 2)


def in_blocks(operator):
    """Put all alpha spin orbitals first."""
    return of.reorder(of.get_fermion_operator(operator), of.up_then_down, operator.n_qubits)
