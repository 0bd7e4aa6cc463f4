"""One molecule, in every form that a job takes."""

import gzip
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import fci, gto, scf

from chem_qpe.chemistry.molecules.mole import build_mole
from chem_qpe.errors import InputError
from chem_qpe.jobs.job import load_job
from tests.chemistry.support import (
    FUZZ,
    LIH,
    lowest,
    mangled,
    mole,
    solve,
    write_gaussian,
    write_nwchem,
)

SYMBOLS, PROTONS = ["Li", "H", "He", "H"], [3, 1, 2, 1]
BASIS = mole("Li 0 0 0; H 0 0 1; He 0 1 0")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_forms(seed):
    """Write a random triplet cation as each file, and give PySCF's reading of it too."""
    r, s, t, a, b, d = np.random.default_rng(seed).uniform([1] * 3 + [70] * 3, [2] * 3 + [170] * 3)
    zmatrix = f"Li\nH 1 {r}\nHe 1 {s} 2 {a}\nH 3 {t} 1 {b} 2 {d}\n"
    expected = gto.M(atom=zmatrix, basis="sto-3g", charge=1, spin=2, verbose=0)

    def rows(form, unit="angstrom"):
        points = (" ".join(f"{x:.12f}" for x in p) for p in expected.atom_coords(unit))
        atoms = enumerate(zip(SYMBOLS, PROTONS, points, strict=True), start=1)
        return "".join(
            form.format(n=n, s=s, z=z, xyz=p, f=n % 2 - 1) + "\n" for n, (s, z, p) in atoms
        )

    columns = "Properties=Z:I:1:species:S:1:pos:R:3"
    v30 = "COUNTS 4 0\nBEGIN ATOM\n" + rows("{n} {s} {xyz} 0").replace("0\n", "0 CHG=1 RAD=3\n", 1)
    return expected, {
        "plain.xyz": "4\n1 3\n" + rows("{s} {xyz}"),
        "extended.xyz": f"4\n{columns} charge=1 mult=3\n" + rows("{z} {s} {xyz}"),
        "qm9.xyz": "4\n1 3\n" + rows("{s}\t{xyz}*^0\t0.25") + "1.0\t2.0\n[Li]\t[Li]\nInChI=1S/x\n",
        "gaussian.txt": "1 3\n" + rows("{s}(Fragment=1) {f} {xyz}"),
        "gamess.txt": "1 3\n" + rows("{s} {z}.0 {xyz}"),
        "psi4.txt": "1 3\n" + rows("{s}{n} {xyz}", "bohr") + "units bohr\nno_reorient\n",
        "orca.txt": "* xyz 1 3\n" + rows("{z} {xyz}") + "*\n",
        "numbers.zmat": "1 3\n" + zmatrix.replace("H ", "D "),
        "variables.zmat": f"1 3\n{zmatrix.replace(str(r), 'r').replace(str(d), '-d')}r={r}\nd {-d}",
        "v2000.sdf": "\n\n\n  4  0  0  0  0  0  0  0  0  0999 V2000\n"
        + rows("{xyz} {s} 0 0")
        + "M  CHG  1   1   1\nM  RAD  1   3   3\nM  END\n$$$$\n",
        "v3000.mol": "\n\n\n  0  0  0 V3000\n" + re.sub("(?m)^(?=.)", "M  V30 ", v30) + "M  END\n",
    }


def list_integrals(built):
    """Give what fixes every integral, whichever way the molecule is turned."""
    spectra = (np.linalg.eigvalsh(find(built)) for find in (scf.hf.get_hcore, scf.hf.get_ovlp))
    return [
        *built.nelec,
        built.energy_nuc(),
        np.linalg.norm(built.intor("int2e")),
        *np.hstack([*spectra]),
    ]


def integrals_of(job):
    return list_integrals(build_mole(load_job(job).system)[0])


@pytest.mark.parametrize("seed", range(4))
def test_every_form_gives_the_same_integrals(seed):
    expected, forms = write_forms(seed)
    Path("b.nw").write_text(write_nwchem(BASIS))
    Path("b.gbs.gz").write_bytes(gzip.compress(write_gaussian(BASIS).encode()))
    bases = [
        "sto-3g",
        "b.nw",
        Path("b.gbs.gz"),
        {"DEFAULT": "b.nw", 1: "sto-3g"},
        write_nwchem(BASIS),
    ]
    wanted = pytest.approx(list_integrals(expected), abs=1e-8)
    for index, (name, text) in enumerate(forms.items(), start=seed):
        Path(name).write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
        Path(f"{name}.gz").write_bytes(gzip.compress(text.encode()))
        for geometry in (name, f"{name}.gz", text):
            assert integrals_of({"geometry": geometry, "basis": bases[index % 5]}) == wanted, name


