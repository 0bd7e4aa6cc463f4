"""States by irrep, the warning that a low state is missing, and the error of a gap."""

import re

import pytest
from pyscf import fci, scf
from ruamel.yaml import YAML

import chem_qpe
from chem_qpe.jobs.settings import EV_PER_HARTREE
from tests.chemistry.support import WATER, mole
from tests.examples import FEW_CIRCUITS, H2, Paid

ETHYLENE = """C 0 0.6669 0; C 0 -0.6669 0; H 0 1.2295 0.9223; H 0 -1.2295 0.9223
H 0 1.2295 -0.9223; H 0 -1.2295 -0.9223"""
BUTADIENE = """C 0.6067 0 0.3994; C -0.6067 0 -0.3994; C 1.8422 0 -0.119; C -1.8422 0 0.119
H 0.4803 0 1.4758; H -0.4803 0 -1.4758; H 1.9978 0 -1.1901; H -1.9978 0 1.1901
H 2.7182 0 0.5126; H -2.7182 0 -0.5126"""


def test_states_by_irrep_are_pyscfs():
    solver = scf.RHF(mole(WATER, symmetry=True)).run()
    states = {"singlet": {"b2": 1, "A1": 2}, "triplet": {"A2": 1}}
    result = chem_qpe.run({"geometry": WATER, "basis": "sto-3g", "states": states, "seed": 1})
    for multiplicity, irrep, count in [(1, "A1", 2), (1, "B2", 1), (3, "A2", 1)]:
        full = fci.FCI(solver).set(wfnsym=irrep, nroots=count + 1, spin=multiplicity - 1)
        expected = fci.addons.fix_spin_(full, 1, (multiplicity**2 - 1) / 4).kernel()[0][:count]
        found = [s for s in result.states if (s.multiplicity, s.symmetry) == (multiplicity, irrep)]
        assert [state.energy for state in found] == pytest.approx(expected, abs=3.2e-3)


@pytest.mark.parametrize(
    ("irrep", "message"), [("B1u", "no irrep B1u. Its irreps are A1, "), ("Pi", "no irrep of D2h")]
)
def test_an_irrep_that_the_group_lacks_is_refused(irrep, message):
    job, sampler = {"geometry": WATER, "basis": "sto-3g"}, Paid()
    with pytest.raises(chem_qpe.InputError, match=message):
        chem_qpe.run(job | {"states": {"singlet": {irrep: 1}}}, sampler=sampler)
    assert not sampler.shots


def test_the_automatic_space_holds_ethylenes_bright_state():
    job = {"geometry": ETHYLENE, "basis": "aug-cc-pvdz", "active_space": {"orbitals": 6}}
    result = chem_qpe.run(job | {"states": 4, "seed": 1})
    assert {state.symmetry for state in result.states} == {"Ag", "B3u", "B1g", "B1u"}


def test_an_ionic_state_that_the_space_puts_too_high_is_named_with_the_key_that_finds_it():
    job = {"geometry": BUTADIENE, "basis": "6-31g", "seed": 1, "states": 2}
    job["active_space"] = {"atomic": ["C 2py"]}
    first = chem_qpe.run(job)
    assert [state.symmetry for state in first.states] == ["Ag", "Ag"]
    (warning,) = (warning for warning in first.warnings if "CIS puts a singlet Bu" in warning)
    second = chem_qpe.run(job | YAML(typ="safe").load(re.search(r"states: \{.*\}", warning)[0]))
    assert [state.symmetry for state in second.states] == ["Ag", "Ag", "Bu"]
    assert not any("missing" in warning for warning in second.warnings)


def test_a_state_outside_the_given_orbitals_is_named():
    job = {"geometry": WATER, "basis": "6-31g", "states": 2}
    result = chem_qpe.run(job | {"active_space": {"electrons": 4, "orbitals": [3, 4, 6, 7]}})
    assert any("singlet B1" in warning for warning in result.warnings)


def test_the_error_bar_of_an_excitation_energy_covers_it():
    """At a true coverage of 95%, fewer than 26 of 30 has a chance of 2%."""
    covered, job = 0, H2 | FEW_CIRCUITS | {"states": 2}
    for seed in range(30):
        ground, excited = chem_qpe.run(job | {"seed": seed}).states
        miss = excited.excitation_ev - (excited.exact - ground.exact) * EV_PER_HARTREE
        covered += abs(miss) <= excited.excitation_error_ev <= 2**0.5 * 1.6e-3 * EV_PER_HARTREE
        assert ground.excitation_error_ev == 0
    assert covered >= 26
