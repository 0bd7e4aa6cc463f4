"""The public functions. Each makes a job and an execution target of its arguments."""

import os
from collections.abc import Mapping
from concurrent.futures import Executor
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from chem_qpe.errors import InputError
from chem_qpe.execution.job import run_job
from chem_qpe.jobs.job import Job, JobSource, load_job
from chem_qpe.jobs.settings import Settings
from chem_qpe.qpe.target import ExecutionTarget, resolve_target
from chem_qpe.results import Resources, Result
from chem_qpe.storage.folder import Folder
from chem_qpe.text import quote

if TYPE_CHECKING:
    import cirq


def run(
    job: JobSource,
    *,
    sampler: "cirq.Sampler | None" = None,
    device: "str | cirq.Device | None" = None,
    noise_model: "cirq.NOISE_MODEL_LIKE" = None,
    out: Folder | None = None,
) -> Result:
    """Run a job.

    Args:
        job: The path of a job, geometry, FCIDUMP or HDF5 file, or a mapping of a job's keys.
        sampler: Runs the circuits, in place of the job's `backend`. It may be a Qiskit `BackendV2`.
        device: The name of a virtual processor, or a `cirq.Device` to compile the circuits for.
        noise_model: Acts on every elementary gate, in a simulator of up to 5 qubits.
        out: A folder for the counts and the result. A run that was cut short resumes from it.

    Raises:
        InputError: The job is faulty or too large, or the folder cannot be used.
    """
    keys = {"sampler": sampler, "device": device, "noise_model": noise_model}
    loaded, target = _read_job(job, keys)
    if loaded.is_scan:
        raise InputError(f"{loaded.name} is a scan. Use chem_qpe.run_scan.")
    return run_job(loaded, target, out=out)[0]


def run_scan(
    job: JobSource,
    *,
    sampler: "cirq.Sampler | None" = None,
    device: "str | cirq.Device | None" = None,
    noise_model: "cirq.NOISE_MODEL_LIKE" = None,
    out: Folder | None = None,
    executor: Executor | None = None,
) -> list[Result]:
    """Run a job with `scan`, and give a result for each point, in the scan's order.

    A point that fails has `converged=False` and the `reason`; the others go on.

    Args:
        job: The path of a job file, or a mapping of its keys.
        sampler, device, noise_model: As for `run`.
        out: A folder for the counts and the results. A scan that was cut short resumes from it.
        executor: Runs the points, such as a `ProcessPoolExecutor` or a Dask client's
            `get_executor()`. By default they run here, one after another.

    Raises:
        InputError: The job is faulty at every point, or the folder cannot be used.
    """
    keys = {"sampler": sampler, "device": device, "noise_model": noise_model}
    loaded, target = _read_job(job, keys)
    return run_job(loaded, target, out=out, executor=executor)


def estimate_energies(
    system: Any,
    *,
    states: int | Mapping[str, int | Mapping[str, int]] | None = None,
    accuracy: float | str = 1.6e-3,
    min_overlap: float | None = None,
    sampler: "cirq.Sampler | None" = None,
    device: "str | cirq.Device | None" = None,
    noise_model: "cirq.NOISE_MODEL_LIKE" = None,
    seed: int | None = None,
    electrons: int | None = None,
    multiplicity: int | None = None,
    out: Folder | None = None,
    **settings: Any,
) -> Result:
    """Find the energies of a system's lowest `states`, or of those that its reference overlaps.

    Args:
        system: A PySCF Mole, SCF, CASCI or CASSCF; an OpenFermion MolecularData,
            InteractionOperator or FermionOperator; the Jordan-Wigner image of an electronic
            Hamiltonian, as a QubitOperator or `cirq.PauliSum`; or `Integrals`. It is not changed.
        states: So many of the system's multiplicity, or of each spin: `{"singlet": 3}`.
            A spin may have a count for each irrep: `{"singlet": {"A1": 2, "B1": 1}}`.
            Without it or a `reference`, a CAS object gets the states that its solver targets.
        accuracy: The largest 95% half-width wanted, in hartree, or with a unit: "1 kcal/mol".
        min_overlap: Without `states`, every state with at least this squared overlap is found.
            The default is 0.05.
        sampler, device, noise_model, out: As for `run`.
        seed: Makes the run repeatable. Without one, the result names the seed that was drawn.
        electrons: The electron count of an operator.
        multiplicity: The operator's multiplicity, 2S + 1.
        **settings: Any other job key that does not describe the molecule, such as
            `active_space={"electrons": 2, "orbitals": 2}` or `reference="homo-lumo-singlet"`.

    Raises:
        InputError: The system or an option is faulty or too large, or the folder cannot be used.
    """
    keys = settings | {"accuracy": accuracy, "min_overlap": min_overlap, "seed": seed}
    keys |= {"states": states, "electrons": electrons, "multiplicity": multiplicity}
    keys |= {"sampler": sampler, "device": device, "noise_model": noise_model}
    return run_job(*_read_system(system, keys), out=out)[0]


