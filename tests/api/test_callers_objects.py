"""What a caller's object has settled holds in every part of a run. PySCF gives the values."""

import numpy as np
import openfermion as of
import pytest
from pyscf import fci, gto, mcscf, mrpt, qmmm, scf
from qiskit.quantum_info import SparsePauliOp

import chem_qpe
from tests.chemistry.support import choose
from tests.examples import H2

LIH, WATER = "Li 0 0 0; H 0 0 1.55", "O 0 0 .117; H .757 0 -.469; H -.757 0 -.469"
TWO = {"electrons": 2, "orbitals": 2}


def build(atom, basis, **keys):
    return gto.M(atom=atom, basis=basis, verbose=0, **keys)


def solve(system, **keys):
    result = chem_qpe.estimate_energies(system, **{"states": 1, "seed": 1} | keys)
    assert result.converged
    return result.states[0]


def test_deleted_orbitals_stay_out_of_casscf_and_of_nevpt2():
    solver = scf.RHF(build(LIH, "6-31g")).run()
    solver.mo_coeff, solver.mo_occ = solver.mo_coeff[:, :7], solver.mo_occ[:7]
    solver.mo_energy = solver.mo_energy[:7]
    optimized = solve(solver, active_space=TWO | {"optimize": True})
    assert optimized.exact == pytest.approx(mcscf.CASSCF(solver, 2, 2).kernel()[0], abs=1e-6)
    cas = mcscf.CASCI(solver, 2, 2).run()
    for state in (
        solve(solver, active_space=TWO, correction="nevpt2"),
        solve(cas, correction="nevpt2"),
    ):
        shift = state.corrected_energy - state.energy
        assert shift == pytest.approx(mrpt.NEVPT(cas).kernel(), abs=1e-6)


@pytest.mark.parametrize("make", [lambda m: m, scf.RHF, lambda m: scf.RHF(m).run()])
@pytest.mark.parametrize(
    ("keys", "irrep"),
    [({"symmetry": "C2v"}, "B1"), ({"symmetry": True, "symmetry_subgroup": "C2"}, "B")],
)
def test_a_moles_own_axes_and_subgroup_name_its_states(make, keys, irrep):
    mole = build(WATER, "sto-3g", **keys)
    cas = mcscf.CASCI(scf.RHF(mole).run(), 4, 4).fix_spin_(ss=0, shift=1)
    cas.fcisolver.wfnsym = irrep
    space = {"electrons": 4, "orbitals": 4}
    state = solve(make(mole), active_space=space, states={"singlet": {irrep: 1}}, accuracy=0.01)
    assert (state.symmetry, state.exact) == (irrep, pytest.approx(cas.kernel()[0], abs=1e-5))


def test_an_irrep_that_only_the_largest_group_has_selects_that_group():
    mole = build(H2["geometry"], "sto-3g", symmetry=True, symmetry_subgroup="C2v")
    assert solve(mole, states={"singlet": {"B1u": 1}}).symmetry == "B1u"


def test_a_field_on_a_cas_object_reaches_nevpt2():
    mole = build(LIH, "6-31g")
    hcore = scf.hf.get_hcore(mole) + 0.02 * mole.intor("int1e_r")[2]
    cas, dressed = mcscf.CASSCF(scf.RHF(mole).run(), 2, 2), scf.RHF(mole)
    cas.get_hcore = dressed.get_hcore = lambda *_: hcore
    (check := mcscf.CASCI(dressed, 2, 2)).kernel(cas.run().mo_coeff)
    state = solve(cas, correction="nevpt2")
    shift = state.corrected_energy - state.energy
    assert shift == pytest.approx(mrpt.NEVPT(check).kernel(), abs=1e-6)


def test_optimize_keeps_no_symmetry_that_a_field_breaks():
    def dress(**keys):
        return qmmm.mm_charge(scf.RHF(build(LIH, "6-31g", **keys)), [(0, 2.6, 1.0)], [0.7]).run()

    space = TWO | {"optimize": True}
    state = solve(dress(symmetry=True), active_space=space)
    assert state.exact == pytest.approx(mcscf.CASSCF(dress(), 2, 2).kernel()[0], abs=1e-6)
    assert state.symmetry is None
    with pytest.raises(chem_qpe.InputError, match="break the symmetry"):
        solve(dress(symmetry=True), active_space=space, states={"singlet": {"A1": 1}})


UNUSUAL = gto.basis.parse_ecp("Mg nelec 12\nMg ul\n2 1.0 0.0\nMg S\n2 1.7 14.0")


@pytest.mark.parametrize("basis", [{"Mg": [[0, [1.0, 1.0]]]}, {}], ids=["functions", "none"])
def test_a_centre_with_an_unusual_core_runs_and_is_saved(basis, tmp_path):
    atoms = H2["geometry"] + "; Mg 0 0 3"
    mole = build(atoms, {"H": "6-31g"} | basis, ecp={"Mg": UNUSUAL})
    right = mcscf.CASCI(scf.RHF(mole).run(init_guess="1e"), 2, 2).kernel()[0]
    assert solve(mole, active_space=TWO, out=tmp_path).exact == pytest.approx(right, abs=1e-6)


