"""An active space keeps orbitals from which PySCF works out the same integrals."""

import numpy as np
import pytest
from pyscf import ao2mo, gto, mcscf, scf

from chem_qpe import Integrals
from chem_qpe.jobs.job import Job
from chem_qpe.jobs.settings import Settings
from chem_qpe.qpe.posing import pose
from tests.chemistry.support import solve

WATER = gto.M(atom="O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59", basis="sto-3g", verbose=0)


def mixed_cas():
    """Its active orbitals are so mixed that a run turns them back to Hartree-Fock's."""
    cas = mcscf.CASCI(scf.RHF(WATER).run(), 4, 4)
    cas.mo_coeff = cas.mo_coeff.copy()
    cas.mo_coeff[:, 3:7] @= np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4))).Q
    return cas


@pytest.mark.parametrize(
    ("make", "keys", "refitted"),
    [
        (lambda: WATER, {}, False),
        (lambda: WATER, {"active_space": {"orbitals": 4}}, None),
        (lambda: WATER, {"frozen_core": True, "states": 2}, True),
        (lambda: scf.RHF(WATER).run(), {"active_space": {"electrons": 4, "orbitals": 3}}, False),
        (mixed_cas, {}, True),
    ],
)
def test_the_kept_orbitals_give_the_integrals(make, keys, refitted):
    chosen = pose(Job("water", make(), Settings.read(keys)), lambda size: None).chosen
    space, kept = chosen.space, chosen.space.molecular_orbitals
    cas = mcscf.CASCI(scf.RHF(kept.mole), space.orbitals, space.electrons)
    orbitals = np.hstack([kept.core, kept.active])
    one_body, constant = cas.get_h1eff(orbitals)
    two_body = ao2mo.restore(1, cas.get_h2eff(orbitals), space.orbitals)
    assert refitted in (None, chosen.refitted)
    assert constant == pytest.approx(space.constant, abs=1e-9)
    np.testing.assert_allclose(one_body, space.one_body, atol=1e-7)
    np.testing.assert_allclose(two_body, space.two_body, atol=1e-7)


def test_integrals_alone_have_no_orbitals():
    integrals = Integrals(np.diag([-1.0, 0.0]), np.zeros((2,) * 4), 2)
    assert solve(integrals).molecular_orbitals is None
