"""The simulators and virtual processors by name, and what is known of any sampler.

Cirq and Numba load only when needed.
"""

from functools import cache
from math import comb, inf
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, NoReturn

from chem_qpe.chemistry.active_space import Size
from chem_qpe.errors import InputError

if TYPE_CHECKING:
    import cirq

    from chem_qpe.backends.base import BinomialSampler, Seed

Backend = Literal["sector", "cirq", "qsim", "density-matrix", "files"]

# The qubits that a backend holds beside the control. The general simulators are of use only while a
# cycle fits in a matrix. The sector sampler is bound here only by its 64-bit masks.
MAX_QUBITS = {"sector": 64, "cirq": 8, "qsim": 8, "density-matrix": 4, "files": 64}
# Tapering takes two qubits for the electrons of each spin, and up to four more for a point group.
SURELY_TAPERED, MOST_TAPERED = 2, 6
# Single precision moves the energies by up to about 5e-6 hartree, which a finer accuracy would see.
QSIM_ACCURACY = 5e-5
# Counted before point-group symmetry. Takes 12 orbitals at any filling; beyond, a run takes hours.
MAX_DETERMINANTS = 2_000_000
SURE_ORBITALS = 12
# Rows of the sector sampler's table of rotations, which take some 80 bytes each while it is built.
MAX_ROTATIONS = 30_000_000
# Our own samplers get this many circuits in a call, so that recording a call costs little.
CIRCUITS_PER_CALL = 32
# Other samplers return every shot. This many in one call stay within some hundreds of megabytes.
SHOTS_PER_CALL = 2_000_000
# And this many for one round take Cirq's own simulator about an hour.
MAX_LISTED_SHOTS = 10**9
# A sampler that has none of these of its own runs one circuit after another.
_BATCH_METHODS = ("run_batch", "run_batch_async", "run_sweep_async")
Processor = Literal["willow_pink", "weber", "rainbow"]


def make_sampler(
    backend: Backend, *, seed: "Seed", noise_model: "cirq.NoiseModel | None" = None, **decay: Any
) -> "BinomialSampler":
    """Return a `cirq.Sampler` for Hadamard tests.

    "density-matrix" applies the `noise_model`. "sector" takes the `decay` of `SignalSampler`.
    """
    if backend == "sector":
        from chem_qpe.backends.sector.sampler import SectorSampler

        return SectorSampler(seed, **decay)
    from chem_qpe.backends.cirq_simulators import CirqSampler, DensityMatrixSampler, QsimSampler

    if backend == "density-matrix":
        return DensityMatrixSampler(seed, noise=noise_model)
    return CirqSampler(seed) if backend == "cirq" else QsimSampler(seed)


def reseed(sampler: "cirq.Sampler", seed: "Seed") -> None:
    """Restart the draws of a sampler of ours. Any other keeps its own randomness."""
    ours = any(kind.__module__.startswith("chem_qpe.") for kind in type(sampler).__mro__)
    if ours and hasattr(sampler, "reseed"):
        sampler.reseed(seed)


def is_simulator(sampler: "cirq.Sampler") -> bool:
    """Tell whether a sampler is ours or a Cirq simulator, and so has no noise but that given it."""
    import cirq

    from chem_qpe.backends.base import BinomialSampler

    return isinstance(sampler, BinomialSampler | cirq.SimulatesSamples)


class CallLimits(NamedTuple):
    """The circuits and the shots that one call of a sampler may hold, and the shots of a round.

    Attributes:
        equal_shots: Whether all circuits of a call must have the same.
        per_circuit: The least and the most shots that one may be sent with.
    """

    circuits: float = CIRCUITS_PER_CALL
    shots: float = inf
    shots_per_round: float = inf
    equal_shots: bool = False
    per_circuit: tuple[int, float] = (1, inf)


def find_call_limits(sampler: "cirq.Sampler | None") -> CallLimits:
    """Give the limits of a caller's sampler, or of ours.

    A call that fails loses its shots, so circuits share one only where the sampler gains by it.
    """
    import cirq

    from chem_qpe.backends.base import BinomialSampler

    if sampler is None or isinstance(sampler, BinomialSampler):
        return CallLimits()
    if type(sampler).__module__.startswith("chem_qpe."):  # Files, and Qiskit, return counts.
        return getattr(sampler, "call_limits", CallLimits(inf))
    homes = {getattr(sampler, method).__module__ for method in _BATCH_METHODS}
    takes_batches = homes != {cirq.Sampler.__module__}
    return CallLimits(inf if takes_batches else 1, SHOTS_PER_CALL, MAX_LISTED_SHOTS)


class Capacity(NamedTuple):
    """The qubits that something holds beside the control, and what to use in its place."""

    holder: str
    qubits: int
    instead: str = "backend: sector"


def find_capacity(backend: Backend) -> Capacity:
    """Give what a backend holds."""
    return Capacity(f"the {backend} backend", MAX_QUBITS[backend])


