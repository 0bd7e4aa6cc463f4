"""The likelihood of the counts: its calibration at k = 0, and the fit of so many peaks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from chem_qpe.estimation.types import Complexes, Counts, Floats

Rows = NDArray[np.bool_] | NDArray[np.intp] | slice

# A shot's variance is taken as bound² − s² at signal s. A bound of 1 is the exact binomial law; a
# little more keeps the fit unbiased and stops one stray count at |s| = 1 from ruling it. This is
# the largest. It is lower where the floor under the variance would hide the weakest wanted peak.
BOUND = 1.005  # Empirical: benchmarks.quantum_cost
# The fit has settled when a step would lower the deviance by less than this.
SETTLED = 0.02  # Empirical: benchmarks.quantum_cost
MAX_STEPS = 50  # Empirical: benchmarks.quantum_cost
# The share of a wave's power that rounding and the ridge in the covariance can leave over.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Calibration:
    """A circuit's signal is bias + visibility × Re(e^{i(offset − angle)} g(k)).

    Attributes:
        shots: The number behind these values.
        noise: The standard deviation of visibility × offset.
        visibility_noise: The standard deviation of the visibility.
    """

    offset: float = 0.0
    visibility: float = 1.0
    bias: float = 0.0
    shots: float = math.inf
    noise: float = 0.0
    visibility_noise: float = 0.0


def calibrate(counts: Counts) -> Calibration:
    """Fit the circuits at k = 0 by least squares, and again with the variances of that fit."""
    start = counts.only(counts.k == 0)
    axes = np.array([np.cos(start.angle), np.sin(start.angle), np.ones(len(start.k))])
    variance, shots = np.ones(len(start.k)), float(start.shots.sum(dtype=float))
    for _ in range(3):
        weighted = axes * start.shots / variance
        covariance = np.linalg.pinv(weighted @ axes.T)
        real, imag, bias = fitted = covariance @ weighted @ start.signal
        # Counts that all agree leave room for a few that would not.
        variance = np.minimum(np.maximum(1 - (fitted @ axes) ** 2, 0) + 16 / shots, 1)
    offset, visibility = math.atan2(imag, real), min(math.hypot(real, imag), 1.0)
    along = np.array([math.cos(offset), math.sin(offset), 0])
    across = np.array([-math.sin(offset), math.cos(offset), 0])
    return Calibration(
        offset=offset,
        visibility=round(visibility, 12),
        bias=float(np.clip(bias, visibility - 1, 1 - visibility)),
        shots=shots,
        noise=math.sqrt(across @ covariance @ across),
        visibility_noise=math.sqrt(along @ covariance @ along),
    )


@dataclass(frozen=True)
class Peaks:
    """The model g(k) = exp(−Σ_p decay[p] k^p) Σ_j overlaps[j] e^{ik·phases[j]}, for k ≥ 0.

    Its parameters are ordered as phases, overlaps, and the terms of the decay.
    """

    phases: Floats
    overlaps: Floats
    decay: Mapping[float, float] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.phases)

    def envelope(self, k: Floats) -> Floats:
        """Give the share of the signal that is left at each k."""
        return np.exp(-sum((size * k**power for power, size in self.decay.items()), 0 * k))

    @cached_property
    def rate(self) -> float:
        """One over the k at which the envelope is 1/e, or 0 for a steady signal."""
        rate = max((size ** (1 / power) for power, size in self.decay.items()), default=0.0)
        for _ in range(4 * (rate > 0 and len(self.decay) > 1)):  # Newton's method.
            terms = {power: size / rate**power for power, size in self.decay.items()}
            rate *= 1 + (sum(terms.values()) - 1) / sum(p * term for p, term in terms.items())
        return float(rate)

    def signal(self, k: Floats) -> Complexes:
        """Give g(k)."""
        return np.exp(1j * np.multiply.outer(k, self.phases)) @ self.overlaps * self.envelope(k)

    def only(self, kept: NDArray[np.bool_]) -> "Peaks":
        """Keep the marked peaks."""
        return Peaks(self.phases[kept], self.overlaps[kept], self.decay)

    def with_decay(self, power: float, size: float) -> "Peaks":
        """Add to one term of the decay."""
        return replace(self, decay={**self.decay, power: self.decay.get(power, 0) + size})

    def moved(self, step: Floats) -> "Peaks":
        """Add `step` to the parameters. Peaks and terms of the decay that reach zero are gone."""
        n = len(self)
        sizes = (np.array(list(self.decay.values())) + step[2 * n :]).tolist()
        decay = {power: size for power, size in zip(self.decay, sizes, strict=True) if size > 0}
        overlaps = self.overlaps + step[n : 2 * n]
        return Peaks(self.phases + step[:n], overlaps, decay).only(overlaps > 0)


@dataclass(frozen=True)
class CalibratedPeaks:
    """The `Model` of a `PhaseEstimate`."""

    peaks: Peaks
    calibration: Calibration

    def signal(self, k: Floats) -> Complexes:
        """Give g(k), which at negative times is the conjugate."""
        forwards = self.peaks.signal(np.abs(np.asarray(k)))
        return forwards.real + 1j * np.sign(k) * forwards.imag

    def expect(self, k: Floats, angle: Floats) -> Floats:
        """Give each circuit's mean signal."""
        turned = self.signal(k) * np.exp(1j * (self.calibration.offset - angle))
        return turned.real + self.calibration.bias


