import gzip

import numpy as np
import pytest

from chem_qpe.errors import InputError
from chem_qpe.text import as_integer, as_number, choose, decode, parse_number, read_bytes


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_end_gives_one_text(encoding, line_end):
    assert decode(f"in Å{line_end}H".encode(encoding), "f") == "in Å\nH"


def test_typographic_spaces_and_minus_signs_become_plain():
    assert decode("H\u00a0\u22121".encode(), "f") == "H -1"


def test_binary_content_is_refused():
    with pytest.raises(InputError, match="not a text file"):
        decode(b"PK\x03\x04\x00\x00", "job.zip")


def test_only_small_regular_files_are_read(tmp_path):
    (tmp_path / "f").write_bytes(b"12345")
    assert read_bytes(tmp_path / "f", 5) == b"12345"
    for name, cause in [("f", "too large"), ("g", "no such file"), (".", "not a regular file")]:
        with pytest.raises(InputError, match=cause):
            read_bytes(tmp_path / name, 4)


@pytest.mark.parametrize("word", ["0.001", "1e-3", "1.D-03", "+.1d-2", "1.*^-3"])
def test_numbers_in_every_spelling(word):
    assert parse_number(word) == 0.001


@pytest.mark.parametrize(
    ("word", "cause"),
    [
        ("0,74", "decimal comma. Write 0.74"),
        ("0.7*2", "expressions are not evaluated"),
        ("1-2", "expressions are not evaluated"),
        ("1_0", "not a number"),
        ("nan", "not a number"),
        ("1e999", "too large"),
    ],
)
def test_what_is_not_a_number_is_named(word, cause):
    with pytest.raises(InputError, match=cause):
        parse_number(word)


def test_python_numbers_keep_their_value():
    assert as_number(np.float64(0.1) + 0.2) == 0.1 + 0.2
    assert as_integer(2**70 + 1) == 2**70 + 1


def test_a_choice_ignores_spelling_and_suggests_the_nearest():
    assert choose("Jordan_Wigner", ["jordan-wigner", "parity"]) == "jordan-wigner"
    with pytest.raises(InputError, match="Did you mean 'parity'"):
        choose("party", ["jordan-wigner", "parity"])


def test_gzip_is_unpacked_up_to_the_limit(tmp_path):
    (path := tmp_path / "f").write_bytes(packed := gzip.compress(b"0" * 1000))
    assert read_bytes(path, 1000) == b"0" * 1000
    with pytest.raises(InputError, match="too large"):
        read_bytes(path, 999)
    for damaged in (packed[:-1], packed[:15], packed[:-8] + bytes(8), packed[:10] + b"\xff" * 20):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged or truncated gzip"):
            read_bytes(path, 1000)
