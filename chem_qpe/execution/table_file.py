"""From a file of counts to their fit."""

from pathlib import Path

from chem_qpe.estimation.phases import MAX_ROWS, fit_phases
from chem_qpe.estimation.types import PhaseEstimate
from chem_qpe.inputs.count_table import read_counts


def fit_file(path: Path, window: tuple[float, float], min_overlap: float) -> PhaseEstimate:
    """Read a table of counts, and fit it."""
    k, angle, shots, zeros = zip(*read_counts(path, MAX_ROWS), strict=True)
    return fit_phases(k, angle, shots, zeros, window=window, min_overlap=min_overlap)
