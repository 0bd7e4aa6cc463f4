"""What defines a run, and the software and seed that it is made with."""

import secrets
from dataclasses import replace
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from chem_qpe.jobs.job import Job
from chem_qpe.jobs.settings import Settings
from chem_qpe.records.result import Result

_PACKAGES = ("chem-qpe", "cirq-core", "openfermion", "pyscf", "numpy", "scipy", "numba")


def blank_result(name: str, system: dict[str, Any], settings: Settings, sampler: object) -> Result:
    """Start a result with what defines the run. Its seed is drawn if the settings give none."""
    options = settings.model_dump(mode="json")
    if sampler is not None:
        options["backend"] = type(sampler).__name__
    return Result(
        converged=False,
        name=name,
        system=system,
        settings=options,
        seed=secrets.randbelow(2**31) if settings.seed is None else settings.seed,
        versions={package: _version(package) for package in _PACKAGES},
    )


def with_seed(blank: Result, seed: int) -> Result:
    """Put in the seed that the run really uses, which a resumed record supplies."""
    return replace(blank, seed=seed, settings=blank.settings | {"seed": seed})


def blank_point(whole: Result, point: Job, seed: int) -> Result:
    """Start the result of one point of the job that `whole` describes, which runs with `seed`.

    A scan's point is seeded from its parameters, so neither order nor neighbours change it.
    """
    blank = with_seed(whole, seed)
    if not point.parameters:
        return blank
    values = np.array([value + 0.0 for _, value in sorted(point.parameters.items())], dtype="<f8")
    seeds = np.random.SeedSequence(seed, spawn_key=values.view("<u8").tolist())
    return replace(
        blank,
        system=point.describe(),
        parameters=point.parameters,
        seed=int(seeds.generate_state(1)[0]),
    )


@cache
def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"
