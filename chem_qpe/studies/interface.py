"""The ways to ask for energies from Python. They differ only in how they make a job."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

from chem_qpe.errors import InputError
from chem_qpe.jobs.job import Job, JobSource, load_job
from chem_qpe.jobs.settings import read_settings
from chem_qpe.records.folder import Folder
from chem_qpe.records.result import Result
from chem_qpe.studies.points import run_job
from chem_qpe.studies.tasks import read_object

if TYPE_CHECKING:
    import cirq


def run(
    job: JobSource, *, sampler: "cirq.Sampler | None" = None, out: Folder | None = None
) -> Result:
    """Run a job.

    Args:
        job: The path of a job, geometry, FCIDUMP or HDF5 file, or a mapping of a job's keys.
        sampler: Runs the circuits, in place of the job's `backend`.
        out: A folder for the counts and the result. A run that was cut short resumes from it.

    Raises:
        InputError: The job is faulty or too large, or the folder cannot be used.
    """
    loaded = load_job(job)
    if loaded.is_scan:
        raise InputError(f"{loaded.name} is a scan. Use chem_qpe.run_scan.")
    return run_job(loaded, sampler=sampler, out=out)[0]


def run_scan(
    job: JobSource,
    *,
    sampler: "cirq.Sampler | None" = None,
    out: Folder | None = None,
    executor: Executor | None = None,
) -> list[Result]:
    """Run a job with `scan`, and give a result for each point, in the scan's order.

    A point that fails has `converged=False` and the `reason`; the others go on.

    Args:
        job: The path of a job file, or a mapping of its keys.
        sampler: Runs the circuits, in place of the job's `backend`.
        out: A folder for the counts and the results. A scan that was cut short resumes from it.
        executor: Runs the points, such as a `ProcessPoolExecutor` or a Dask client's
            `get_executor()`. By default they run here, one after another.

    Raises:
        InputError: The job is faulty at every point, or the folder cannot be used.
    """
    return run_job(load_job(job), sampler=sampler, out=out, executor=executor)


def estimate_energies(
    system: Any,
    *,
    states: int | Mapping[str, int] | None = None,
    accuracy: float | str = 1.6e-3,
    min_overlap: float = 0.05,
    sampler: "cirq.Sampler | None" = None,
    seed: int | None = None,
    electrons: int | None = None,
    multiplicity: int | None = None,
    out: Folder | None = None,
    **settings: Any,
) -> Result:
    """Find the energies of a system's lowest `states`, or of those that its reference overlaps.

    Args:
        system: A PySCF Mole, SCF, CASCI or CASSCF; an OpenFermion MolecularData,
            InteractionOperator or FermionOperator; or `Integrals`. It is not changed.
        states: So many of the system's multiplicity, or of each spin: {"singlet": 3, "triplet": 2}.
            Without it or a `reference`, a CAS object gets the states that its solver targets.
        accuracy: The largest 95% half-width wanted, in hartree, or with a unit: "1 kcal/mol".
        min_overlap: Without `states`, every state with at least this squared overlap is found.
        sampler: Runs the circuits. The default is a fast simulator.
        seed: Makes the run repeatable. Without one, the result names the seed that was drawn.
        electrons: The electron count of an operator.
        multiplicity: Its 2S + 1.
        out: A folder for the counts and the result. A run that was cut short resumes from it.
        **settings: Any other job key that does not describe the molecule, such as
            `active_space={"electrons": 2, "orbitals": 2}` or `reference="homo-lumo-singlet"`.

    Raises:
        InputError: The system or an option is faulty or too large, or the folder cannot be used.
    """
    checked = read_settings(
        {"accuracy": accuracy, "min_overlap": min_overlap, "seed": seed, "states": states}
        | settings
    )
    space = read_object(system, checked, sampler, electrons=electrons, multiplicity=multiplicity)
    return run_job(Job(type(system).__name__, space, checked), sampler=sampler, out=out)[0]
