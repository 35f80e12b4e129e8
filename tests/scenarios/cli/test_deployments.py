"""A scenario file's deployment gives the numbers of the same deployment written in Python."""

import numpy as np
import pytest

from bounds import tracking_crb
from scenarios import Coverage, Tracking, coverage_map
from waveforms import AFDM, OFDM, Link, LinkBudget, PlanarArray, RadarPair

GRID = {"n_subcarriers": 16, "prefix_length": 12, "sample_rate": 10e6}
DEPLOYMENT = """
grid = { N = 16, P = 12, sample_rate = 10e6, carrier = 28e9 }
rx_array = "2x2"
link_budget = { power = 0.1 }

[[pairs]]
tx = [0, -50, 25]
rx = [50, 0, 10]
broadside_deg = 180
tilt = 0.2
pattern = 38.901
tx_broadside_deg = 60
tx_tilt_deg = 10
tx_pattern = "antennas:cardioid"
"""
ANTENNAS = "import numpy as np\n\ndef cardioid(azimuth, elevation):\n    return 6 * np.cos(azimuth)\n"
MODEL = "interval = 0.5\nacceleration_density = 4\nprior_std = [10, [1, 2, 3]]\nrcs_dbsm = 10\n"
BUDGET = {"budget": LinkBudget(power=0.1, carrier=28e9), "rcs": 10}
TIMES = 0.5 * np.arange(4)[:, None]
POSITIONS = (20, 10, 40) + TIMES * (5, -3, 1) + TIMES**2 / 2 * (0, 2, 0)
VELOCITIES = (5, -3, 1) + TIMES * (0, 2, 0)
FROM_START = "start = [20, 10, 40]\nvelocity = [5, -3, 1]\nacceleration = [0, 2, 0]\nsteps = 4\n"


def pair_of(waveform, **parts):
    return RadarPair(
        Link(waveform, rx_array=PlanarArray(2, 2), **parts),
        (0, -50, 25),
        (50, 0, 10),
        carrier=28e9,
        broadside=np.pi,
        tilt=0.2,
        pattern="38.901",
        tx_broadside=np.pi / 3,
        tx_tilt=np.pi / 18,
        tx_pattern=lambda azimuth, _: 6 * np.cos(azimuth),
    )


def expected_track(pair, **options):
    model = {"interval": 0.5, "acceleration_density": 4, "prior_std": (10, (1, 2, 3))}
    return tracking_crb(pair, POSITIONS, VELOCITIES, **model, **BUDGET, **options)


@pytest.fixture
def run(wavebound, tmp_path, monkeypatch):
    """Run a command on the deployment, with `head` above it and `tables` below. Figures are empty files."""
    monkeypatch.setattr(
        "scenarios._cli.deployment_files.save", lambda _, folder, stem: (folder / f"{stem}.png").touch()
    )
    (tmp_path / "antennas.py").write_text(ANTENNAS)

    def run(command, tables, head='waveforms = ["ofdm"]'):
        file = tmp_path / "site.toml"
        file.write_text(head + DEPLOYMENT + tables)
        return wavebound(command, file, "--out", tmp_path / "out")

    return run


def test_a_map_and_a_track_share_a_file_and_a_folder(run, tmp_path):
    area = "x = [-60, 40]\ny = [-30, 30]\nheight = 40\npoints = 4\nrcs_dbsm = 10\n"
    rule = "min_detection = 0.5\nfalse_alarm = 1e-3\n"
    tables = f"[coverage]\n{area}{rule}[track]\n{MODEL}{FROM_START}"
    head = 'waveforms = ["ofdm"]\nfluctuation = "swerling1"\nwindow = { doppler = [-1e6, 1e6] }'
    assert run("coverage", tables, head).status == 0
    done = run("track", tables, head)
    assert done.status == 0, done.err
    assert "steady target" in done.out

    pair = pair_of(OFDM(**GRID))
    options = {"min_detection": 0.5, "false_alarm": 1e-3, "fluctuation": "swerling1"}
    expected = coverage_map(
        pair,
        [(-60, 40), (-30, 30)],
        height=40,
        points=4,
        window={"doppler": (-1e6, 1e6)},
        **options,
        **BUDGET,
    )
    stored = Coverage.load(tmp_path / "out/coverage.json")
    assert 0 < np.isfinite(expected.position_std).sum() < 16
    for column in ("vertical_std", "detection_probability"):
        np.testing.assert_allclose(stored.column(column), expected.column(column))
    track = Tracking.load(tmp_path / "out/tracking.json")
    np.testing.assert_allclose(track.column("position_std"), expected_track(pair).position_std)
    figures = {file.stem for file in (tmp_path / "out").glob("*.png")}
    assert figures == {*stored.parameters, *(f"tracking_{name}" for name in track.parameters)}
    assert "--overwrite" in run("track", tables, head).err


