import pytest

from chem_qpe.errors import InputError
from chem_qpe.inputs.rows import parse_centre
from tests.chemistry.support import read


@pytest.mark.parametrize(
    "label",
    ["h", "1", "H1", "H_a", "H:1", "H(2)", "D", "T", "d2", "H@2.014", "H(Iso=2, Fragment=1)"],
)
def test_tags_and_isotopes_leave_the_element(label):
    (atom,) = read(f"{label} 0 0 0").atoms
    assert (atom.symbol, atom.ghost) == ("H", False)


@pytest.mark.parametrize(
    "form",
    ["ghost-{}", "GHOST_{}1", "ghost:{}", "X-{}", "x{}", "@{}", "Gh({})", "{}-Bq", "{}:", "{} :"],
)
@pytest.mark.parametrize("symbol", ["H", "Xe"])
def test_ghosts_in_every_spelling(form, symbol):
    (atom,) = read(f"{form.format(symbol)} 0 0 1").atoms
    assert (atom.symbol, atom.ghost, atom.position) == (symbol, True, (0, 0, 1))


def test_elements_that_look_like_marks_are_elements():
    assert [parse_centre(label) for label in ("XE", "Db", "Ti")] == [
        ("Xe", False),
        ("Db", False),
        ("Ti", False),
    ]


@pytest.mark.parametrize(
    ("label", "message"),
    [("C(Znuc=5.5)", "Write C alone"), ("Tv", "unknown"), ("@Q", "unknown"), ("0", "unknown")],
)
def test_labels_that_mean_more_are_refused(label, message):
    with pytest.raises(InputError, match=message):
        parse_centre(label)
