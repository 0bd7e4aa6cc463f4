import json
import math
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.signals import Signal
from benchmarks.table_fits import measure
from chem_qpe import InputError
from chem_qpe.cli.main import main
from chem_qpe.inputs.count_table import read_counts

ROWS = [(0.5, 0.0, 1200, 70), (-1.25, math.pi / 2, 100, 100)]
RIGHT = repr(math.pi / 2)
RECORDS = [dict(zip(("T", "Angle", "shots", "zeros"), row, strict=True)) for row in ROWS]


def read(tmp_path, text, most=10, encoding="utf-8"):
    (path := tmp_path / "counts.csv").write_text(text, encoding=encoding, newline="")
    return read_counts(path, most)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        f"k,angle,shots,zeros\n0.5,0,1200,70\n-1.25,{RIGHT},100,100",
        f'Run 3, "qubit 2\r\n\r\nZEROS,Note,Shots,Time (µs),Angle [rad],\r\n'
        f'70,"a, b","1,200",.5,0,\r\n,,,,,\r\n1e2,,100.0,−1.25,{RIGHT},\r\n',
        "sep=;\nt;angle (deg);ones;shots\n0,5;0;1130;1.200\n\n-1,25;90,0;0;100\n",
        f"k\tangle\tzeros\tones\n0,5\t0\t70\t1130\nk\tangle\tzeros\tones\n-1.25\t{RIGHT}\t100\t0\n",
        f"# k angle shots zeros\n0.5  0 1200 70\n# a remark\n-1.25 {RIGHT} 100 100\n",
        json.dumps(RECORDS),
        json.dumps({"title": "x", "window": [0, 1], "counts": RECORDS}),
        "\n".join(map(json.dumps, RECORDS)),
        json.dumps({key: [record[key] for record in RECORDS] for key in RECORDS[0]}),
        json.dumps([list(RECORDS[0]), *ROWS]),
    ],
)
def test_a_table_as_people_save_it_gives_the_same_rows(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding=encoding) == ROWS


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("1,0,10,11", "line 3: 10 shots cannot give 11 zeros"),
        ("1,5,0,10,3", "line 3: .* decimal commas"),
        ("1,pi/2,10,3", "line 3: angle: .* not evaluated"),
        ("#DIV/0!,0,10,3", "line 3: k: "),
        ("1,0,10", "line 3: zeros is missing"),
        ("1,0,10,0.3", "line 3: zeros: '0.3' is not a count"),
        ("1,0,1.000,1", "could be 1 or 1000"),
        ("", "no rows"),
        ("1,0,1,1\n" * 11, "over 10 rows"),
    ],
)
def test_a_faulty_row_is_named(tmp_path, rows, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, f"k,angle,shots,zeros\n\n{rows}")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,0,10,3", "no header"),
        ("k,angle,zeros\n1,0,3", "line 1: a column is missing"),
        ("k,time,angle,shots,zeros\n1,1,0,3,3", "are one column"),
        ("k,angle/pi,shots,zeros\n1,0,3,3", "radians or in degrees"),
        ('[{"k": 1, "angle": 0, "shots": 3, "zeros": 1}, {"k": 2}]', "row 2: angle is missing"),
        ('{"k": [1], ', "not valid JSON"),
        ("[]", "holds no table"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)


def test_the_command_fits_and_draws_without_pyscf_or_cirq(tmp_path, capsys):
    counts = measure(
        Signal(np.array([-0.7]), np.ones(1)), np.arange(1.0, 30), 100, np.random.default_rng(0)
    )
    np.savetxt(
        table := tmp_path / "t.txt", np.transpose(counts.columns), header="k angle shots zeros"
    )
    command = [
        "fit",
        str(table),
        "--window",
        "-3",
        "3",
        "--json",
        "--plot",
        str(tmp_path / "t.svg"),
    ]
    program = f"import sys; from chem_qpe.cli.main import main; assert not main({command!r}); "
    program += "assert not {'pyscf', 'cirq', 'openfermion'} & set(sys.modules)"
    found = json.loads(
        subprocess.run([sys.executable, "-c", program], check=True, capture_output=True).stdout
    )
    assert abs(found["phases"][0] + 0.7) < 2 * found["errors"][0]
    assert "Residuals" in (tmp_path / "t.svg").read_text()
    assert main(["fit", str(table), "--window", "-9", "3"]) == 1
    assert "0?" in capsys.readouterr().out
