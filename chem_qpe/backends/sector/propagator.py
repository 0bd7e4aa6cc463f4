"""What the sampler needs of any formula's simulation, and the threads that large ones share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numba

from chem_qpe.chemistry.start_states.ci_vectors import list_real_parts
from chem_qpe.circuits.formulas.product_formula import ProductFormula
from chem_qpe.circuits.gates import Amplitudes

# Below this, a stage is over before threads have paid for their start.
MIN_THREADED_DETERMINANTS = 100_000
# Enough for the whole cycle's table to outlast that of one shorter cycle, at orders 1 and 2.
TABLES_KEPT = 3


class Propagator(ABC):
    """Applies cycles of a product formula to states of the reference's sector.

    Attributes:
        start: The reference, as such a state.
    """

    formula: ProductFormula
    start: Amplitudes

    @abstractmethod
    def advance(self, states: Amplitudes, time: float, repeats: int = 1) -> Amplitudes:
        """Return S(time)^repeats applied to a state, or to each row of a matrix."""

    def list_starts(self) -> list[Amplitudes]:
        """Give the parts of the reference whose signals add up to its own.

        A symmetric formula's matrix is symmetric, so the real and imaginary parts do not interfere.
        """
        if not self.formula.symmetric:
            return [self.start]
        return [part.astype(complex) for part in list_real_parts(self.start)]

    def overlap(self, state: Amplitudes, start: Amplitudes) -> complex:
        """Give the overlap of the control's two branches, from the one that ran forwards."""
        # H and the start are real, so the branch that runs backwards is the conjugate state.
        return complex(state @ (state if self.formula.symmetric else start.conj()))

    @property
    def threads(self) -> int:
        """The threads that a stage is shared among."""
        return numba.get_num_threads() if len(self.start) >= MIN_THREADED_DETERMINANTS else 1

    def run_stages(self, stages: Iterable[Sequence[Callable[[], None]]]) -> None:
        """Run the stages in turn, and the parts of each at once."""
        # Python's threads sleep while they wait. Those of numba.prange spin, which makes them
        # several times slower than one thread as soon as the machine has other work.
        with ThreadPoolExecutor(self.threads - 1) as pool:
            for own, *others in stages:
                futures = [pool.submit(part) for part in others]
                own()
                for future in futures:
                    future.result()