@dataclass(frozen=True)
class Data:
    """The counts as the likelihood sees them.

    Attributes:
        counts: The counts at k > 0, with the calibration's offset taken from their angles.
        tail: The variance that unfitted peaks add to a circuit's signal. At random k they act as
            noise that more shots of the same circuit cannot lower.
        few: Whether the circuits are too few to tell that noise from a missing peak. The caller
            then sets `tail`, and it is not fitted.
        variance: The variance of one shot of each circuit, which `tail` is weighed against.
        watched: Phases at which a wanted peak has been, and may be found again if it is lost.
        bound: The signal at which a shot is taken to have no variance.
    """

    counts: Counts
    tail: float = 0.0
    calibration: Calibration = field(default_factory=Calibration)
    few: bool = False
    variance: Floats | float = 1.0
    watched: tuple[float, ...] = ()
    bound: float = BOUND

    @cached_property
    def signal(self) -> Floats:
        """Each circuit's measured signal, less the readout's bias."""
        return self.counts.signal - self.calibration.bias

    @cached_property
    def shots(self) -> Floats:
        """The number of clean shots that each circuit is worth."""
        return self.variance * self.weigh(self.variance)

    def weigh(self, variance: Floats | float) -> Floats:
        """Give one over the variance of each circuit's signal, where one shot has `variance`."""
        return 1 / (variance / self.counts.shots + self.tail)

    def find_variance(self, model: Floats) -> Floats:
        """Give the variance of one shot at each of these signals."""
        return self.bound**2 - self._inside(model + self.calibration.bias) ** 2

    @cached_property
    def longest(self) -> float:
        """The largest k."""
        return float(self.counts.k.max())

    def deviance(self, model: Floats, rows: Rows = slice(None)) -> Floats:
        """Give −2 × the log-likelihood, against a perfect fit, of each row of signals `model`."""
        zeros, ones, perfect = self._outcomes[:, rows]
        model = model + self.calibration.bias
        inside, bound = self._inside(model), self.bound
        total = perfect.sum() - np.log(bound + inside) @ zeros - np.log(bound - inside) @ ones
        if (beyond := model - inside).any():
            # It goes on as a parabola. Were it flat, no step would bring a fit back from there.
            slopes = beyond + 2 * (inside - self.counts.signal[rows])
            total += (beyond * slopes) @ self.shots[rows] / (bound**2 - self._inside(bound) ** 2)
        return total

    def _inside(self, signal: Floats | float) -> Floats:
        edge = (1 + self.bound) / 2
        return np.minimum(np.maximum(signal, -edge), edge)

    @cached_property
    def _outcomes(self) -> Floats:
        """Twice the weights of each circuit's zeros and ones, and a perfect fit's terms."""
        chances = self.bound + np.outer([1, -1], self.counts.signal)
        weights = chances * self.shots / self.bound
        return np.vstack([weights, (weights * np.log(chances)).sum(axis=0)])


