"""Integrals with only fourfold symmetry are named as such, in every form that they come in."""

import numpy as np
import openfermion as of
import pytest

from chem_qpe.chemistry.integrals import Integrals
from chem_qpe.errors import InputError
from chem_qpe.inputs.fcidump import parse_fcidump
from tests.chemistry.support import LIH, pyscf_integrals, solve
from tests.inputs.operators import in_blocks, interaction_operator

ONE_BODY, BARE, _ = pyscf_integrals(LIH, order=[1, 2, 5])
FOURFOLD = "only fourfold symmetry, as downfolded .* not supported. Give"


def downfolded():
    change = np.random.default_rng(1).normal(scale=1e-3, size=BARE.shape)
    change = change + change.transpose(2, 3, 0, 1)
    return BARE + change + change.transpose(1, 0, 3, 2)


def without_pair_hopping():
    two_body = BARE.copy()
    two_body[0, 1, 0, 1] = two_body[1, 0, 1, 0] = 0
    return two_body


def exchange_alone():
    """These numbers are also a density-density model in OpenFermion's order."""
    two_body = np.zeros_like(BARE)
    two_body[0, 1, 1, 0] = two_body[1, 0, 0, 1] = 0.1
    return two_body


def write_fcidump(two_body, unique=False):
    lines = ["&FCI NORB=3, NELEC=2 &END"]
    for p, q, r, s in np.argwhere(two_body).tolist():
        if not unique or (p, q, r, s) >= max((r, s, p, q), (q, p, s, r), (s, r, q, p)):
            lines.append(f"{two_body[p, q, r, s]} {p + 1} {q + 1} {r + 1} {s + 1}")
    lines += [f"{value} {p + 1} {q + 1} 0 0" for (p, q), value in np.ndenumerate(ONE_BODY)]
    return "\n".join([*lines, "0.0 0 0 0 0"])


@pytest.mark.parametrize("make", [downfolded, without_pair_hopping, exchange_alone])
def test_operators_and_files_are_refused(make):
    operator = interaction_operator(ONE_BODY, make(), 0.0)
    fermions = of.get_fermion_operator(operator)
    for form in (operator, fermions, *map(of.jordan_wigner, (fermions, in_blocks(operator)))):
        with pytest.raises(InputError, match=f"^this operator's integrals have {FOURFOLD}"):
            solve(form, 2)
    with pytest.raises(InputError, match=f"^f: its integrals have {FOURFOLD}"):
        parse_fcidump(write_fcidump(make()), "f")


def test_arrays_are_told_from_those_in_another_order():
    for two_body in (downfolded(), without_pair_hopping(), downfolded().transpose(0, 2, 1, 3)):
        with pytest.raises(InputError, match=f"^the integrals in two_body have {FOURFOLD}"):
            Integrals(ONE_BODY, two_body, 2)
    with pytest.raises(InputError, match=r"^two_body is in physicists' order.*3\)\.$"):
        Integrals(ONE_BODY, BARE.transpose(0, 2, 1, 3), 2)
    with pytest.raises(InputError, match=f"^Either .* Or else .*{FOURFOLD}"):
        Integrals(ONE_BODY, exchange_alone(), 2)


def test_a_file_that_lists_one_of_each_four_forms():
    with pytest.raises(InputError, match=FOURFOLD):
        parse_fcidump(write_fcidump(downfolded(), unique=True), "f")
    stored = parse_fcidump(write_fcidump(without_pair_hopping(), unique=True), "f")
    assert "fourfold" in stored.warnings[0]


@pytest.mark.parametrize("unique", [False, True])
def test_ordinary_integrals_may_be_listed_in_many_forms(unique):
    stored = parse_fcidump(write_fcidump(BARE, unique), "f")
    np.testing.assert_allclose(stored.integrals.two_body, BARE, atol=1e-12)
    assert not stored.warnings
    with pytest.raises(InputError, match="chemists' order"):
        parse_fcidump(write_fcidump(BARE.transpose(0, 2, 1, 3), unique), "f")
