import numpy as np
import pytest

from chem_qpe.errors import InputError
from chem_qpe.jobs.settings import Settings


@pytest.mark.parametrize(
    "written",
    ["1 kcal/mol", "4.184 kJ/mol", "1.5936 mHa", "1.5936mha", "43.364 meV", "4.3364e-2 eV",
     "349.755 cm-1", "1.5936e-3", "1.5936D-3 hartree", np.float64(1.5936e-3)],
)  # fmt: skip
def test_energies_take_units(written):
    assert Settings.read({"accuracy": written}).accuracy == pytest.approx(1.5936e-3, rel=1e-5)


def test_spelling_is_forgiven_and_a_dump_reads_back():
    settings = Settings.read(
        {
            "Min-Overlap": "0.2",
            "estimator": "Single-Phase",
            "mapping": "bravyi_kitaev",
            "backend": "density_matrix",
            "noise": {"depolarizing": 1e-4},
            "trotter": {"order": "4", "step": 1},
            "reference": {"20": 1, "02": -0.5},
            "active_space": {"electrons": 2, "orbitals": np.array([2, 3])},
            "frozen_core": "yes",
            "seed": 2**100,
            "resolution": None,
        }
    )
    assert (settings.min_overlap, settings.estimator) == (0.2, "single_phase")
    assert (settings.seed, settings.active_space.orbitals) == (2**100, (2, 3))
    for original in (settings, Settings()):
        assert Settings.read(original.model_dump(mode="json")) == original
        assert Settings.read(dict(original)) == original


@pytest.mark.parametrize(
    ("values", "key", "message"),
    [
        ({"acuracy": 1}, "acuracy", "Did you mean 'accuracy'"),
        ({"seed": 1, "SEED": 2}, "seed", "duplicate"),
        ({"accuracy": True}, "accuracy", "not a number"),
        ({"accuracy": float("nan")}, "accuracy", "not a number"),
        ({"accuracy": 0}, "accuracy", "too small"),
        ({"accuracy": "1,6 mHa"}, "accuracy", "decimal comma"),
        ({"accuracy": "1 kcal"}, "accuracy", "Did you mean 'kcal/mol'"),
        ({"min_overlap": 5}, "min_overlap", "at most 1"),
        ({"seed": -1}, "seed", "at least 0"),
        ({"seed": 1.5}, "seed", "whole number"),
        ({"max_time": float("inf")}, "max_time", "not a number"),
        ({"trotter": 2}, "trotter", "keys and values"),
        ({"trotter": {"order": 3}}, "trotter.order", "1, 2 or 4"),
        ({"trotter": {"step": -0.1}}, "trotter.step", "too small"),
        ({"trotter": {"steps": 1}}, "trotter.steps", "Did you mean 'step'"),
        ({"backend": "aer"}, "backend", "sector, cirq, qsim"),
        (
            {"noise": {"depolarizing": 0.1}, "backend": "cirq"},
            "noise.depolarizing",
            "density-matrix",
        ),
        ({"noise": {"decay_time": 9}, "backend": "cirq"}, "noise.decay_time", "sector"),
        ({"frozen_core": "maybe"}, "frozen_core", "boolean"),
        ({"active_space": {"electrons": 2}}, "active_space.orbitals", "missing"),
        ({"active_space": {"electrons": 2, "orbitals": [0]}}, "active_space.orbitals", "not 0"),
    ],
)
def test_bad_settings_name_their_key_and_cause(values, key, message):
    with pytest.raises(InputError, match=message) as refusal:
        Settings.read(values)
    assert refusal.value.key == key
