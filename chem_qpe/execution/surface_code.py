"""Physical qubits and time on a surface code, from the resource estimator of Microsoft's qdk."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from chem_qpe.errors import InputError
from chem_qpe.jobs.settings import SurfaceCode

# The chance that the largest circuit has a logical error. The estimator sees such errors as a decay
# that is this weak, and bears it with a few more shots. A lower chance would lengthen the code.
FAILURE_RATE = 0.05
# qdk's own list of code distances ends at 25, which is too short for a large molecule.
_DISTANCES = range(3, 100, 2)
_TELEMETRY = "QDK_PYTHON_TELEMETRY"


class Layout(NamedTuple):
    """The physical qubits of one circuit, with its factories of T states, and its seconds."""

    qubits: int
    seconds: float


@contextmanager
def open_qdk() -> Iterator[Any]:
    """Give qdk with its telemetry off, also where a caller has imported it with that on."""
    earlier, os.environ[_TELEMETRY] = os.environ.get(_TELEMETRY), "none"
    try:
        import qdk.estimator
        import qdk.qre.application
        import qdk.qre.models
        import qdk.telemetry
    except ImportError as error:
        raise InputError(
            "surface_code needs Microsoft's qdk, which is not installed. In the checkout, run: "
            "pip install '.[surface-code]'",
            key="surface_code",
        ) from error
    finally:
        if earlier is None:
            del os.environ[_TELEMETRY]
        else:
            os.environ[_TELEMETRY] = earlier
    enabled, qdk.telemetry.TELEMETRY_ENABLED = qdk.telemetry.TELEMETRY_ENABLED, False
    try:
        yield qdk
    finally:
        qdk.telemetry.TELEMETRY_ENABLED = enabled


def lay_out(qubits: int, t_gates: int, code: SurfaceCode) -> Layout:
    """Give the layout of the least qubits × time, for a circuit with one T gate after another."""
    with open_qdk() as qdk, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It warns of a factory that does not serve.
        qre, models = qdk.qre, qdk.qre.models
        counts = {"numQubits": qubits, "tCount": t_gates, "measurementCount": 1}
        application = qre.application.QSharpApplication(qdk.estimator.LogicalCounts(counts))
        machine = models.GateBased(
            error_rate=code.error_rate,
            gate_time=round(1e9 * code.gate_time),
            measurement_time=round(1e9 * code.measurement_time),
        )
        # Litinski's factories are the smaller, but he gives them for only some error rates.
        for factory in (models.Litinski19Factory.q(), models.RoundBasedFactory.q(use_cache=False)):
            found = qre.estimate(
                application,
                machine,
                models.SurfaceCode.q(distance=list(_DISTANCES)) * factory,
                qre.PSSPC.q(num_ts_per_rotation=20) * qre.LatticeSurgery.q(),
                max_error=FAILURE_RATE,
            )
            if layouts := [Layout(entry.qubits, entry.runtime / 1e9) for entry in found]:
                return min(layouts, key=lambda layout: layout.qubits * layout.seconds)
    raise InputError(
        f"qdk finds no surface code for {t_gates:.1e} T gates at an error rate of "
        f"{code.error_rate:g}. Give a lower error_rate, or a smaller job.",
        key="surface_code",
    )