@dataclass(frozen=True)
class Fit:
    """How well `peaks` explain `data`, and how well `data` pin them down."""

    peaks: Peaks
    data: Data

    @cached_property
    def turns(self) -> Floats:
        """kφ − angle, by peak and circuit."""
        return np.outer(self.peaks.phases, self.data.counts.k) - self.data.counts.angle

    @cached_property
    def envelope(self) -> Floats:
        """The decay factor of each circuit."""
        return self.peaks.envelope(self.data.counts.k)

    @cached_property
    def waves(self) -> Floats:
        """The signal of each peak at overlap 1, by peak and circuit."""
        return np.cos(self.turns) * self.envelope

    def waves_at(self, phases: Floats, rows: Rows = slice(None)) -> Floats:
        """Give the `waves` that peaks at evenly spaced `phases` would have.

        Each block of phases is an earlier block times one factor, which saves most cosines.
        """
        k, angle = self.data.counts.k[rows], self.data.counts.angle[rows]
        waves = np.empty((len(phases), len(k)), dtype=complex)
        waves[0] = self.envelope[rows] * np.exp(1j * (phases[0] * k - angle))
        factor, done = np.exp(1j * k * (phases[-1] - phases[0]) / (len(phases) - 1)), 1
        while done < len(phases):
            np.multiply(waves[: min(done, len(phases) - done)], factor, out=waves[done : 2 * done])
            factor, done = factor**2, 2 * done
        return waves.real

    @cached_property
    def model(self) -> Floats:
        """Each circuit's fitted signal."""
        return self.peaks.overlaps @ self.waves

    @cached_property
    def deviance(self) -> float:
        """The misfit, which plays the part of χ²."""
        return float(self.data.deviance(self.model))

    @cached_property
    def shot_variance(self) -> Floats:
        """The variance of one shot of each circuit."""
        return self.data.find_variance(self.model)

    @cached_property
    def scale(self) -> Floats:
        """One over the standard deviation of each circuit's measured signal."""
        return np.sqrt(self.data.shots / self.shot_variance)

    @cached_property
    def residuals(self) -> Floats:
        """Measured less fitted signal, in standard deviations."""
        return (self.data.signal - self.model) * self.scale

    @cached_property
    def jacobian(self) -> Floats:
        """The scaled signal's derivatives, by parameter and circuit."""
        k = self.data.counts.k
        rows = [-np.outer(self.peaks.overlaps, k * self.envelope) * np.sin(self.turns), self.waves]
        rows += [-(k[None] ** power) * self.model for power in self.peaks.decay]
        return np.concatenate(rows) * self.scale

    @cached_property
    def information(self) -> Floats:
        """The parameters' Fisher information matrix."""
        return self.jacobian @ self.jacobian.T

    @cached_property
    def covariance(self) -> Floats:
        """The inverse of the information, with a ridge for peaks that coincide or vanish."""
        diagonal = np.diag(self.information)
        units = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        square = np.outer(units, units)
        return np.linalg.inv(self.information / square + 1e-10 * np.eye(len(units))) / square

    def project(self, waves: Floats) -> tuple[Floats, Floats]:
        """Give the change of parameters that best mimics each scaled wave, and the power left."""
        shared = waves @ self.jacobian.T
        mimicry = shared @ self.covariance
        power = np.einsum("ij,ij->i", waves, waves)
        left = (1 - ROUNDING) * power - np.einsum("ij,ij->i", mimicry, shared)
        return mimicry, np.maximum(left, 0)

    @cached_property
    def spreads(self) -> tuple[Floats, Floats, Floats]:
        """The standard deviations of the phases, the overlaps and the terms of the decay."""
        n, spreads = len(self.peaks), np.sqrt(np.abs(np.diag(self.covariance)))
        return spreads[:n], spreads[n : 2 * n], spreads[2 * n :]


def fit_peaks(start: Peaks, data: Data) -> Fit:
    """Climb from `start` to the nearest maximum of the likelihood (Levenberg-Marquardt)."""
    fit, damping = Fit(start, data), 1e-4
    for _ in range(MAX_STEPS):
        gradient = fit.jacobian @ fit.residuals
        diagonal = np.diag(fit.information)
        ridge = np.diag(np.where(diagonal > 0, diagonal, 1.0))
        step = np.linalg.solve(fit.information + damping * ridge, gradient)
        if step @ gradient < SETTLED:
            break
        candidate = Fit(fit.peaks.moved(step), data)
        if candidate.deviance < fit.deviance:
            fit, damping = candidate, damping / 10
        else:
            damping = max(10 * damping, 1e-2)
    return fit


def tail_of(fit: Fit, rows: Rows = slice(None)) -> tuple[float, float]:
    """Estimate the variance in the residuals beyond shot noise, and its standard deviation."""
    shots, model = fit.data.counts.shots[rows], fit.model[rows]
    freedom = max(1 - len(fit.information) / len(fit.model), 0.5)
    shot_noise = (1 - np.minimum(model**2, 1)) / shots
    # The square of a residual scatters more than a Gaussian's where one outcome is rare.
    largest = (1.0 if fit.data.few else fit.shot_variance[rows]) / shots
    rare = 0.0 if fit.data.few else 2 * largest * (model / shots) ** 2
    excess = (fit.data.signal[rows] - model) ** 2 / freedom - shot_noise
    tail = fit.data.tail
    for _ in range(3):
        weights = 1 / ((largest + tail) ** 2 + rare)
        tail = max(float(weights @ excess / weights.sum()), 0.0)
    return tail, float(np.sqrt(2 / weights.sum()))


def with_tail(fit: Fit) -> Fit:
    """Refit with the tail variance that makes the residuals as large as expected."""
    tail, spread = tail_of(fit)
    tail = tail if tail > spread else 0.0  # Less is as likely to be shot noise.
    if tail == fit.data.tail or fit.data.few:
        return fit
    return fit_peaks(fit.peaks, replace(fit.data, tail=tail, variance=fit.shot_variance))
