"""What circuits at k = 0 say of the device, since g(0) = 1 for every reference."""

import math
from dataclasses import dataclass

import numpy as np

from chem_qpe.estimation.types import Counts


@dataclass(frozen=True)
class Calibration:
    """A circuit's signal is bias + visibility × Re(e^{i(offset − angle)} g(k)).

    Attributes:
        shots: The number behind these values.
        noise: The standard deviation of visibility × offset.
    """

    offset: float = 0.0
    visibility: float = 1.0
    bias: float = 0.0
    shots: float = math.inf
    noise: float = 0.0


def calibrate(counts: Counts) -> Calibration:
    """Fit the circuits at k = 0 by least squares."""
    start = counts.only(counts.k == 0)
    weights = np.sqrt(start.shots)
    axes = weights * [np.cos(start.angle), np.sin(start.angle), np.ones(len(weights))]
    covariance = np.linalg.pinv(axes @ axes.T)
    real, imag, bias = covariance @ axes @ (weights * start.signal)
    offset, visibility = math.atan2(imag, real), min(math.hypot(real, imag), 1.0)
    across = np.array([-math.sin(offset), math.cos(offset), 0])
    return Calibration(
        offset=offset,
        visibility=round(visibility, 12),
        bias=float(np.clip(bias, visibility - 1, 1 - visibility)),
        shots=float(start.shots.sum(dtype=float)),
        noise=math.sqrt(across @ covariance @ across),
    )
