"""`backend: files`: circuits go out as OpenQASM files, and their counts come back as JSON."""

import hashlib
import json
import re
from collections.abc import Sequence
from pathlib import Path

import cirq
import numpy as np

from chem_qpe.backends.base import CountedResult, Seed
from chem_qpe.circuits.export import to_qasm
from chem_qpe.errors import CountsPending, InputError, SamplerError
from chem_qpe.storage.folder import disk_errors, replace_file
from chem_qpe.storage.outcome_files import read_outcomes
from chem_qpe.text import decode, read_bytes

PENDING_NAME, ANSWERED_NAME, REQUESTS_NAME = "pending", "answered", "requests.json"
# In bytes: room for a list of every shot, which Braket's results have.
MAX_COUNTS_BYTES = 2**26
# A round has at most this many files, which is far more than any queue takes.
MAX_FILES = 20_000


class FileExchange(cirq.Sampler):
    """Writes the circuits of a call, and answers it once the counts of all are there."""

    def __init__(self, folder: Path) -> None:
        self._pending, self._answered = folder / PENDING_NAME, folder / ANSWERED_NAME
        self._call = ""
        self._missing: list[dict[str, str | int]] = []
        self._waiting: list[str] = []
        self._used: list[str] = []

    def reseed(self, seed: Seed) -> None:
        """Take the seed as the name of the next call, which no other call of the record has."""
        self._call = f"{np.random.default_rng(seed).integers(16**6):06x}"

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        """Run a Hadamard test, which has no symbols."""
        return self.run_batch([program], repetitions=repetitions)[0]

    def run_batch(
        self,
        programs: Sequence[cirq.AbstractCircuit],
        params_list: Sequence[cirq.Sweepable] | None = None,
        repetitions: int | Sequence[int] = 1,
    ) -> list[list[CountedResult]]:
        """Give the counts of every circuit, or raise `CountsPending`."""
        if len(programs) > MAX_FILES:
            raise SamplerError(
                f"one round needs {len(programs):,} files. Raise shots.max or min_overlap."
            )
        _, shots = self._normalize_batch_args(programs, None, repetitions)
        names, replies = [], []
        for index, (program, count) in enumerate(zip(programs, shots, strict=True)):
            text = to_qasm(program)
            names.append(name := f"{self._call}_{index:03}_{_digest(text, count)}")
            if (path := self._pending / f"{name}.json").exists():
                zeros = self._read(path, count, len(program.all_qubits()))
                replies.append([CountedResult(cirq.ParamResolver(), zeros, count, seed=0)])
            else:
                with disk_errors(self._pending):
                    self._pending.mkdir(exist_ok=True)
                replace_file(path.with_suffix(".qasm"), text)
                self._missing.append(
                    {"circuit": f"{name}.qasm", "shots": count, "counts": path.name}
                )
        if missing := len(programs) - len(replies):
            self._waiting += names
            raise CountsPending(
                f"{missing} of this round's {len(programs)} circuits have none yet. Run each one "
                f"that {self._pending / REQUESTS_NAME} lists, save its counts as "
                '{"0": n0, "1": n1} under the name given there, and repeat this command.'
            )
        self._used += names
        return replies

    def finish(self) -> list[str]:
        """List what is still wanted, and put the recorded files aside. Give notes on any others."""
        with disk_errors(self._pending):
            if self._missing:
                replace_file(
                    self._pending / REQUESTS_NAME, json.dumps(self._missing, indent=1) + "\n"
                )
            else:
                (self._pending / REQUESTS_NAME).unlink(missing_ok=True)
            for path in sorted(self._pending.glob("*")):
                if path.stem in self._used:
                    self._answered.mkdir(exist_ok=True)
                    path.replace(self._answered / path.name)
            known = {*self._waiting, Path(REQUESTS_NAME).stem}
            others = sorted(p.name for p in self._pending.glob("*.json") if p.stem not in known)
        note = (
            f"{', '.join(others)} in {self._pending} is for no circuit that this job now asks for, "
            "and is left as it is. Check its name, and that the job is unchanged."
        )
        return [note] if others else []

    def _read(self, path: Path, shots: int, qubits: int) -> int:
        try:
            text = decode(read_bytes(path, MAX_COUNTS_BYTES), "it")
            return read_outcomes(text, path.stem, shots, qubits)
        except InputError as error:
            raise SamplerError(
                f"{path}: {error} Mend or remove this file, and repeat the command. No other file "
                "has been touched."
            ) from None


def _digest(qasm: str, shots: int) -> str:
    """Name a circuit in a way that the last digits of its angles do not change."""
    rounded = re.sub(r"-?\d\.\d+e[-+]\d+", lambda number: f"{round(float(number[0]), 4) + 0}", qasm)
    return hashlib.sha256(f"{shots} {rounded}".encode()).hexdigest()[:6]
