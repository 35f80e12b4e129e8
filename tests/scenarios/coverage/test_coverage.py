import csv
import json
from pathlib import Path

import attrs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import loadmat

from bounds import position_crb
from scenarios import Coverage, Scenario, coverage_map
from waveforms import OFDM, CyclicChannel, LinearArray, Link, LinkBudget, NewRadio, PilotFrame, RadarPair

from common import GRID, close

FILE = """
waveforms = ["nr"]
rx_array = 4
symbols = { type = "positioning", comb = 2 }
grid = { numerology = 1, resource_blocks = 8, carrier = 3.5e9 }
link_budget = { power = 2 }
pairs = [{ tx = [0, 0], broadside_deg = 45 }, { tx = [0, 0], rx = [100, 0], delay_offset = "Baseline" }]
coverage = { x = [0, 100], y = [0, 80], points = 5, rcs_dbsm = -10, velocity = [3, 4] }
"""


def test_the_command_writes_the_bounds_of_the_library(wavebound, tmp_path):
    (file := tmp_path / "cell.toml").write_text(FILE)
    done = wavebound("coverage", file, "--out", tmp_path)
    assert (done.status, done.out[:29], len(done.out.splitlines())) == (0, "The position bound is at most", 6)
    with open(tmp_path / "coverage.csv", encoding="utf-8-sig") as stream:
        rows = {(float(row["x"]), float(row["y"])): row for row in csv.DictReader(stream)}
    nr = NewRadio(numerology=1, resource_blocks=8)
    link = Link(nr, rx_array=LinearArray(4))
    pairs = [
        RadarPair(link, (0, 0), carrier=3.5e9, broadside=0.785398),
        RadarPair(link, (0, 0), (100, 0), carrier=3.5e9, delay_offset="baseline"),
    ]
    options = {
        "budget": LinkBudget(carrier=3.5e9, power=2),
        "rcs": 0.1,
        "symbols": PilotFrame.positioning(nr, comb=2),
    }
    assert float(rows[25, 60]["position_std"]) == close(
        position_crb(pairs, (25, 60), (3, 4), **options).position_std, 0.005
    )
    assert (rows[0, 0]["position_std"], rows[50, 0]["velocity_std"], len(rows)) == ("inf", "inf", 25)
    assert list(rows[0, 0])[:4] == ["x", "y", "position_std", "velocity_std"]
    assert Coverage.load(tmp_path).position_std[3, 1] == float(rows[25, 60]["position_std"])
    assert (tmp_path / "position.png").exists()
    assert "holds a map already" in wavebound("coverage", file, "--out", tmp_path).err
    assert "run `wavebound coverage`" in wavebound("run", file, "--out", tmp_path / "study").err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["nr"]', '["nr", { type = "nr", name = "b" }]', "a map is of one link"),
        (", rcs_dbsm = -10", "", "the SNR comes from"),
        ("x = [0, 100], ", "", "a map needs"),
        ("tx = [0, 0], broad", "tx = [0], broad", "pairs: entry 0: tx="),
        ("points = 5", "points = 5000", "points=5000"),
        ("numerology = 1, ", "", "numerology is missing"),
    ],
)
def test_bad_files(wavebound, tmp_path, old, new, message):
    (file := tmp_path / "cell.toml").write_text(FILE.replace(old, new))
    assert message in wavebound("coverage", file, "--out", tmp_path).err


def test_a_pair_adds_nothing_past_its_channels_reach_and_the_figure_marks_the_nodes():
    link = Link(OFDM(**GRID | {"prefix_length": 8}), CyclicChannel())
    pairs = [RadarPair(link, node, carrier=28e9) for node in [(0, 1), (40, 1)]]
    found = coverage_map(pairs, [(-100, 100), (-100, 100)], points=11, snr_db=15)
    assert found.position_std[0, 0] == float("inf") > found.position_std[6, 6]
    assert "outside the prefix of 8" in repr(found)
    assert found.plot("velocity").lines[0].get_xydata().tolist() == [[0, 1], [40, 1]]