def build_circuit(
    system_or_job: Any, time: float, angle: float = 0.0, state: int = 0, **keys: Any
) -> "cirq.Circuit":
    """Build the circuit that a run would use, from Cirq's own gates.

    Its key "control" reads 0 with probability (1 + Re(e^{−i·angle} ⟨ref|e^{+iHt}|ref⟩)) / 2.
    A long circuit holds its Trotter cycle once, in a `cirq.CircuitOperation` that repeats it.

    Args:
        system_or_job: A job as for `run`, or a system as for `estimate_energies`.
        time: The evolution time t in atomic units, of either sign.
        angle: In radians: 0 reads the real part, and π/2 the imaginary one.
        state: With `states`, whose reference to prepare, from 0 by rising selected-CI energy.
        **keys: Job keys, which replace a job's own. `device` may be a `cirq.Device`.

    Raises:
        InputError: An argument is faulty, or the molecule is too large.
    """
    for name, value, kind in (
        ("time", time, Real),
        ("angle", angle, Real),
        ("state", state, Integral),
    ):
        if isinstance(value, bool) or not isinstance(value, kind):
            whole = "whole " * (kind is Integral)
            raise InputError(f"{name} must be a {whole}number, not {quote(value)}.")
    job, target = _read_either(system_or_job, keys)
    from chem_qpe.execution.dry_run import make_circuit

    return make_circuit(job, target, time, angle, state)


def estimate_resources(system_or_job: Any, **keys: Any) -> Resources:
    """Give the qubits, gates, T gates and allowed error rate of a run, without running a circuit.

    Args:
        system_or_job: A job as for `run`, or a system as for `estimate_energies`.
        **keys: Job keys, which replace a job's own. `device` may be a `cirq.Device`.

    Raises:
        InputError: An argument is faulty, or the molecule is too large.
    """
    job, target = _read_either(system_or_job, keys)
    from chem_qpe.execution.dry_run import count_resources

    return count_resources(job, target)


def _read_either(source: Any, keys: dict[str, Any]) -> tuple[Job, ExecutionTarget]:
    read = _read_job if isinstance(source, str | os.PathLike | Mapping) else _read_system
    return read(source, keys, running=False)


def _read_job(
    source: JobSource, keys: dict[str, Any], *, running: bool = True
) -> tuple[Job, ExecutionTarget]:
    objects = _take_objects(keys)
    job = load_job(source, keys=keys)
    with job.blame():
        return job, resolve_target(job.settings, *objects, running=running)


def _read_system(
    system: Any, keys: dict[str, Any], *, running: bool = True
) -> tuple[Job, ExecutionTarget]:
    """Take the active space out of a caller's object, so that a job can hold it."""
    from chem_qpe.qpe.selection import space_of

    objects = _take_objects(keys)
    counts = {name: keys.pop(name, None) for name in ("electrons", "multiplicity")}
    settings = Settings.read(keys)
    target = resolve_target(settings, *objects, running=running)
    space = space_of(system, settings, target.size_check, **counts)
    return Job(type(system).__name__, space, settings), target


def _take_objects(keys: dict[str, Any]) -> tuple[Any, Any, Any]:
    """Take the sampler, device and noise model out of the keys. A device replaces the job's own."""
    sampler, device, noise_model = (keys.pop(k, None) for k in ("sampler", "device", "noise_model"))
    if isinstance(device, str):
        keys["device"], device = device, None
    elif device is not None:
        keys["device"] = None
    return sampler, device, noise_model
