"""Work that many tests would repeat is done once in each process. No result changes by it."""

import copy
import pickle
from functools import cache
from pathlib import Path

import pytest
from pyscf.gto.basis import parse_nwchem

from chem_qpe.circuits.formulas import factorization


@pytest.fixture(scope="session", autouse=True)
def shared_fits():
    """Runs on the same integrals, such as those of several seeds, share their layers."""
    factorizers = {}

    def find(space):
        # Some tests shorten the fit, to stand in for another machine.
        key = space.one_body.tobytes(), space.two_body.tobytes(), pickle.dumps(space.hartree_fock)
        key += (factorization.ITERATIONS,)
        if key not in factorizers:
            factorizers[key] = factorization.Factorizer(space)
        return factorizers[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("chem_qpe.qpe.planning.formula_builder.Factorizer", find)
        yield


@pytest.fixture(scope="session", autouse=True)
def shared_bases():
    """PySCF would parse the large ANO file of its library for the first guess of every SCF."""
    load, library = parse_nwchem.load, Path(parse_nwchem.__file__).parent
    cached = cache(load)

    def find(path, *arguments, **options):
        if library not in Path(path).parents:
            return load(path, *arguments, **options)
        return copy.deepcopy(cached(path, *arguments, **options))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parse_nwchem, "load", find)
        yield
