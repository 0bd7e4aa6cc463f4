"""Other programs' files are named wherever they are given, and our own are not taken for them."""

import gzip
import re
from pathlib import Path

import numpy as np
import pytest
from pyscf import mcscf, scf
from pyscf.tools import molden

from chem_qpe.errors import InputError
from chem_qpe.jobs.job import load_job
from tests.chemistry.support import H2, mole

ATOMS = "H 0 0 0\nH 0 0 0.74\n"
GAUSSIAN, ORCA = "whole Gaussian input.*molecule block", "whole ORCA input.*molecule block"
TEXTS = [
    (f"%mem=1GB\n#p HF/STO-3G\n\nhydrogen\n\n0 1\n{ATOMS}\n", GAUSSIAN),
    (f"! note\n%NProcShared=2\n# hf\n\n\n0 1\n{ATOMS}", GAUSSIAN),
    (f"# opt b3lyp\n 6-31g\n\nTitle: H2\nagain\n\n0,1\n{ATOMS}\n", GAUSSIAN),
    ("#T RHF/6-31G(d)\n\nH2\n\n0 1\nH\nH 1 r\n\nr 0.74\n", GAUSSIAN),
    (f"! HF STO-3G\n* xyz 0 1\n{ATOMS}*\n", ORCA),
    (f"# note\n%pal nprocs 2 end\n!RHF\n\n*xyz 0 1\n{ATOMS}*\n", ORCA),
    (f"* xyz 0 1\n{ATOMS}*\n! HF\n", ORCA),
    ("! HF\n* xyzfile 0 1 h2.xyz\n", ORCA),
    (f"2\nSP RHF STO-3G\n{'Number of atoms':43}I{2:17}\n", "Gaussian formatted checkpoint"),
    ("[Molden Format]\n[Atoms] (AU)\nH 1 1 0 0 0\n", "Molden file.*pyscf.tools.molden"),
]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_named(name, content, message):
    for path, written in ((Path(name), content), (Path(f"{name}.gz"), gzip.compress(content))):
        path.write_bytes(written)
        jobs = [{"geometry": path, "basis": "sto-3g"}, {"geometry": H2, "basis": path}]
        for job in (path, *jobs, {"fcidump": path}, {"molecular_data": path}):
            with pytest.raises(InputError, match=f"^{re.escape(str(path))} is .*{message}"):
                load_job(job)


@pytest.mark.parametrize(("text", "message"), TEXTS)
def test_text_is_named_under_any_suffix_and_encoding_or_pasted(text, message):
    for name in ("f", "f.xyz", "f.gzmat", "f.mol", "f.yaml", "f.fcidump", "f.h5", "f.chk"):
        assert_named(name, text.encode(), message)
    assert_named("f.txt", text.replace("\n", "\r\n").encode("utf-16"), message)
    Path("job.yaml").write_text("basis: sto-3g\ngeometry: |\n  " + text.replace("\n", "\n  "))
    with pytest.raises(InputError, match=rf"^job.yaml, line 2: geometry: this text is .*{message}"):
        load_job("job.yaml")


def test_pyscfs_own_files_are_named():
    solver = scf.RHF(mole(H2)).set(chkfile="scf").run()
    mcscf.CASSCF(solver, 2, 2).set(chkfile="cas").run()
    molden.from_scf(solver, "molden")
    assert_named(
        "f.data", Path("molden").read_bytes() + (b" " * 1023 + b"\n") * 2**11, "a Molden file"
    )
    for source, name in (("scf", "f.chk"), ("scf", "f.h5"), ("cas", "f")):
        assert_named(name, Path(source).read_bytes(), "a PySCF checkpoint.*estimate_energies")
    with pytest.raises(InputError, match="a PySCF checkpoint"):
        load_job("scf", ["basis=sto-3g"])


def test_binary_files_are_named_by_their_suffix():
    content = np.arange(1, 999).tobytes()
    assert_named("f.chk", content, "a Gaussian binary checkpoint.*formchk")
    assert_named("F.GBW", content, "an ORCA orbital file.*orca_2mkl")
    assert_named("f.bin", content, "If it is a Gaussian checkpoint .* or an ORCA")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("f.zmat", f"#p HF/STO-3G\n\n0 1\n{ATOMS}"),
        ("f.zmat", f"#p HF/STO-3G\n\n# title\n\n0 1\n{ATOMS}"),
        ("f.zmat", f"# from Psi4\n\nunits bohr\n\n0 1\n{ATOMS}"),
        ("f.zmat", "# dimer\n\n0 2\nH 0 0 0\n--\n\n0 2\nH 0 0 0.74\n"),
        ("f.zmat", f"# ! HF\n* xyz 0 1\n{ATOMS}*\n"),
        ("f.xyz", f"2\n! HF STO-3G\n{ATOMS}"),
        ("f.xyz", f"2\n%chk=h2.chk\n{ATOMS}"),
        ("f.chk", "#p HF/STO-3G\n\ngeometry: |\n\n  0 1\n  H 0 0 0\n  H 0 0 0.74\n"),
    ],
)
def test_lookalikes_are_read_and_their_own_faults_are_named(name, text):
    Path(name).write_text(text)
    assert len(load_job(name, ["basis=sto-3g"]).system.atoms) == 2
    Path(name).write_text(text.replace("0.74", "0.7x"))
    with pytest.raises(InputError, match="is not a number"):
        load_job(name, ["basis=sto-3g"])


def test_a_sign_in_a_readable_file_is_ignored():
    Path("f.xyz").write_text(f"2\n[Molden Format]\n{ATOMS}")
    assert len(load_job("f.xyz", ["basis=sto-3g"]).system.atoms) == 2
