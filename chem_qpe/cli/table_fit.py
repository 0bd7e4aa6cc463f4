"""The report and the picture of the command `fit`."""

import json
import math
from typing import TYPE_CHECKING

import numpy as np

from chem_qpe.cli.report import align_columns, format_facts, printable
from chem_qpe.storage.result_files import FORMAT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from chem_qpe.execution.table_file import PhaseEstimate

# A picture shows at most so many rows, and the fitted curve at so many times.
_DRAWN_ROWS, _DRAWN_TIMES = 2000, 4000


def format_fit(name: str, found: "PhaseEstimate") -> str:
    """Lay out the peaks, and how far they can be trusted."""
    digits = max(2 - math.floor(math.log10(found.errors.min(initial=1))), 3)
    mark, counts = "" if found.converged else "?", found.counts
    rows = [
        [f"{i}{mark}", f"{phase:.{digits}f} ± {error:.{digits}f}", f"{overlap:.3f} ± {spread:.3f}"]
        for i, (phase, error, overlap, spread) in enumerate(_list_peaks(found))
    ]
    facts = [("Converged", "yes" if found.converged else f"NO. {found.reason}")]
    if rows:
        visibility = f"{found.visibility:.3f}; the overlaps are not divided by it"
        facts += [
            ("Error bars", "95%"),
            ("Resolution", f"{found.resolution:.3g}; closer peaks may merge"),
            ("Visibility", visibility if (counts.k == 0).any() else "taken to be 1"),
        ]
    facts += [("Decay time", f"{found.decay_time:.3g}, fitted")] if found.decay_time else []
    table = [*align_columns([["peak", "phase ± error", "overlap"], *rows]), ""] if rows else []
    title = f"{printable(name)}: {len(counts.k):,} rows, {counts.shots.sum(dtype=float):,.0f} shots"
    return "\n".join([title, "", *table, *format_facts(facts)])


def fit_to_json(found: "PhaseEstimate") -> str:
    """Give the same as one JSON object, with the names of `PhaseEstimate`."""
    arrays = {
        name: getattr(found, name).tolist()
        for name in ("phases", "errors", "overlaps", "overlap_errors")
    }
    others = {
        name: getattr(found, name)
        for name in ("converged", "reason", "warnings", "decay_time", "visibility")
    }
    resolution = found.resolution if math.isfinite(found.resolution) else None
    return json.dumps({"format": FORMAT, **arrays, **others, "resolution": resolution}, indent=1)


def draw_fit(found: "PhaseEstimate", window: tuple[float, float]) -> "Figure":
    """Draw the measured and the fitted signal, the residuals, and the peaks."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 6.5), layout="constrained")
    top, middle, bottom = figure.subplots(3, height_ratios=[2, 1, 1.3])
    counts = found.counts.only(
        np.arange(0, len(found.counts.k), 1 + len(found.counts.k) // _DRAWN_ROWS)
    )
    fitted = found.model.expect(counts.k, counts.angle) if found.model else 0 * counts.k
    if len(angles := np.unique(counts.angle)) <= 4 and found.model:
        times = np.linspace(counts.k.min(), counts.k.max(), _DRAWN_TIMES)
        for index, angle in enumerate(angles):
            rows, colour = counts.angle == angle, f"C{index}"
            top.plot(times, found.model.expect(times, angle), color=colour, linewidth=0.6)
            top.plot(
                counts.k[rows], counts.signal[rows], ".", color=colour, label=f"angle {angle:.3g}"
            )
    else:  # Each row has a curve of its own, so only its point on that is drawn.
        top.plot(counts.k, counts.signal, ".", label="measured")
        top.plot(counts.k, fitted, "x", markersize=3, label="fitted")
    top.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0)
    top.set(title="(a) Measured and fitted signal", xlabel="time k", ylabel="2 × zeros / shots − 1")
    spreads = np.sqrt(np.maximum(1 - fitted**2, 1 / counts.shots) / counts.shots)
    middle.axhspan(-2, 2, color="0.9")
    middle.plot(counts.k, (counts.signal - fitted) / spreads, ".", color="0.2")
    middle.set(title="(b) Residuals", xlabel="time k", ylabel="standard deviations")
    bottom.vlines(found.phases, 0, found.overlaps)
    bottom.errorbar(found.phases, found.overlaps, found.overlap_errors, found.errors, "o")
    title = "(c) Peaks" + ", which have NOT converged" * (not found.converged)
    bottom.set(title=title, xlabel="phase", ylabel="overlap", xlim=window, ylim=(0, 1.05))
    return figure


def _list_peaks(found: "PhaseEstimate") -> list[list[float]]:
    return np.transpose([found.phases, found.errors, found.overlaps, found.overlap_errors]).tolist()
