"""Pictures as files. Matplotlib loads only when one is drawn."""

from collections.abc import Callable, Container
from functools import partial
from pathlib import Path
from typing import Any

from chem_qpe.errors import InputError
from chem_qpe.storage.result_files import Answer

SUFFIXES = (".png", ".pdf", ".svg")

_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.0,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
    # Names come from the user, and a $ in one must stay a $.
    "text.parse_math": False,
    "text.usetex": False,
}


def check_picture(path: Path, made_later: Path | None = None) -> None:
    """Refuse a path that could not be written, before a run is spent on it."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: end the picture's name in {', '.join(SUFFIXES)}.")
    if not path.parent.is_dir() and path.parent != made_later:
        raise InputError(f"{path}: the folder {path.parent} does not exist.")


def save_picture(answer: Answer, path: Path) -> None:
    """Draw one molecule's result or a scan's curves, and write the file."""
    from chem_qpe.cli.plots import draw_molecule, draw_scan
    from chem_qpe.cli.spectrum_plot import draw_spectrum

    if isinstance(answer, list):
        save_figure(partial(draw_scan, answer), path)
    elif any(state.oscillator_strength is not None for state in answer.states[1:]):
        save_figure(partial(draw_spectrum, answer), path)
    else:
        save_figure(partial(draw_molecule, answer), path)


def save_figure(draw: Callable[[], Any], path: Path) -> None:
    """Draw a figure in the project's style, and write the file."""
    import matplotlib
    from matplotlib.font_manager import FontProperties, findfont, get_font
    from matplotlib.text import Text

    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure, letters = draw(), get_font(findfont(FontProperties())).get_charmap()
        for text in figure.findobj(Text):
            text.set_text("".join(_spell(letter, letters) for letter in text.get_text()))
        try:
            figure.savefig(path)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}.") from error


def _spell(letter: str, drawable: Container[int]) -> str:
    """Keep a letter that the font can draw. A control character would break an SVG file."""
    if letter == "\n" or (letter.isprintable() and ord(letter) in drawable):
        return letter
    return "\N{REPLACEMENT CHARACTER}" if letter.isprintable() else " "
