import re

import numpy as np
import pytest
from hypothesis import given
from pyscf.tools import fcidump

from chem_qpe.errors import InputError
from chem_qpe.inputs.fcidump import parse_fcidump
from tests.chemistry.support import FUZZ, LIH, LIH_GROUND, lowest, mangled, pyscf_integrals, solve

HEADER = " &FCI NORB=  2,NELEC=  2,MS2= 0,\n  ORBSYM=1,5,\n  ISYM=1,\n /\n"
BODY = """\
  0.6745E+00 1 1 1 1
  0.1813E+00 2 1 2 1
  0.6635E+00 2 2 1 1
  0.6974E+00 2 2 2 2
 -0.1252E+01 1 1 0 0
 -0.4759E+00 2 2 0 0
"""
CORE = "  0.7138E+00 0 0 0 0\n"
TEXT = HEADER + BODY + CORE


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        TEXT.lower(),
        TEXT.replace("E+", "D+"),
        TEXT.replace(" ", "\t"),
        TEXT.replace("\n", "\n\n"),
        "&FCI\nNORB=2,\nNELEC=2,\nMS2=0,\nUHF=.FALSE.,\n&END\n" + BODY + CORE,
        "$FCI NORB=2 NELEC=2 ISYM=0 UHF=.FALSE. $END\n" + BODY + CORE,
        HEADER + BODY + "-0.578 1 0 0 0\n0.670 2 0 0 0\n" + CORE,
        HEADER + BODY + CORE + "-0.578 1 0 0 0\n",
        HEADER + "0.0000-100 2 1 1 1\n" + BODY + CORE,
        HEADER + "0.1813 1 2 2 1\n" + BODY + CORE,
        HEADER + (BODY + CORE).replace("\n", " 0.0 ! note\n"),
    ],
)
def test_every_dialect_gives_the_same_integrals(text):
    stored = parse_fcidump(text, "f")
    integrals = stored.integrals
    assert (integrals.electrons, integrals.multiplicity, integrals.constant) == (2, 1, 0.7138)
    assert integrals.one_body.tolist() == [[-1.252, 0], [0, -0.4759]]
    assert integrals.two_body.reshape(4, 4).tolist() == [
        [0.6745, 0, 0, 0.6635],
        [0, 0.1813, 0.1813, 0],
        [0, 0.1813, 0.1813, 0],
        [0.6635, 0, 0, 0.6974],
    ]
    assert not stored.warnings


def test_a_file_in_symmetry_order_gives_the_ground_state(tmp_path):
    one_body, two_body, constant = pyscf_integrals(LIH, order=[3, 5, 0, 4, 1, 2])
    fcidump.from_integrals(str(tmp_path / "f"), one_body, two_body, 6, 4, constant)
    stored = parse_fcidump((tmp_path / "f").read_text(), "f")
    np.testing.assert_allclose(stored.integrals.two_body, two_body, atol=1e-13)
    space = solve(stored)
    assert space.hartree_fock == ((2, 4), (2, 4))
    assert lowest(space) == pytest.approx(LIH_GROUND, abs=1e-6)


def test_a_file_cut_at_any_character_is_refused():
    for length in range(len(TEXT.rstrip())):
        with pytest.raises(InputError, match=r"truncated|not an FCIDUMP"):
            parse_fcidump(TEXT[:length], "f")


def test_a_file_whose_end_is_unmarked_gets_a_warning():
    assert "truncated" in parse_fcidump(HEADER + CORE + BODY, "f").warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("ISYM=1", "IUHF=1"), "line 1: spin-unrestricted"),
        (TEXT.replace("ISYM=1", "UHF=.TRUE."), "line 1: spin-unrestricted"),
        (TEXT.replace("2 2 2 2", "4 4 4 4"), "line 8: .*spin-unrestricted"),
        (TEXT + BODY + CORE, "line 18: .*spin-unrestricted"),
        (TEXT.replace("ISYM=1", "TREL=T"), "line 1: relativistic"),
        (TEXT.replace("0.6745E+00", "(0.67, 0.0)"), "line 5: complex"),
        (TEXT.replace("0.6745E+00", "0,6745"), "line 5: .*decimal comma"),
        (TEXT.replace("0.6745E+00", "NaN"), "line 5: 'NaN' is not a number"),
        (TEXT.replace("2 2 2 2", "3 2 2 2"), "line 8: .*above NORB"),
        (TEXT.replace("2 2 2 2", "2 0 2 2"), "line 8: the indices must be"),
        (TEXT.replace("2 2 2 2", "2 2 2 2 2"), "line 8: .*more than four"),
        (TEXT.replace("2 2 2 2", "1 2 1 2"), "line 6: .*another value"),
        (TEXT.replace("NORB=  2", "NORB=3"), "orbital 3 has no integrals"),
        (TEXT.replace("NORB=  2", "NORB=999"), "line 1: .*limit"),
        (TEXT.replace("NELEC=  2,", ""), "line 1: .*NELEC"),
        (TEXT.replace("MS2= 0", "MS2=1"), "line 1: .*MS2=1.*cannot have multiplicity 2"),
    ],
)
def test_faults_are_named_with_their_line(text, message):
    with pytest.raises(InputError, match=message):
        parse_fcidump(text, "f")


@FUZZ
@given(mangled(TEXT))
def test_mangled_text_gives_only_written_numbers_or_our_error(text):
    try:
        integrals = parse_fcidump(text, "f").integrals
    except InputError as error:
        assert str(error).startswith("f, line ")
    else:
        words = re.findall(r"(?m)(?:^|/)\s*([-+]?[\d.][-+\d.eEdD]*)\s", text)
        written = {0.0, *(float(word.upper().replace("D", "E")) for word in words)}
        assert {integrals.constant, *integrals.one_body.flat, *integrals.two_body.flat} <= written


def test_odd_electrons_with_no_spin_are_a_doublet():
    stored = parse_fcidump(TEXT.replace("NELEC=  2", "NELEC=3"), "f")
    assert stored.integrals.multiplicity == 2 and "doublet" in stored.warnings[0]


def test_the_advice_on_an_impossible_spin_can_be_followed():
    text = TEXT.replace("NELEC=  2", "NELEC=3")
    with pytest.raises(InputError, match="write MS2=1"):
        parse_fcidump(text.replace("MS2= 0", "MS2=2"), "f")
    assert not parse_fcidump(text.replace("MS2= 0", "MS2=1"), "f").warnings
