"""Reading, drawing and storing a design and its curve."""

import json
from pathlib import Path

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

from bounds import crb
from scenarios import PrecoderCurve, PrecoderDesign, design_precoder
from waveforms import OFDM, CyclicChannel, LinearArray, Link, PlanarArray, Target

STORED = Path(__file__).parents[1] / "stored/v1-precoder"
WAVEFORM = OFDM(n_subcarriers=8, sample_rate=1e6, prefix_length=2)
LINK = Link(WAVEFORM, CyclicChannel(), tx_array=LinearArray(4), rx_array=LinearArray(6))
TARGET = Target(delay=1e-6, angle=0.35)
ANGLES = [-0.7, -0.1]


@pytest.fixture(scope="module")
def design():
    pytest.importorskip("cvxpy")
    users = LINK.tx_array.steering(ANGLES)
    return design_precoder(LINK, TARGET, snr_db=10, users=users, user_snr_db=20, min_sinr_db=[10, 15])


def test_the_verdict_is_short_and_starts_with_both_comparisons(design):
    verdict, *rest = str(design).splitlines()
    equal_power = crb(LINK, TARGET, snr_db=10).angle_std
    assert f"{equal_power / design.bound.angle_std:.2f} times lower than with equal power" in verdict
    assert verdict.endswith("with zero forcing.")
    assert len(rest) <= 6


def test_the_pattern_marks_the_users_and_the_target(design):
    lines = design.plot().lines
    degrees, total_db = lines[0].get_data()
    gains = np.linalg.norm(LINK.tx_array.steering(np.radians(degrees)) @ design.precoder, axis=1) ** 2
    assert_allclose(total_db, np.maximum(10 * np.log10(gains), -30), atol=1e-6)
    assert lines[2].get_xdata()[0] == pytest.approx(np.degrees(TARGET.angle))
    assert_allclose([degrees[line.get_markevery()[0]] for line in lines[3:]], np.degrees(ANGLES), atol=0.5)


def test_a_panel_gives_a_map():
    pytest.importorskip("cvxpy")
    panel = PlanarArray(rows=2, columns=3)
    link = attrs.evolve(LINK, tx_array=panel, rx_array=PlanarArray(rows=3, columns=3))
    request = {"users": panel.steering(-0.5, -0.3), "user_snr_db": 20, "min_sinr_db": 10}
    target, user = (
        design_precoder(link, attrs.evolve(TARGET, elevation=0.2), snr_db=20, **request).plot().lines
    )
    assert_allclose(target.get_xydata(), np.degrees([[0.35, 0.2]]))
    assert_allclose(user.get_xydata(), np.degrees([[-0.5, -0.3]]), atol=1)


def test_json_and_matlab_files_hold_the_design(design, tmp_path):
    design.save(tmp_path / "p.json")
    loaded = PrecoderDesign.load(tmp_path / "p.json")
    assert str(loaded) == str(design)
    assert_array_equal(loaded.precoder, design.precoder)
    assert_allclose(loaded.on(LINK).precoder, design.link.precoder)
    with pytest.raises(ValueError, match="pass the same array"):
        loaded.on(attrs.evolve(LINK, tx_array=LinearArray(4, 0.4)))

    design.to_mat(tmp_path / "p.mat")
    content = loadmat(tmp_path / "p.mat", simplify_cells=True)
    assert_array_equal(content["precoder"], design.precoder)
    assert_array_equal(content["users"], design.users)
    assert_array_equal(content["results"]["crb"], [row.crb for row in design.rows])


def test_the_files_of_version_1_open_without_the_solver():
    design = PrecoderDesign.load(STORED / "precoder.json")
    assert crb(design.on(LINK), TARGET, snr_db=10).angle_std == pytest.approx(design.root_crbs["designed"])
    curve = PrecoderCurve.load(STORED)
    assert str(curve).startswith("Against the SINR, the root CRB of angle is")
    panel = curve.plot()
    designed = curve.select(precoder="designed")
    assert_allclose(panel.lines[0].get_xydata(), np.c_[[10, 20], 1e3 * designed.column("crb")])
    assert_allclose(panel.containers[0].lines[0].get_ydata().astype(float), 1e3 * designed.column("rmse"))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2}, "upgrade"),
        ({"format": "wavebound-design"}, "wavebound-precoder|not a"),
        ({"precoder_imag": [[0]]}, "damaged"),
        ({"precoder_real": "text"}, "damaged"),
        ({"sinr_db": [30, 30]}, "does not give the stored SINRs"),
        ({"positions": []}, "damaged"),
        ({"rows": []}, "damaged"),
        ({"rows": [{"crb": 1}]}, "damaged"),
        ({"users_real": None}, "damaged"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, changes, message):
    content = json.loads((STORED / "precoder.json").read_text(encoding="utf-8"))
    (tmp_path / "p.json").write_text(json.dumps(content | changes))
    with pytest.raises(ValueError, match=message):
        PrecoderDesign.load(tmp_path / "p.json")