@pytest.mark.parametrize("basis", ["cc-pvtz@2s1p", "unc-sto-3g", "UNC-cc-pVDZ@1s"])
def test_pyscfs_marks_on_a_basis_name_work(basis):
    right = mcscf.CASCI(scf.RHF(build(H2["geometry"], basis)).run(), 2, 2).kernel()[0]
    result = chem_qpe.run(H2 | {"basis": basis, "active_space": TWO, "states": 1})
    assert result.states[0].exact == pytest.approx(right, abs=1e-6)


@pytest.mark.parametrize("basis", ["sto-3g@3s", "cc-pvdz@1p1s", "sto-3g@"])
def test_an_impossible_cut_of_a_basis_is_refused(basis):
    with pytest.raises(chem_qpe.InputError, match=r"cannot be cut|unknown basis"):
        chem_qpe.run(H2 | {"basis": basis})


@pytest.mark.parametrize("convert", [lambda operator: operator, of.get_interaction_operator])
def test_an_operator_may_have_its_spins_in_blocks(convert):
    operator = of.reorder(of.fermi_hubbard(2, 1, 1.0, 3.0, periodic=False), of.up_then_down)
    assert solve(convert(operator), electrons=2).exact == pytest.approx(-1)


def test_another_kind_of_operator_is_named():
    with pytest.raises(chem_qpe.InputError, match="SparsePauliOp is not a system"):
        solve(SparsePauliOp("ZZ"), electrons=2)


def test_a_molden_file_that_lacks_h_functions_gets_a_note(tmp_path):
    mole = build("He 0 0 0", {"He": [*gto.load("cc-pvdz", "He"), [5, [1.0, 1.0]]]})
    for out in (None, tmp_path):
        result = chem_qpe.estimate_energies(mole, states=1, active_space=TWO, out=out, seed=1)
        assert ("Molden" in " ".join(result.warnings)) == bool(out)


def test_an_automatic_space_drops_a_further_orbital_that_stays_full():
    keys = {"states": 2, "active_space": {"orbitals": 4}, "accuracy": 0.01, "seed": 1}
    result = chem_qpe.estimate_energies(build("N 0 0 0; N 0 0 1.12", "6-31g"), **keys)
    assert len(result.orbitals) == 4
    assert all(0.01 < orbital.occupation < 1.99 for orbital in result.orbitals)


def test_an_automatic_space_of_a_diradical_has_no_idle_orbital_and_a_fair_gap():
    ring = [(0, 1.35), (0, -1.35), *((y, z) for y in (1.22, -1.22) for z in (0.71, -0.71))]
    atoms = [("C", (0, *place)) for place in ring]
    atoms += [("H", (0, y, z)) for y in (2.17, -2.17) for z in (1.24, -1.24)]
    chosen = choose(build(atoms, "6-31g"), automatic=8, states={"singlet": 1, "triplet": 1})
    integrals = chosen.space.one_body, chosen.space.two_body, 8
    singlet, vector = fci.direct_spin1.kernel(*integrals, (4, 4))
    density = fci.direct_spin1.make_rdm1(vector, 8, (4, 4))
    assert (chosen.space.electrons, chosen.space.multiplicity) == (8, 1)
    assert np.abs(np.linalg.eigvalsh(density) - 1).max() < 0.99
    gap = 627.5 * (fci.direct_spin1.kernel(*integrals, (5, 3))[0] - singlet)
    assert gap == pytest.approx(4.3, abs=2)  # CASSCF's gap. The orbitals of RHF give twice that.


def test_a_diradical_takes_the_orbitals_of_its_triplet_except_in_a_scan():
    twisted = "C 0 0 {r}; C 0 0 -.73; H .93 0 1.28; H -.93 0 1.28; H .2 .9 -1.28; H -.2 -.9 -1.28"
    keys = {"basis": "6-31g", "active_space": {"orbitals": 2}, "seed": 1, "correction": "nevpt2"}
    keys["states"] = {"singlet": 1, "triplet": 1}
    alone = chem_qpe.run(keys | {"geometry": twisted.format(r=0.73)})
    scanned, _ = chem_qpe.run_scan(keys | {"geometry": twisted, "scan": {"r": [0.73, 0.74]}})
    assert ["diradical" in " ".join(each.warnings) for each in (alone, scanned)] == [True, False]
    (triplet,) = (state for state in alone.states if state.multiplicity == 3)
    mean_field = scf.ROHF(build(twisted.format(r=0.73), "6-31g", spin=2)).run()
    assert triplet.exact == pytest.approx(mean_field.e_tot, abs=1e-6)
    correction = mrpt.NEVPT(mcscf.CASCI(mean_field, 2, 2).run()).kernel()
    assert triplet.corrected_energy - triplet.energy == pytest.approx(correction, abs=1e-5)


def test_a_spectrum_from_one_of_two_close_spin_states_says_so():
    keys = {"states": {"singlet": 1, "triplet": 1}, "spectrum": True}
    for distance, doubted in ((0.74, False), (5.0, True)):
        result = chem_qpe.run(H2 | keys | {"geometry": f"H 0 0 0; H 0 0 {distance}"})
        assert ("may be the ground state" in " ".join(result.warnings)) == doubted
