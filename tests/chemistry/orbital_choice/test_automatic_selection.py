import numpy as np
import pytest
from pyscf import fci, mcscf, mp, scf
from pyscf.mcscf import avas

from chem_qpe import InputError, Integrals
from chem_qpe.chemistry.mean_field import hartree_fock_energy
from chem_qpe.chemistry.orbital_choice import natural_orbitals
from chem_qpe.chemistry.start_states.roots import find_roots
from tests.chemistry.support import (
    LIH,
    N2,
    WATER,
    choose,
    lowest,
    mole,
    molecule,
    pyscf_integrals,
    solve,
)


def test_six_natural_orbitals_hold_much_of_waters_correlation():
    space = (chosen := choose(molecule(WATER, "cc-pvdz"), automatic=6)).space
    solver = scf.RHF(mole(WATER, "cc-pvdz")).run()
    assert hartree_fock_energy(space) == pytest.approx(solver.e_tot, abs=1e-8)
    assert solver.e_tot - lowest(space) > 0.070
    assert "6 electrons in 6 natural orbitals" in chosen.warnings[0]
    natural = mcscf.addons.make_natural_orbitals(mp.MP2(solver).run())[1]
    assert lowest(space) == pytest.approx(mcscf.CASCI(solver, 6, 6).kernel(natural)[0], abs=1e-3)


def test_integrals_give_the_natural_orbitals_of_their_molecule():
    one_body, two_body, constant = pyscf_integrals(LIH, basis="6-31g")
    theirs = solve(Integrals(one_body, two_body, 4, constant), automatic=5)
    assert lowest(theirs) == pytest.approx(lowest(solve(molecule(LIH, "6-31g"), automatic=5)))


@pytest.mark.parametrize(("asked", "taken"), [(2, 4), (3, 4), (4, 4), (6, 6)])
def test_degenerate_shells_stay_whole(asked, taken):
    space = (chosen := choose(molecule(N2, "6-31g"), automatic=asked)).space
    assert space.orbitals == taken
    assert ("degenerate shell" in chosen.warnings[0]) == (asked != taken)


def test_the_orbitals_serve_an_excited_state():
    def triplet(space):
        electrons = space.electrons // 2 + 1, space.electrons // 2 - 1
        return (
            space.constant
            + fci.direct_spin1.kernel(space.one_body, space.two_body, 6, electrons)[0]
        )

    water = molecule(WATER, "aug-cc-pvdz")
    served = solve(water, automatic=6, states={"singlet": 1, "triplet": 1})
    assert triplet(served) < triplet(solve(water, automatic=6)) - 0.1


@pytest.mark.parametrize(
    ("geometry", "spin", "label"), [(N2, 0, "N 2p"), ("O 0 0 0; O 0 0 1.2", 2, "O 2p")]
)
def test_atomic_shells_give_pyscfs_space(geometry, spin, label):
    solver = scf.RHF(mole(geometry, "6-31g", spin=spin)).run()
    count, electrons, orbitals = avas.avas(solver, label, openshell_option=3)
    space = (
        chosen := choose(
            molecule(geometry, "6-31g", multiplicity=spin + 1), automatic=(label.lower(),)
        )
    ).space
    exact = mcscf.CASCI(solver, count, electrons).kernel(orbitals)[0]
    assert lowest(space) == pytest.approx(exact, abs=1e-5)
    assert f"{electrons} electrons in {count} orbitals, by AVAS" in chosen.warnings[-1]


@pytest.mark.parametrize(
    ("automatic", "message"),
    [(("Fe 3d",), "O 2p"), (("(.*)*",), "no atomic orbital"), (99, "1 to 7 orbitals")],
)
def test_an_impossible_choice_says_what_is_possible(automatic, message):
    with pytest.raises(InputError, match=message):
        solve(molecule(WATER), automatic=automatic)


def test_an_open_shell_keeps_its_unpaired_electrons_active():
    space = solve(molecule("N 0 0 0; H 0 0 1.04", "6-31g", multiplicity=3), automatic=4)
    assert (space.orbitals, space.multiplicity) == (4, 3)
    assert np.isfinite(lowest(space)) and lowest(space) < hartree_fock_energy(space) - 0.01


def test_the_ci_that_chooses_many_orbitals_stays_above_full_ci(monkeypatch):
    def noting(*arguments, **options):
        roots.extend(found := find_roots(*arguments, **options))
        return found

    roots, built = [], mole("Li 0 0 0; H 0 0 1.6", "cc-pvtz")
    monkeypatch.setattr(natural_orbitals, "find_roots", noting)
    assert solve(built, automatic=28, states=2).orbitals >= 28
    # The exact energy of LiH is −8.0705 Ha, and the limit of Hartree-Fock is −7.9874 Ha.
    assert -8.0705 < min(root.energy for root in roots) < -7.98
