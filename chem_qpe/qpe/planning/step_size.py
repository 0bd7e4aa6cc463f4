"""Choose the Trotter step and the coarse step of the extrapolation, and share the accuracy out.

Only the couplings of the expected states are used, which take polynomial time. They give the
expected bias, and the places of resonances. `trotter_extrapolation` measures the bias itself.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from chem_qpe.circuits.formulas.product_formula import BiasModel
from chem_qpe.qpe.planning.couplings import CouplingSpectrum

# The range of the coarse step's bias, in units of the main step's. Nearer steps magnify the errors.
RATIOS = (4, 32)  # Empirical: benchmarks.answer_cost
# The share of the accuracy that errors of the extrapolation may take, which no shot lowers.
SYSTEMATIC_SHARE = 0.35  # Empirical: benchmarks.answer_cost
# The shares leave room for a bias of this many times the expected one.
ROOM = 1.5  # Empirical: benchmarks.answer_cost
# In hartree: how far a true excitation energy may lie from a difference of diagonal elements, and
# the distance from a resonance that it is 95% sure to keep.
GAP_UNCERTAINTY = 1.0  # Empirical: benchmarks.answer_cost
DETUNING = 0.05  # Empirical: benchmarks.answer_cost
# The largest step × energy for which a power law is assumed: over the window always, and
# over all excitations if the formula's resonances are not modelled.
MAX_TURN = 3.0  # Empirical: benchmarks.answer_cost
# A step that costs no gates leaves a bias of at most this share of the accuracy.
FREE_SHARE = 0.01  # It does not show in an error bar.
# The steps on offer are the powers of this number, so that rounding cannot move the choice.
_RUNG = 1.06  # Costs at most 6% in gates.
# The leading term of the bias is read off at this step × energy.
_SHORT_TURN = 0.01
# The steps on offer where they cost no gates. Double precision ends below the last.
_HALVINGS = tuple(0.5**count for count in range(1, 30))


@dataclass(frozen=True)
class Steps:
    """The Trotter steps of a run, and its error budget in hartree.

    Attributes:
        main: The step of the run that gives the energies.
        accuracy: The sampling error that the main run may have.
        coarse: A longer step, or None if the user fixed the step or its bias is bounded.
        coarse_accuracy: The sampling error that the run at the longer step may have.
        weight: The main step's bias, as a share of the distance between the two runs' energies.
        departure: The error to allow for where the bias leaves its power law, or that bound,
            and for a factorisation.
        leftover: The share of the subtracted bias to allow for.
        expected: The largest bias that is predicted for the main step.
    """

    main: float
    accuracy: float
    coarse: float | None = None
    coarse_accuracy: float = np.inf
    weight: float = 0.0
    departure: float = 0.0
    leftover: float = 0.0
    expected: float = np.inf

    @property
    def cost(self) -> float:
        """A number that the gates of both runs are proportional to."""
        return 1 / (self.main * self.accuracy) + 1 / ((self.coarse or 1) * self.coarse_accuracy)


class StepRule:
    """The cheapest steps whose bias can be extrapolated away, in a window of this `width`.

    Attributes:
        fit_error: What a factorisation adds to the error of every step.
    """

    def __init__(
        self,
        couplings: CouplingSpectrum,
        bias: BiasModel,
        *,
        accuracy: float,
        width: float,
        fit_error: float = 0.0,
    ) -> None:
        self._bias, self._power, self.accuracy = bias, bias.power, accuracy
        self.fit_error, (gaps, strengths, spread) = fit_error, couplings
        widened = np.maximum(gaps[:, None] + spread, DETUNING)
        short = _SHORT_TURN / np.sqrt(widened.max(initial=1))
        leading = bias.response(short, widened, strengths).sum(axis=(1, 2)) / short**bias.power
        self._expected = float(np.abs(leading).max())
        # A near-exact reference has a narrow window, yet each term of H moves it as much.
        width = max(width, 2 * spread)
        self._energy_scale = max(width, GAP_UNCERTAINTY)
        if not bias.resonant:
            felt = strengths[..., 0].max(axis=0) > (SYSTEMATIC_SHARE * accuracy / 10) ** 2
            self._energy_scale = gaps[felt].max(initial=self._energy_scale)
        shift = GAP_UNCERTAINTY + width / 2
        shifts = np.linspace(-shift, shift, min(round(2 * shift / DETUNING), 400))
        doubtful = np.maximum(gaps[:, None] + shifts, DETUNING) + 0.5j * DETUNING
        self._response = cache(lambda step: bias.response(step, doubtful, strengths))

    @cached_property
    def fresh(self) -> Steps:
        """The cheapest steps of all."""
        return self.choose(np.inf)

    def allow_for_bias(self, step: float) -> float:
        """Give the most that a fixed step is likely to move an energy."""
        bias = max(self._expected * step**self._power, self._add_up(self._response(step)))
        return float(bias + self.fit_error)

    def _add_up(self, biases: np.ndarray) -> float:
        """Give the most that the worst state's biases [state, gap, shift] are likely to add to."""
        if (deviations := self._bias.deviations) is None:
            return float(np.abs(biases).max(axis=2).sum(axis=1).max())
        mean, variance = biases.mean(axis=2).sum(axis=1), biases.var(axis=2).sum(axis=1)
        return float((np.abs(mean) + deviations * np.sqrt(variance)).max())

    def choose(self, longest: float) -> Steps:
        """Shorten the main step from `longest`, until it alone costs more than the best pair."""
        main = min(longest, MAX_TURN / self._energy_scale)
        rung, best = np.floor(np.log(main) / np.log(_RUNG)), None
        while best is None or 1 / (main * self.accuracy) < best.cost:
            main, rung = float(_RUNG**rung), rung - 1
            found = self.choose_coarse(main)
            if found and (best is None or found.cost < best.cost):
                best = found
        return best

    def _rungs(self, main: float) -> list[float]:
        low, high = np.log(main * np.power(RATIOS, 1 / self._power)) / np.log(_RUNG)
        return [float(_RUNG**rung) for rung in np.arange(np.ceil(low), high)]

    def choose_coarse(self, main: float, slack: float = 1) -> Steps | None:
        """Give the cheapest pair with this main step, if any is within `slack` × the limits."""
        pairs = filter(None, (self.pair(main, coarse, slack) for coarse in self._rungs(main)))
        return min(pairs, key=lambda steps: steps.cost, default=None)

    def pair(self, main: float, coarse: float, slack: float) -> Steps | None:
        """Give the budget of two steps, unless they are too long or too far apart."""
        ratio, allowed = (coarse / main) ** self._power, slack * SYSTEMATIC_SHARE * self.accuracy
        expected = self._expected * main**self._power
        left = self._bias.leftover * expected
        if not RATIOS[0] <= ratio <= RATIOS[1] or coarse * self._energy_scale > slack * MAX_TURN:
            return None
        if left > allowed:
            return None
        weight, departure = 1 / (ratio - 1), 0.0
        if self._bias.resonant:
            missed = (1 + weight) * self._response(main) - weight * self._response(coarse)
            departure = self._add_up(missed)
        if np.hypot(left, departure) > allowed:
            return None
        departure = float(np.hypot(departure, self.fit_error))
        # The errors add in quadrature and each costs its inverse, which gives cube roots.
        room = np.sqrt(max(self.accuracy**2 - (ROOM * left) ** 2 - departure**2, allowed**2))
        shares = np.cbrt([(1 + weight) / main, weight / coarse])
        first, second = (room * shares / np.linalg.norm(shares) / [1 + weight, weight]).tolist()
        return Steps(main, first, coarse, second, weight, departure, self._bias.leftover, expected)


def choose_free_step(
    bound_bias: Callable[[float], float],
    accuracy: float,
    offers: Iterable[float] = _HALVINGS,
    share: float = FREE_SHARE,
) -> Steps | None:
    """Take the first step so short that its bias needs no extrapolation, if there is one."""
    for step in offers:
        if (bias := bound_bias(step)) <= share * accuracy:
            return Steps(step, accuracy - max(bias, FREE_SHARE * accuracy), departure=bias)
    return None
