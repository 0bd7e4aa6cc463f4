"""What a job's circuits run on, resolved once from its settings, sampler, device and noise.

Cirq loads only when a sampler or a device is made, so that a faulty job is refused before that.
"""

import math
import sys
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING

from chem_qpe.backends import simulators
from chem_qpe.backends.simulators import Backend, CallLimits, Capacity, Processor
from chem_qpe.backends.vendors import find_limits
from chem_qpe.chemistry.active_space import SizeCheck
from chem_qpe.chemistry.integrals import MAX_ORBITALS
from chem_qpe.circuits.mapping import MAX_QUBITS, check_qubits
from chem_qpe.errors import InputError
from chem_qpe.jobs.settings import Noise, Settings
from chem_qpe.text import quote

if TYPE_CHECKING:
    import cirq

    from chem_qpe.backends.devices.hardware import Hardware

# Cirq synthesises the matrix of two qubits with the fewest gates, and none larger.
WHOLE_CAPACITY = Capacity("compile: whole", 2, "compile: steps")
# The least shots of a circuit on hardware, which is what IonQ's devices take on Braket.
HARDWARE_SHOTS = 100


@dataclass(frozen=True)
class ExecutionTarget:
    """Where circuits run, in which gates, and within which limits.

    Attributes:
        sampler: The caller's, or that of `backend: files`, or None for a simulator of ours.
        device: The caller's `cirq.Device`.
        processor: The name of a virtual processor, in place of a device.
        noise_model: The caller's noise, for a simulator of ours.
        noise: The job's own.
        backend: The simulator that serves without a sampler.
        needs_doubles: Whether that is qsim, and its single precision is too coarse for the job.
        whole: Whether each evolution is compiled from its matrix, and not step by step.
        capacity: The limit on qubits, unless it is only that of a caller's sampler or device.
        size_check: Refuses a molecule that is too large, before its integrals are worked out.
        is_hardware: Whether the counts come from a machine, which may have noise that nobody has
            described.
        shots: The least and the most for a circuit.
    """

    sampler: "cirq.Sampler | None"
    device: "cirq.Device | None"
    processor: Processor | None
    noise_model: "cirq.NOISE_MODEL_LIKE"
    noise: Noise
    backend: Backend
    needs_doubles: bool
    whole: bool
    capacity: Capacity | None
    size_check: SizeCheck
    is_hardware: bool
    shots: tuple[int, float]

    @property
    def paid(self) -> bool:
        """Whether shots may cost money, and cannot be drawn again from a seed."""
        return self.sampler is not None or self.backend == "files"

    @property
    def is_device(self) -> bool:
        """Whether the circuits are for a device."""
        return self.device is not None or self.processor is not None

    @property
    def compiles(self) -> bool:
        """Whether the circuits are rewritten in other gates before they run."""
        return self.is_device or self.whole

    @property
    def is_qiskit(self) -> bool:
        """Whether the sampler stands for a caller's Qiskit backend."""
        return type(self.sampler).__module__ == "chem_qpe.backends.qiskit_adapter"

    @property
    def call_limits(self) -> CallLimits:
        """The circuits and shots that one call of the sampler may hold."""
        return simulators.find_call_limits(self.sampler)._replace(per_circuit=self.shots)

    def find_gate_noise(self) -> "cirq.NoiseModel | None":
        """Give the noise on the gates that the caller has set for a simulator of ours."""
        import cirq

        from chem_qpe.backends.cirq_simulators import Depolarizing

        if self.noise_model is not None:
            return cirq.NoiseModel.from_noise_model_like(self.noise_model)
        return Depolarizing(self.noise.depolarizing) if self.noise.depolarizing else None

    def must_taper(self, orbitals: int) -> bool:
        """Tell whether a job is noisy, or too large for all its qubits."""
        too_large = self.capacity is not None and self.capacity.qubits < 2 * orbitals <= MAX_QUBITS
        return too_large or self.compiles or self.noise_model is not None

    def find_hardware(self, qubits: int) -> "Hardware | None":
        """Give the gates, couplings and noise that circuits on so many qubits are compiled for."""
        import cirq

        from chem_qpe.backends.devices.hardware import Hardware

        if not self.compiles:
            return None
        noise = self.find_gate_noise() or simulators.find_noise(self.sampler)
        if self.device is not None:
            noise = noise or simulators.find_calibration(self.sampler, self.device)
            return Hardware(type(self.device).__name__, self.device, noise, qubits)
        if self.processor is None:
            return Hardware("any device", cirq.UNCONSTRAINED_DEVICE, noise, qubits)
        calibrated = _load_hardware(self.processor, qubits)
        return Hardware(self.processor, calibrated.device, noise, qubits) if noise else calibrated

    def choose_sampler(self, gate_noise: "cirq.NoiseModel | None", seed: int) -> "cirq.Sampler":
        """Give the caller's sampler, or make the backend."""
        if self.sampler is not None:
            return self.sampler
        backend: Backend = "cirq" if self.needs_doubles else self.backend
        return simulators.make_sampler(
            backend, seed=seed, noise_model=gate_noise, **self.noise.model_dump()
        )


