"""Cirq's virtual processors, and the noise that is known of a caller's sampler."""

from functools import cache
from typing import TYPE_CHECKING, Any, Literal

from chem_qpe.errors import InputError

if TYPE_CHECKING:
    import cirq

Processor = Literal["willow_pink", "weber", "rainbow"]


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
        times = virtual_engine_factory.extract_gate_times_ns_from_device(device)
        properties = cirq_google.noise_properties_from_calibration(load(), gate_times_ns=times)
        return cirq_google.NoiseModelFromGoogleNoiseProperties(properties)
    except (AttributeError, LookupError, ValueError, ZeroDivisionError):
        return None  # It has no calibration, or one without the metrics of a noise model.
