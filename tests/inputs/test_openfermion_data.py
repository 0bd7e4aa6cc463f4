import copy
from pathlib import Path

import h5py
import openfermion
import pytest
from openfermionpyscf import run_pyscf
from pyscf import fci

from chem_qpe.errors import InputError
from chem_qpe.inputs.openfermion_data import parse_hdf5
from tests.chemistry.support import LIH, LIH_GROUND, choose, lowest, molecule, solve


def bare_lih(path, length=1.5949):
    geometry = [("Li", (0, 0, 0)), ("H", (0, 0, length))]
    return openfermion.MolecularData(geometry, "sto-3g", 1, filename=str(path))


@pytest.fixture(scope="module")
def lih(tmp_path_factory):
    return run_pyscf(bare_lih(tmp_path_factory.mktemp("openfermion") / "lih"))


@pytest.fixture
def saved(lih):
    return Path(f"{lih.filename}.hdf5").read_bytes()


def test_every_form_of_molecular_data_gives_one_energy(lih, saved, tmp_path):
    loaded = openfermion.MolecularData(filename=lih.filename)
    bare = bare_lih(tmp_path / "bare")
    frozen = lowest(solve(molecule(LIH), frozen_core=True))
    for system in (lih, loaded, bare, parse_hdf5(saved, "f")):
        assert lowest(solve(system)) == pytest.approx(LIH_GROUND, abs=1e-6)
        assert lowest(solve(system, frozen_core=True)) == pytest.approx(frozen, abs=1e-6)
    assert loaded._two_body_integrals is None
    assert bare.n_orbitals is None
    assert not list(tmp_path.iterdir())


def test_a_bare_record_ignores_a_file_saved_for_another_geometry(lih):
    assert lowest(solve(bare_lih(lih.filename, 3.0))) == pytest.approx(-7.798843, abs=1e-6)


def test_an_interaction_operator_in_any_ordering_of_terms(lih):
    operator = lih.get_molecular_hamiltonian([0], [1, 2, 5])
    terms = openfermion.normal_ordered(openfermion.get_fermion_operator(operator))
    expected = solve(molecule(LIH), active_space=(2, [2, 3, 6]))
    for form in (operator, openfermion.get_interaction_operator(terms)):
        assert lowest(solve(form, electrons=2)) == pytest.approx(lowest(expected), abs=1e-6)
    triplet = lowest(solve(operator, electrons=2, multiplicity=3))
    assert triplet == pytest.approx(lowest(expected, "homo-lumo-triplet"), abs=1e-6)


def test_an_interaction_operator_needs_electrons_and_equal_spins(lih):
    operator = lih.get_molecular_hamiltonian([0], [1, 2])
    with pytest.raises(InputError, match="electrons=N"):
        solve(operator)
    operator.one_body_tensor[0, 0] += 0.1
    with pytest.raises(InputError, match="spin-unrestricted"):
        solve(operator, electrons=2)


def test_files_without_whole_integrals_are_refused(saved, tmp_path):
    bare_lih(tmp_path / "bare").save()
    h5py.File(tmp_path / "other.h5", "w").close()
    for content, message in [
        (saved[:5000], "damaged"),
        ((tmp_path / "bare.hdf5").read_bytes(), "no integrals"),
        ((tmp_path / "other.h5").read_bytes(), "not a MolecularData"),
    ]:
        with pytest.raises(InputError, match=message):
            parse_hdf5(content, "f")


@pytest.mark.parametrize(
    "edit",
    [
        lambda data: {"nuclear_repulsion": data.nuclear_repulsion + 0.1},
        lambda data: {"_one_body_integrals": data.one_body_integrals + 0.01},
        lambda data: {"_two_body_integrals": 0.9 * data.two_body_integrals},
        lambda _: {"multiplicity": 3},
        lambda _: {"n_electrons": 3, "charge": 1, "multiplicity": 2},
    ],
)
def test_edits_after_a_run_are_kept_and_reported(lih, edit):
    data = copy.copy(lih)
    for name, value in edit(lih).items():
        setattr(data, name, value)
    beta = (data.n_electrons - data.multiplicity + 1) // 2
    expected, _ = fci.direct_spin1.kernel(
        data.one_body_integrals,
        data.two_body_integrals.transpose(0, 3, 1, 2),
        6,
        (data.n_electrons - beta, beta),
        ecore=data.nuclear_repulsion,
    )
    space = (chosen := choose(data)).space
    assert lowest(space) == pytest.approx(expected, abs=1e-7)
    assert "changed after its run" in chosen.warnings[0]


@pytest.mark.parametrize(
    ("name", "value"),
    [("basis", "6-31g"), ("charge", 1), ("geometry", [("Li", (0, 0, 0)), ("H", (0, 0, 2))])],
)
def test_edits_that_reach_no_integral_are_reported(lih, name, value):
    assert not choose(lih).warnings
    setattr(data := copy.copy(lih), name, value)
    assert f"{name} was changed after its run" in choose(data).warnings[0]
