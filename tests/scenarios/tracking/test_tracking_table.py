import csv

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.io import loadmat

from bounds import tracking_crb
from scenarios import Tracking
from waveforms import OFDM, Link, RadarPair

LINK = Link(OFDM(n_subcarriers=32, sample_rate=20e6, prefix_length=16))


def bound(snr_db, n_dimensions=3):
    pair = RadarPair(LINK, (0, 0, 0)[:n_dimensions], carrier=28e9)
    positions = np.array([(20, 10, 5), (21, 10, 5), (22, 10, 5)])[:, :n_dimensions]
    model = {"interval": 0.5, "acceleration_density": 1, "prior_std": (10, 10)}
    return tracking_crb(pair, positions, (2, 0, 0)[:n_dimensions], snr_db=snr_db, **model)


def test_every_file_holds_the_bounds(tmp_path):
    bounds = {"=weak": bound(-20), "strong": bound(20)}
    table = Tracking.of(bounds)
    wanted = np.concatenate([each.vertical_std for each in bounds.values()]).tolist()
    table.save(tmp_path / "tracking.json")
    table.to_csv(tmp_path / "tracking.csv")
    table.to_mat(tmp_path / "tracking.mat")
    assert Tracking.load(tmp_path) == table
    with open(tmp_path / "tracking.csv", encoding="utf-8-sig") as stream:
        rows = list(csv.DictReader(stream))
    assert [float(row["vertical_std"]) for row in rows] == wanted
    assert not rows[0]["link"].startswith("=")
    assert (
        loadmat(tmp_path / "tracking.mat", simplify_cells=True)["results"]["vertical_std"].tolist() == wanted
    )
    assert "Note: =weak: The SNR after the matched filter" in str(table)


def test_the_figure_has_a_curve_for_each_run():
    first, second = bound(10), bound(20)
    joined = Tracking.of(first).join(Tracking.of(second), names=["$a", "b"])
    ax = joined.plot("velocity", ax=Figure().subplots())
    assert [line.get_ydata().tolist() for line in ax.lines] == [
        each.velocity_std.tolist() for each in (first, second)
    ]
    assert [text.get_text() for text in ax.get_legend().texts] == [r"\$a: track", "b: track"]


def test_a_plane_has_no_vertical_error():
    table = Tracking.of(bound(10, 2))
    assert "vertical" not in str(table)
    with pytest.raises(ValueError, match="lies in a plane"):
        table.plot("vertical")


@pytest.mark.parametrize("bounds", [{}, [1], {"a": 1}])
def test_only_bounds_make_a_table(bounds):
    with pytest.raises((TypeError, ValueError), match="tracking_crb"):
        Tracking.of(bounds)
