"""Scenes, bit errors and what the receiver is told, in scenario files."""

import pytest

from scenarios import MonteCarlo, Multipath, Scenario, Tradeoff
from waveforms import OFDM, CyclicChannel, Link

pytestmark = pytest.mark.usefixtures("no_figures")

HEAD = """
snr_db = 20
trials = 6
grid = { n_subcarriers = 16, sample_rate = 2e6, prefix_length = 3 }
waveforms = ["ofdm"]
channels = ["cyclic"]
"""
MINE = """
from estimators import LMMSE
from waveforms import Target

def near(rng, latest):
    return Target(latest * rng.random(), 1e3)

class Backwards(LMMSE):
    def detect(self, *arguments):
        return -LMMSE().detect(*arguments)
"""


@pytest.fixture
def load(tmp_path):
    def write(text):
        (tmp_path / "mine.py").write_text(MINE)
        (tmp_path / "s.toml").write_text(HEAD + text)
        return Scenario.load(tmp_path / "s.toml")

    return write


def test_a_swept_profile_gives_the_bit_errors_of_the_same_study_in_python(load):
    results = load(
        'bit_errors = true\nscene = { type = "TDL-C", delay_spread = 1e-7 }\nsweep.max_doppler = [0, 5e4]'
    ).run()
    link = Link(OFDM(n_subcarriers=16, sample_rate=2e6, prefix_length=3), CyclicChannel())
    for row in results.rows:
        paths = Multipath.profile("TDL-C", delay_spread=1e-7, **row.setting)
        (wanted,) = (
            MonteCarlo(links={"a": link}, targets=paths, snr_db=20, trials=6, bit_errors=True).run().rows
        )
        assert (row.bit_error_rate, row.bit_error_high) == (wanted.bit_error_rate, wanted.bit_error_high)
    assert len(results.rows) == 2
    assert results.plot().get_xlabel() == "max_doppler"


def test_a_users_function_and_detector(load):
    results = load(
        'scene = { type = "mine:near", latest = 1e-6 }\ndetectors = ["lmmse", "mine:Backwards"]'
    ).run()
    assert [(row.detector, row.bit_error_rate) for row in results.rows] == [("LMMSE", 0), ("Backwards", 1)]


@pytest.mark.filterwarnings("ignore::scenarios.StudyWarning")
def test_both_kinds_of_data_and_an_assumed_channel(load):
    results = load(
        'data = "both"\nassumed_channel = "band-limited"\nscene = { type = "multipath", delays = [5e-7] }'
    ).run()
    assert {(row.estimator, row.data) for row in results.rows} == {
        ("ML", "known"),
        ("PilotAidedML", "unknown"),
    }
    assert any("assume OFDM, band-limited channel" in note for note in results.notes)


def test_a_separation_reaches_the_scene_and_can_be_swept(load):
    text = "window.doppler_bins = [-2, 2]\nuniform_targets.gains_db = [0, -3]\n"
    text += "sweep.uniform_targets.separation = [1, 2]"
    assert [each.builder.targets().separation for each in load(text)._builders()] == [1, 2]


def test_a_trade_off_takes_a_drawn_scene(load, wavebound, tmp_path, monkeypatch):
    monkeypatch.setattr("scenarios._communication.tradeoff_result.save", lambda *_: None)
    scenario = load("window.doppler_bins = [-0.4, 0.4]\n[uniform_targets]")
    assert wavebound("tradeoff", scenario.path, "--pilot-shares", 0.3, "--out", tmp_path / "out").status == 0
    assert "uniform over 0 to 3 samples" in Tradeoff.load(tmp_path / "out").scene


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('scene = "EVB"', "did you mean 'eva'"),
        ('scene = "tdl-a"', "scene: delay_spread=None"),
        ('scene = "EPA"\ntargets = []', "targets and scene are both given"),
        ('scene = "EPA"\nbit_errors = "no"', "pass True or False"),
        ('scene = "ETU"\nbit_errors = true', "Lengthen prefix_length"),
    ],
)
def test_bad_files(load, text, message):
    with pytest.raises(ValueError, match=message):
        load(text).run()