def test_a_listed_flight_is_compared_over_waveforms_and_a_sweep(run, tmp_path):
    head = 'accelerating = true\nwaveforms = ["ofdm", { type = "afdm", C = 3 }]\nsweep = { M = [2, 4] }'
    done = run("track", f"[track]\n{MODEL}positions = {POSITIONS.tolist()}", head)
    assert done.status == 0, done.err
    table = Tracking.load(tmp_path / "out/tracking.json")
    assert len(set(table.column("link"))) == 4
    pair = pair_of(AFDM.from_wraps(3, **GRID, n_symbols=4), accelerating=True)
    expected = expected_track(pair, accelerations=(0, 2, 0))
    np.testing.assert_allclose(table.column("velocity_std")[-4:], expected.velocity_std, rtol=1e-6)


def test_a_track_has_a_curve_for_each_snr_and_a_misspelt_pattern_is_no_module(run, wavebound, tmp_path):
    file = tmp_path / "levels.toml"
    text = (
        'grid = { N = 16, P = 12, sample_rate = 20e6, carrier = 28e9 }\nwaveforms = [{ type = "ofdm" }]\n'
        'snr_db = [0, 10]\npairs = [{ tx = [0, 0, 9], pattern = "38.901" }]\n'
        f"[track]\n{MODEL.replace('rcs_dbsm = 10', '')}{FROM_START}"
    )
    file.write_text(text)
    done = wavebound("track", file, "--out", tmp_path / "out")
    assert done.status == 0, done.err
    table = Tracking.load(tmp_path / "out/tracking.json")
    link = Link(OFDM(n_subcarriers=16, prefix_length=12, sample_rate=20e6))
    pair = RadarPair(link, (0, 0, 9), carrier=28e9, pattern="38.901")
    model = {"interval": 0.5, "acceleration_density": 4, "prior_std": (10, (1, 2, 3))}
    for snr_db in (0, 10):
        found = table.select(link=f"OFDM, band-limited, {snr_db} dB").column("position_std")
        expected = tracking_crb(pair, POSITIONS, VELOCITIES, snr_db=snr_db, **model)
        np.testing.assert_allclose(found, expected.position_std)

    file.write_text(text.replace("38.901", "TR 38.901"))
    assert "pass '38.901'" in wavebound("track", file, "--out", tmp_path / "other").err


@pytest.mark.parametrize(
    ("track", "words"),
    [
        (FROM_START, "interval is missing"),
        (MODEL, "flight is incomplete"),
        (MODEL + "start = [1, 2]\nsteps = 3", "start=[1.0, 2.0] has 2 coordinates"),
        (MODEL + "start = [50, 0, 10]\nsteps = 3", "lies on a node"),
        (MODEL + "start = [1, 2, 3]\nsteps = 1e9", "steps"),
        (MODEL + "positions = [[1, 2, 3], [1, 2]]", "mixes two and three"),
        (MODEL + "positions = [[1, 2, 3], [1, 2, 4]]\nvelocities = [[0, 0, 2]]", "velocities holds 1"),
        (MODEL + "positions = [[1, 2, 3], [1, 2, 4]]\nsteps = 2", "steps does not go with"),
    ],
)
def test_a_bad_track_is_named(run, track, words):
    done = run("track", f"[track]\n{track}\n" + ("rcs = 1" if "rcs" not in track else ""))
    assert done.status == 2
    assert words in done.err
