"""The warnings beside a result."""

import pytest

import chem_qpe
from chem_qpe.backends.sector.sampler import SectorSampler

H2 = {"geometry": "H 0 0 0; H 0 0 0.7414", "basis": "sto-3g", "states": 1}


def warns_of_decay(result):
    return any("decay of the signal" in warning for warning in result.warnings)


def test_only_a_decay_that_the_job_does_not_declare_gets_a_warning():
    for seed in range(5):
        job = H2 | {"seed": seed}
        assert warns_of_decay(chem_qpe.run(job, sampler=SectorSampler(seed, decay_time=200)))
        assert not warns_of_decay(chem_qpe.run(job | {"noise": {"decay_time": 200}}))


@pytest.mark.parametrize("formula", ["pauli", "factorized"])
def test_a_fixed_step_names_all_that_its_error_bars_leave_out(formula):
    job = H2 | {"trotter": {"formula": formula, "step": 0.3}, "accuracy": 0.01, "seed": 1}
    (warning,) = (note for note in chem_qpe.run(job).warnings if "Trotter bias" in note)
    assert ("error of the factorization" in warning) == (formula == "factorized")