def resolve_target(
    settings: Settings,
    sampler: "cirq.Sampler | None" = None,
    device: "cirq.Device | None" = None,
    noise_model: "cirq.NOISE_MODEL_LIKE" = None,
    *,
    running: bool = True,
) -> ExecutionTarget:
    """Work out the target from a job's settings and the objects that no job file can hold.

    Args:
        running: False where circuits are only built or counted, so that no simulator limits them.
    """
    if _is_qiskit_backend(sampler):
        from chem_qpe.backends.qiskit_adapter import QiskitSampler

        sampler = QiskitSampler(sampler)
    _check_types(sampler, device, noise_model)
    _check_combination(settings, sampler, device, noise_model, running)
    whole = settings.compile == "whole"
    is_device = device is not None or settings.device is not None
    noisy_gates = settings.device is not None or noise_model is not None

    backend = settings.backend
    by_files = backend == "files"
    if noisy_gates and not by_files:
        backend = "density-matrix"
    elif backend == "sector" and (is_device or whole):  # It runs no compiled gates.
        backend = "density-matrix" if settings.noise.depolarizing else "cirq"

    capacity: Capacity | None = simulators.find_capacity(backend)
    if whole:
        capacity = WHOLE_CAPACITY
    elif sampler is not None or by_files:
        simulated = _is_a(sampler, "SimulatesSamples") and not is_device
        capacity = (
            simulators.find_capacity("cirq")._replace(holder="a Cirq simulator")
            if simulated
            else None
        )
    elif noisy_gates:
        qubits = simulators.find_capacity(backend).qubits
        instead = "noise.depolarizing, which is a model"
        capacity = Capacity("the simulator of gate noise", qubits, instead)

    # Steps on a device are judged later by their gates, which say more than their qubits.
    size_check: SizeCheck = check_qubits
    if not (running or is_device or whole) and settings.may_factorize:
        size_check = partial(check_qubits, most=2 * MAX_ORBITALS)
    if capacity and (whole or (running and not is_device)):
        tapers = settings.taper is not False and capacity != simulators.find_capacity("sector")
        size_check = partial(simulators.check_size, capacity, taper=tapers)

    # A plan for a device of the caller's, with nothing to simulate it, is one for that device.
    planned = device is not None and sampler is None and not _simulates(settings, noise_model)
    is_hardware = by_files or planned or not (sampler is None or simulators.is_simulator(sampler))
    return ExecutionTarget(
        sampler=sampler,
        device=device,
        processor=settings.device,
        noise_model=noise_model,
        noise=settings.noise,
        backend=backend,
        needs_doubles=backend == "qsim" and settings.accuracy < simulators.QSIM_ACCURACY,
        whole=whole,
        capacity=capacity,
        size_check=size_check,
        is_hardware=is_hardware,
        shots=_limit_shots(settings, sampler, is_hardware),
    )


def _limit_shots(settings: Settings, sampler: object, is_hardware: bool) -> tuple[int, float]:
    """Keep the job's limits within the vendor's. Hardware has a least number by default."""
    shots, known = settings.shots, find_limits(sampler).shots
    if (shots.min or 1) > known:
        raise InputError(
            f"this sampler's service takes at most {known:,} shots in a circuit. Lower shots.min.",
            key="shots.min",
        )
    most = min(shots.max or math.inf, known)
    default = HARDWARE_SHOTS if is_hardware and settings.estimator == "likelihood" else 1
    least = max(shots.min or int(min(default, most)), find_limits(sampler).fewest_shots)
    return least, max(most, least)


def _simulates(settings: Settings, noise_model: object) -> bool:
    """Tell whether a job sets up a sampler of ours."""
    given = settings.backend != Settings().backend or settings.noise != Noise()
    return given or noise_model is not None


def _is_qiskit_backend(sampler: object) -> bool:
    providers = sys.modules.get("qiskit.providers")
    return providers is not None and isinstance(sampler, providers.BackendV2)


def _check_types(sampler: object, device: object, noise_model: object) -> None:
    if sampler is not None and not _is_a(sampler, "Sampler"):
        raise InputError(
            "sampler must be an instance of cirq.Sampler, or of Qiskit's BackendV2, "
            f"not {quote(sampler)}."
        )
    if device is not None and not _is_a(device, "Device"):
        raise InputError(
            "device must be the name of a virtual processor or an instance of cirq.Device, "
            f"not {quote(device)}."
        )
    is_channel = _is_a(noise_model, "Gate") and sys.modules["cirq"].num_qubits(noise_model) == 1
    if not (noise_model is None or is_channel or _is_a(noise_model, "NoiseModel")):
        raise InputError(
            "noise_model must be a cirq.NoiseModel, or a channel on one qubit such as "
            f"cirq.depolarize(1e-5), not {quote(noise_model)}."
        )


def _check_combination(
    settings: Settings, sampler: object, device: object, noise_model: object, running: bool
) -> None:
    """Refuse a combination in which something would be silently left out."""
    has_noise, has_model = settings.noise != Noise(), noise_model is not None
    simulated = _simulates(settings, noise_model)
    if sampler is not None and simulated:
        raise InputError(
            "backend, noise and noise_model set up a sampler of ours. Drop them, or drop sampler."
        )
    if has_model and has_noise:
        raise InputError("noise and noise_model are both given. Keep one.", key="noise")
    if has_model and settings.backend in ("cirq", "qsim", "files"):
        message = f"the {settings.backend} backend cannot apply noise_model. Drop backend."
        raise InputError(message, key="backend")
    if device is not None and settings.noise.decay_time:
        raise InputError("noise.decay_time does not apply on a device.", key="noise.decay_time")
    if running and device is not None and sampler is None and not simulated:
        raise InputError(
            "a cirq.Device has no noise and runs no circuit. Give sampler or noise_model "
            "beside it, or the name of a virtual processor, or backend: cirq for an ideal run."
        )


def _is_a(thing: object, kind: str) -> bool:
    cirq = sys.modules.get("cirq")  # Whoever has one of its objects has imported it.
    return cirq is not None and isinstance(thing, getattr(cirq, kind))


@cache
def _load_hardware(name: Processor, qubits: int) -> "Hardware":
    from chem_qpe.backends.devices.hardware import Hardware

    return Hardware(name, *simulators.load_processor(name), qubits)
