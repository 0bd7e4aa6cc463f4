"""The counts of one circuit, as Qiskit, Braket and IonQ print them. The text is never evaluated."""

import json
import re
from pathlib import PurePath
from typing import Any

from chem_qpe.errors import InputError
from chem_qpe.text import quote

# The keys under which a whole result holds its table, with exact counts first.
_TABLES = (
    "counts", "measurementCounts", "measurement_counts", "histogram", "probabilities",
    "measurementProbabilities", "measurement_probabilities",
)  # fmt: skip
# Probabilities that were printed with three decimals add up to 1 this nearly.
_ROUNDED = 2e-3
_FORM = 'Save the counts as {"0": n0, "1": n1}.'


def read_outcomes(text: str, name: str, shots: int, qubits: int) -> int:
    """Give how often the control, which is qubit 0, read 0 in the circuit of this name."""
    table = {key: _read_number(x) for key, x in _find_table(_parse(text), name, shots).items()}
    values = list(table.values())
    # A lone 1 is a certain outcome, unless one shot was asked for, when it is both.
    shares = abs(sum(values) - 1) < _ROUNDED
    zeros = sum(x for key, x in table.items() if not _read_bit(key, qubits if shares else 1))
    if shares:
        return round(shots * zeros / sum(values))
    if any(x != int(x) for x in values):
        raise InputError(f"its numbers are neither whole counts nor probabilities. {_FORM}")
    _check_shots(sum(values), shots)
    return int(zeros)


def _check_shots(held: float, shots: int) -> None:
    if held != shots:
        raise InputError(f"it holds {int(held):,} shots, and {shots:,} were asked for.")


def _read_number(value: object) -> float:
    """Take a count or a probability, also one in quotes, as IonQ's newer API writes them."""
    if isinstance(value, str) and re.fullmatch(r"\s*[0-9]{1,18}(\.[0-9]*)?\s*", value):
        return float(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < 1e18:
        raise InputError(f"a count is not a number from 0 up. {_FORM}")
    return value


def _parse(text: str) -> Any:
    """Read JSON, or Python's way of printing a dict or a Counter."""

    def refuse_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(dict(pairs)) < len(pairs):
            raise InputError(f"a key comes twice in it. {_FORM}")
        return dict(pairs)

    printed = re.sub(r"^\w+\((.*)\)$", r"\1", text.strip(), flags=re.DOTALL).replace("'", '"')
    printed = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", printed)
    for candidate in (text, re.sub(r"([{,]\s*)(\d+)\s*:", r'\1"\2":', printed)):
        try:
            return json.loads(candidate, object_pairs_hook=refuse_repeats)
        except (json.JSONDecodeError, RecursionError):
            continue
        except InputError:
            raise
        except ValueError:  # A number of thousands of digits.
            break
    raise InputError(f"it is not JSON. {_FORM}")


def _find_table(content: Any, name: str, shots: int) -> dict[str, Any]:
    if isinstance(content, list) and len(content) == 1:
        return _find_table(content[0], name, shots)
    if not isinstance(content, dict) or not content:
        raise InputError(f"it holds no table of outcomes. {_FORM}")
    if isinstance(named := content.get("circuit"), str) and PurePath(named).stem != name:
        raise InputError(f"it says that its counts are of another circuit, {quote(named)}.")
    if content.get("shots") is not None:
        _check_shots(_read_number(content["shots"]), shots)
    inner = next((content[key] for key in (*_TABLES, "data") if content.get(key)), None)
    if inner is not None:
        return _find_table(inner, name, shots)
    bits = content.get("measurements")
    if isinstance(bits, list) and bits and all(shot in ([0], [1]) for shot in bits):
        return {str(bit): bits.count([bit]) for bit in (0, 1)}
    return {key: value for key, value in content.items() if key not in ("circuit", "shots")}


def _read_bit(key: str, qubits: int) -> int:
    """Give the control's bit. IonQ numbers the states of all qubits, with qubit 0 lowest."""
    word = key.strip().removeprefix("0x").removeprefix("0b")
    if not re.fullmatch(r"0|[1-9][0-9]{0,18}", word) or int(word) >= 2**qubits:
        raise InputError(
            f"it has the outcome {quote(key)}, and the circuit measures one bit. The counts may be "
            f"of another circuit. {_FORM}"
        )
    return int(word) % 2
