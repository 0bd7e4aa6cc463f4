from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

import chem_qpe
from chem_qpe.cli.main import main
from chem_qpe.cli.pictures import save_picture
from chem_qpe.cli.plots import draw_molecule, draw_scan
from tests.examples import H2, H2_SCAN, STRETCHED, CoinFlips


@pytest.fixture(scope="module")
def result():
    return chem_qpe.run(STRETCHED)


def test_the_drawn_fit_passes_through_the_measured_signal(result):
    signal = draw_molecule(result).axes[2]
    curves = [line for line in signal.lines if line.get_marker() == "None"]
    for points, curve in zip(signal.containers, curves, strict=True):
        times, measured = points.lines[0].get_data()
        residuals = measured - np.interp(times, *curve.get_data())
        assert np.std(residuals) < 1.5 * result.signal[0].spread < np.std(measured)


def test_a_scans_curves_follow_states_that_come_and_go():
    points = chem_qpe.run_scan(H2_SCAN | {"scan": {"r": [3.0, 0, 0.7, 2.5]}})
    curves = draw_scan(points).axes[0].containers
    drawn = [curve.lines[0].get_xdata().tolist() for curve in curves]
    assert [x for x in drawn if x] == [[0.7, 2.5, 3.0], [2.5, 3.0]]


def test_a_name_stays_text(result, tmp_path):
    save_picture(replace(result, name=r"$\notacommand$"), tmp_path / "a.svg")
    assert r"$\notacommand$" in (tmp_path / "a.svg").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("error")
def test_a_name_with_control_characters_or_another_script_gives_a_sound_picture(result, tmp_path):
    save_picture(replace(result, name="H\x1b2\x00 \u6c34\ud800 \u03b2"), tmp_path / "a.svg")
    assert ElementTree.parse(tmp_path / "a.svg").getroot().tag.endswith("svg")
    assert "H 2  \ufffd  \u03b2" in (tmp_path / "a.svg").read_text(encoding="utf-8")


def test_a_result_without_states_can_be_drawn(tmp_path):
    save_picture(chem_qpe.run(H2, sampler=CoinFlips()), tmp_path / "a.pdf")
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


def test_a_saved_result_gives_the_picture_of_its_run(tmp_path):
    during, after = tmp_path / "out" / "a.png", tmp_path / "b.png"
    assert main(["H2.yaml", "--out", str(during.parent), "--plot", str(during)]) == 0
    assert main(["plot", str(during.parent), "-o", str(after)]) == 0
    assert after.read_bytes() == during.read_bytes()