def check_size(capacity: Capacity, size: Size, *, taper: bool = False) -> None:
    """Refuse an active space that is too large, and suggest one that fits.

    How far it tapers is known only with its integrals, so the most is assumed here.
    """
    if excess := _find_excess(capacity, size, taper * MOST_TAPERED):
        refuse_size(capacity, size, excess, taper=taper)


def refuse_size(capacity: Capacity, size: Size, excess: str, *, taper: bool) -> NoReturn:
    """Say what an active space needs, and suggest one that is sure to fit."""
    smaller = size
    while _find_excess(capacity, smaller, taper * SURELY_TAPERED):
        smaller = _drop_orbital(smaller)
    electrons = smaller.alpha + smaller.beta
    fix = f"active_space: {{electrons: {electrons}, orbitals: {smaller.orbitals}}}"
    if smaller.orbitals > 2:
        fix += (
            f", or have them chosen: {{orbitals: {min(smaller.orbitals, SURE_ORBITALS)}}} by "
            "correlation, or {atomic: [...]} by atomic shell"
        )
    if _find_excess(sector := find_capacity("sector"), size, 0) is None:
        fix = f"{capacity.instead}, or {fix}"
    if not taper and capacity != sector and not _find_excess(capacity, size, MOST_TAPERED):
        fix = f"taper: true, or {fix}"
    raise InputError(f"{size.label} needs {excess}. Use {fix}.", key="active_space")


def _find_excess(capacity: Capacity, size: Size, tapered: int) -> str | None:
    """Say what an active space needs that is lacking, if so many of its qubits are tapered off."""
    _, n, alpha, beta = size
    holds = f"and {capacity.holder} holds"
    if 2 * n - tapered > capacity.qubits:
        return (
            f"{2 * n} qubits, {holds} at most {capacity.qubits}" + bool(tapered) * " when tapered"
        )
    determinants = comb(n, alpha) * comb(n, beta)
    if determinants > MAX_DETERMINANTS:
        return f"{2 * n} qubits with {determinants:,} determinants, {holds} {MAX_DETERMINANTS:,}"
    rotations = _count_rotations(size)
    if rotations > MAX_ROTATIONS:
        return f"{2 * n} qubits with a table of {rotations:,} rotations, {holds} {MAX_ROTATIONS:,}"
    return None


def _count_rotations(size: Size) -> int:
    """Count the pairs of strings that the double excitations join, without symmetry."""
    _, n, alpha, beta = size
    same_spin = sum(3 * comb(n, 4) * comb(n - 4, e - 2) for e in (alpha, beta) if e >= 2 and n >= 4)
    mixed = 2 * comb(n, 2) ** 2 * comb(n - 2, alpha - 1) if alpha and beta and n >= 2 else 0
    return same_spin + mixed


def _drop_orbital(size: Size) -> Size:
    """Leave out an empty orbital, or a full one if those are more."""
    label, n, alpha, beta = size
    if n - alpha >= max(beta, 1):
        return Size(label, n - 1, alpha, beta)
    return Size(label, n - 1, alpha - 1, max(beta - 1, 0))


@cache
def load_processor(name: Processor) -> "tuple[cirq.Device, cirq.NoiseModel]":
    """Give a virtual processor, and the noise of its calibration, with readout errors."""
    try:
        from cirq_google import NoiseModelFromGoogleNoiseProperties
        from cirq_google.engine import create_device_from_processor_id, load_device_noise_properties
    except ImportError as error:
        raise InputError(
            f"{name} comes with cirq-google 1.6 or later, which is not installed. In the checkout, "
            "run: pip install '.[devices]'",
            key="device",
        ) from error
    noise = NoiseModelFromGoogleNoiseProperties(load_device_noise_properties(name))
    return create_device_from_processor_id(name), noise


def find_noise(sampler: object, depth: int = 5) -> "cirq.NoiseModel | None":
    """Find the noise model of a simulator, or of one that a sampler or its processor wraps."""
    import cirq

    for part in getattr(sampler, "__dict__", {}).values() if depth else ():
        if isinstance(part, cirq.NoiseModel) and part != cirq.NO_NOISE:
            return part
        if hasattr(part, "run_sweep") and (noise := find_noise(part, depth - 1)):
            return noise
    return None


def find_calibration(sampler: object, device: Any) -> "cirq.NoiseModel | None":
    """Give the noise of the latest calibration, if the sampler is of one of Google's processors."""
    processor = getattr(sampler, "processor", None)
    if (load := getattr(processor, "get_current_calibration", None)) is None:
        return None
    import cirq_google
    from cirq_google.engine import virtual_engine_factory

    try:
        if (calibration := load()) is None:
            return None
        times = virtual_engine_factory.extract_gate_times_ns_from_device(device)
        properties = cirq_google.noise_properties_from_calibration(calibration, gate_times_ns=times)
        return cirq_google.NoiseModelFromGoogleNoiseProperties(properties)
    except (AttributeError, LookupError, ValueError, ZeroDivisionError):
        return None  # It has no calibration, or one without the metrics of a noise model.
