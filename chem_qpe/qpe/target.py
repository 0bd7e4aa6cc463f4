"""What a caller hands over to run the circuits on, and what follows from it and the settings."""

import sys
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from chem_qpe.backends.simulators import Backend, Capacity, check_size, find_capacity
from chem_qpe.chemistry.active_space import SizeCheck
from chem_qpe.circuits.mapping import check_qubits
from chem_qpe.errors import InputError
from chem_qpe.jobs.settings import Noise, Settings
from chem_qpe.text import quote

if TYPE_CHECKING:
    import cirq

# Cirq synthesises the matrix of two qubits with the fewest gates, and none larger.
WHOLE = Capacity("compile: whole", 2, "compile: steps")


@dataclass(frozen=True)
class Apparatus:
    """The objects that no job file can hold. A virtual processor's name is a setting."""

    sampler: "cirq.Sampler | None" = None
    device: "cirq.Device | None" = None
    noise_model: "cirq.NOISE_MODEL_LIKE" = None

    def __post_init__(self) -> None:
        if self.sampler is not None and not _is_a(self.sampler, "Sampler"):
            raise InputError(
                f"sampler must be an instance of cirq.Sampler, not {quote(self.sampler)}."
            )
        if self.device is not None and not _is_a(self.device, "Device"):
            raise InputError(
                "device must be the name of a virtual processor or an instance of cirq.Device, "
                f"not {quote(self.device)}."
            )
        noise = self.noise_model
        if not (noise is None or _is_a(noise, "NoiseModel") or _is_channel(noise)):
            raise InputError(
                "noise_model must be a cirq.NoiseModel, or a channel on one qubit such as "
                f"cirq.depolarize(1e-5), not {quote(noise)}."
            )

    def check(self, settings: Settings, *, running: bool = True) -> None:
        """Refuse a combination in which something would be silently left out."""
        chosen = settings.backend != Settings().backend or settings.noise != Noise()
        if self.sampler is not None and (chosen or self.noise_model is not None):
            raise InputError(
                "backend, noise and noise_model set up a sampler of ours. Drop them, or drop "
                "sampler."
            )
        if self.noise_model is not None and settings.noise != Noise():
            raise InputError("noise and noise_model are both given. Keep one.", key="noise")
        if self.noise_model is not None and settings.backend in ("cirq", "qsim"):
            message = f"the {settings.backend} backend cannot apply noise_model. Drop backend."
            raise InputError(message, key="backend")
        if self.device is not None and settings.noise.decay_time:
            raise InputError("noise.decay_time does not apply on a device.", key="noise.decay_time")
        simulated = chosen or self.noise_model is not None
        if running and self.device is not None and self.sampler is None and not simulated:
            raise InputError(
                "a cirq.Device has no noise and runs no circuit. Give sampler or noise_model "
                "beside it, or the name of a virtual processor, or backend: cirq for an ideal run."
            )

    def is_device(self, settings: Settings) -> bool:
        """Tell whether the circuits are for a device."""
        return self.device is not None or settings.device is not None

    def backend(self, settings: Settings) -> Backend:
        """Give the backend that serves without a sampler. `sector` runs no compiled gates."""
        if settings.device or self.noise_model is not None:
            return "density-matrix"
        if settings.backend == "sector" and (
            self.device is not None or settings.compile == "whole"
        ):
            return "density-matrix" if settings.noise.depolarizing else "cirq"
        return settings.backend

    def capacity(self, settings: Settings) -> Capacity | None:
        """Give the limit on qubits, unless it is only that of a caller's sampler or device."""
        if settings.compile == "whole":
            return WHOLE
        if self.sampler is None:
            capacity = find_capacity(self.backend(settings))
            if settings.device or self.noise_model is not None:
                holder = "the simulator of gate noise"
                return Capacity(holder, capacity.qubits, "noise.depolarizing, which is a model")
            return capacity
        if _is_a(self.sampler, "SimulatesSamples") and not self.is_device(settings):
            return find_capacity("cirq")._replace(holder="a Cirq simulator")
        return None

    def size_check(self, settings: Settings, *, running: bool = True) -> SizeCheck:
        """Give the check that comes before the integrals.

        Steps on a device wait for their gates, which say more than their qubits.
        """
        capacity = self.capacity(settings)
        waits = not running or self.is_device(settings)
        if capacity is None or (waits and capacity is not WHOLE):
            return check_qubits
        tapers = settings.taper is not False and capacity != find_capacity("sector")
        return partial(check_size, capacity, taper=tapers)


def _is_a(thing: object, kind: str) -> bool:
    cirq = sys.modules.get("cirq")  # Whoever has one of its objects has imported it.
    return cirq is not None and isinstance(thing, getattr(cirq, kind))


def _is_channel(thing: object) -> bool:
    return _is_a(thing, "Gate") and sys.modules["cirq"].num_qubits(thing) == 1