FORMS = write_forms(0)[1]


@pytest.mark.parametrize("name", [name for name in FORMS if not name.endswith(".txt")])
def test_a_geometry_file_is_a_job(name):
    Path(f"{name}.gz").write_bytes(gzip.compress(FORMS[name].encode()))
    assert load_job(f"{name}.gz", ["basis=sto-3g"]).system.multiplicity == 3


@pytest.mark.parametrize("name", FORMS)
def test_a_lost_field_is_named_or_changes_nothing(name):
    """Each word of the third atom's line is left out in turn."""
    Path(name).write_text(FORMS[name])
    atoms = load_job({"geometry": name, "basis": "sto-3g"}).system.atoms
    number, lines = int(atoms[2].place.split()[-1]), FORMS[name].split("\n")
    words = lines[number - 1].split()
    for lost in range(len(words)):
        lines[number - 1] = " ".join(words[:lost] + words[lost + 1 :])
        Path(name).write_text("\n".join(lines))
        try:
            assert load_job({"geometry": name, "basis": "sto-3g"}).system.atoms == atoms
        except InputError as error:
            assert str(error).startswith(f"{name}, line {number}:")


@settings(FUZZ, max_examples=400)
@given(st.data())
def test_mangled_files_give_a_molecule_or_our_error(data):
    files = FORMS | {"b.nw": write_nwchem(BASIS), "b.gbs": write_gaussian(BASIS)}
    name = data.draw(st.sampled_from(list(files)))
    Path(name).write_text(data.draw(mangled(files[name])), encoding="utf-8")
    job = (
        {"geometry": name, "basis": "sto-3g"} if name in FORMS else {"geometry": LIH, "basis": name}
    )
    try:
        molecule = load_job(job).system
    except InputError as error:
        assert str(error).startswith(name) or error.key
    else:
        assert np.isfinite([x for atom in molecule.atoms for x in atom.position]).all()


@pytest.mark.parametrize(
    ("geometry", "basis"),
    [
        (LIH, {"default": "sto-3g", "H": "6-31g"}),
        ("He 0 0 0; ghost-He 0 0 1.5", "6-31g"),
        ("Li 0 0 0; H 0 0 1.6; ghost-H 0 1 0; ghost-H 0 -1 0", "sto-3g"),
        ("He", "cc-pvdz"),
    ],
)
def test_energies_are_pyscfs(geometry, basis):
    expected = fci.FCI(scf.RHF(mole(geometry, basis)).run()).kernel()[0]
    space = solve(load_job({"geometry": geometry, "basis": basis}).system)
    assert lowest(space) == pytest.approx(expected, abs=1e-7)


def test_a_record_knows_a_basis_by_its_numbers():
    def describe(basis):
        return load_job({"geometry": LIH, "basis": basis}).describe()

    Path("a.nw").write_text(text := write_nwchem(BASIS))
    Path("plain").write_text(write_gaussian(BASIS))
    first = describe("a.nw")
    assert describe("plain") == first
    Path("a.nw").write_text(text.replace("3.42525091", "3.4"))
    assert describe("a.nw") != first
    assert describe({"default": "sto-3g", "Li": "sto-3g"}) == describe("STO-3G")
    assert describe("sto-3g") != describe({"Li": "sto-3g", "H": "6-31g"})


def test_a_z_matrix_is_scanned_by_its_variables():
    job = {"geometry": "O\nH 1 r\nH 1 r 2 {a}\nr = 0.9", "basis": "sto-3g"}
    (point,) = load_job(job | {"scan": {"r": [1.0], "a": [90]}}).points()
    built, notes = build_mole(point.system)
    np.testing.assert_allclose(built.atom_coords("angstrom"), [[0, 0, 0], [1, 0, 0], [0, 0, 1]])
    assert "the scan's values replace r" in notes[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"basis": {"Li": "sto-3g"}}, "H has none"),
        ({"basis": {"defualt": "sto-3g"}}, "Did you mean 'default'"),
        ({"basis": {"default": "sto-3g", "H1": "6-31g"}}, "'H1' is not an element"),
        ({"basis": {"H": "sto-3g", "h": "6-31g"}}, "given twice"),
        ({"basis": {"default": "6-31g(d", "p)": None}}, "in quotes"),
        ({"basis": ["sto-3g"]}, "give a name"),
        ({"basis": "H S\n1.0 1.0"}, "no functions for Li"),
        ({"basis": "gone.nw"}, "there is no file"),
        ({"geometry": "O2"}, "there is no file"),
        ({"geometry": "@He 0 0 0"}, "no atoms with a nucleus"),
        ({"geometry": "\n\n"}, "empty"),
    ],
)
def test_faulty_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        load_job({"geometry": LIH, "basis": "sto-3g"} | keys)