@pytest.fixture(scope="module")
def small_map():
    link = Link(OFDM(**GRID | {"prefix_length": 8}), CyclicChannel())
    pairs = [RadarPair(link, node, carrier=28e9) for node in [(0, 1), (40, 1)]]
    return coverage_map(pairs, [(-100, 100), (-20, 60)], points=5, snr_db=15)


def test_a_map_is_saved_and_loaded(small_map, tmp_path):
    small_map.save(tmp_path / "map.json")
    document = json.loads((tmp_path / "map.json").read_text(encoding="utf-8"), parse_constant=pytest.fail)
    assert (document["format"], document["version"]) == ("wavebound-coverage", 2)
    loaded = Coverage.load(tmp_path / "map.json")
    assert (loaded, repr(loaded), loaded.pairs) == (small_map, repr(small_map), ())
    assert np.isinf(loaded.position_std).any()
    assert loaded.plot().lines[1].get_xydata().tolist() == [[0, 1], [40, 1]]
    small_map.to_mat(tmp_path / "map.mat")
    stored = loadmat(tmp_path / "map.mat", simplify_cells=True)["results"]
    assert_array_equal(stored["velocity_std"], small_map.velocity_std.ravel())


def test_a_map_of_format_1_opens_with_its_values_and_no_detection(tmp_path):
    folder = Path(__file__).parents[1] / "stored/v1-coverage"
    stored = json.loads((folder / "coverage.json").read_text(encoding="utf-8"))
    loaded = Coverage.load(folder)
    assert loaded.position_std.ravel().tolist() == [float(row["position_std"]) for row in stored["rows"]]
    assert (loaded.parameters, loaded.height) == (("position", "velocity"), None)
    assert np.isnan(loaded.detection_probability).all()
    assert not loaded.vertical_std.any()  # as in the position bound
    assert repr(loaded).startswith("The position bound is infinite in most of the area.")
    assert loaded.plot().lines[0].get_xydata().tolist() == [[0, 0], [100, 0]]
    loaded.save(tmp_path / "again.json")
    assert Coverage.load(tmp_path / "again.json") == loaded


def test_parts_of_a_map_are_selected_and_joined(small_map):
    left = small_map.select(x=lambda x: x <= 0)
    assert_array_equal(left.position_std, small_map.position_std[:, :3])
    assert_array_equal(left.join(small_map.select(x=[0, 50, 100])).position_std, small_map.position_std)
    assert np.isnan(left.join(small_map.select(x=50, y=0)).position_std[:, 3]).sum() == 4
    with pytest.raises(ValueError, match="other nodes"):
        left.join(attrs.evolve(left, receivers=((0.0, 0.0),)))
    with pytest.raises(ValueError, match="does not apply to a map"):
        left.join(left, names=["a", "b"])


def test_a_users_json_beside_an_earlier_releases_map_is_not_replaced(wavebound, tmp_path):
    (file := tmp_path / "cell.toml").write_text(FILE)
    (tmp_path / "coverage.csv").write_text("x,y,position_std,velocity_std\n")
    (tmp_path / "coverage.txt").write_text("The position bound is at most 1 m")
    (tmp_path / "coverage.json").write_text("{}")
    assert "coverage.json is in the way" in wavebound("coverage", file, "--out", tmp_path, "--overwrite").err


def test_a_studys_budget_allows_for_silent_symbols_and_counts_clutter_from_the_noise():
    content = {"grid": {"numerology": 1, "resource_blocks": 8, "carrier": 3.5e9}, "waveforms": ["nr"]}
    content |= {"link_budget": {"power": 2}, "targets": {"range": 90, "rcs": 1}}
    full, sparse = (
        next(Scenario(content | each)._builders()).builder
        for each in (
            {},
            {"symbols": {"type": "positioning", "comb": 2}, "clutter": {"range": [0, 9], "power": 5}},
        )
    )
    assert 10 ** ((full.snr_db[0] - sparse.snr_db[0]) / 10) == close(7, 1e-9)
    assert (full.targets()[0].gain, sparse.targets()[0].gain) == close(
        (1, 10 ** (sparse.snr_db[0] / 20)), 1e-9
    )
