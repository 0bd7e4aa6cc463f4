"""A run under `compile: whole`, whose circuits have as many gates at every evolution time."""

import math
from collections.abc import Sequence

from chem_qpe.backends.devices.compiler import CompiledWhole
from chem_qpe.backends.devices.gate_errors import characterize
from chem_qpe.circuits.formulas.product_formula import ProductFormula
from chem_qpe.circuits.hadamard_test import HadamardTest
from chem_qpe.qpe.counts import Batch
from chem_qpe.qpe.feasibility import WHOLE_LOSS, judge_whole
from chem_qpe.qpe.reference_run import ReferenceRun
from chem_qpe.qpe.step_size import Steps, choose_free_step, list_taken
from chem_qpe.results import Cost

# Coherent errors add peaks at sums of the energies. Their overlaps stay under this × the angle ×
# the square root of the number of gates: empirical, from the virtual processors.
FALSE_PEAKS = 0.4


class WholeCircuitRun(ReferenceRun):
    """Its Trotter steps cost no gates, and its gate noise lowers the signal without a decay."""

    notes = (
        "compile: whole does not scale. It multiplies the evolution into a matrix, which is as "
        "hard as solving the molecule, so the run tests the device and shows no speed-up.",
    )
    gates_grow = False
    allowed_errors = WHOLE_LOSS

    def find_overload(self) -> str | None:
        if self.hardware is None or not self.target.is_device:
            return None
        return judge_whole(self.test(self.choose_steps().main), self.hardware)

    def choose_steps(self, longest: float = math.inf, earlier: Sequence[Batch] = ()) -> Steps:
        """Take a step too short to bias the energies, if double precision allows one."""
        free = None
        if self.settings.trotter.step == "auto":
            bound, taken = self.test(1.0).formula.bound_bias, list_taken(earlier)
            free = choose_free_step(bound, self.settings.accuracy, taken)
        return free or super().choose_steps(longest, earlier)

    def bound_coherent_shift(self, step: float, cost: Cost) -> float:
        """Bound it by the coherent error of the longest circuit."""
        if self.noise is None or not cost.longest_time:
            return 0.0
        gates = self.test(step).program(cost.longest_time, 0).closing[:-1]
        return 2 * characterize(self.noise, gates).angle / cost.longest_time

    def bound_false_peaks(self, cost: Cost) -> float:
        angle = self.hardware.gate_error.angle if self.hardware else 0.0
        return FALSE_PEAKS * angle * math.sqrt(cost.largest_two_qubit_gates)

    def _build_test(self, formula: ProductFormula) -> HadamardTest:
        self._check_capacity()
        assert self.hardware is not None
        return CompiledWhole(formula, self.reference, self.hardware)
