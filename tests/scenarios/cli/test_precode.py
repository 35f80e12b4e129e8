"""`wavebound precode`, its scenario keys, and scenarios that name the precoder that it saves."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

from scenarios import PrecoderCurve, PrecoderDesign, Scenario, design_precoder
from scenarios._scenario.precoding import build_problem
from waveforms import OFDM, LinearArray, Link, PlanarArray, Target

pytest.importorskip("cvxpy")

LINK = {
    "snr_db": "10",
    "grid": "{ N = 8, P = 2, sample_rate = 1e6 }",
    "waveforms": '["ofdm"]',
    "tx_array": "4",
    "rx_array": "4",
    "targets": "[{ delay_samples = 0.5, angle = 0.3 }]",
    "window": "{ doppler = [0, 0] }",
}
USERS = {"users": "[{ angle = -0.5 }, { angle = 0.9, gain_db = -3 }]", "user_snr_db": "20", "trials": "0"}


def write(file, keys):
    file.write_text("".join(f"{key} = {value}\n" for key, value in keys.items() if value is not None))
    return file


@pytest.fixture
def no_drawing(monkeypatch):
    monkeypatch.setattr("scenarios._cli.precode.save", lambda *_: None)
    monkeypatch.setattr("scenarios._cli.precode.offscreen", lambda *_: (None, None))
    monkeypatch.setattr(PrecoderDesign, "plot", lambda *_, **__: None)
    monkeypatch.setattr(PrecoderCurve, "plot", lambda *_, **__: None)


@pytest.mark.usefixtures("no_ziv_zakai")
def test_the_flags_give_a_short_answer_and_all_the_files(wavebound, tmp_path):
    flags = ["--tx", 4, "--rx", 4, "-N", 16, "--users-deg", -30, "--sinrs-db", "10:40:15", "--trials", 20]
    done = wavebound("precode", "--out", tmp_path, *flags)
    assert done.status == 0, done.err
    assert done.out.startswith("The root CRB of angle is")
    assert len(done.out.splitlines()) <= 12
    assert "no point at 40 dB" in done.out
    for name in ("precoder.mat", "precoder.txt", "beams.png", "beams.pdf", "curve.png", "curve.csv"):
        assert (tmp_path / name).stat().st_size
    designed = PrecoderCurve.load(tmp_path).select(precoder="designed")
    assert designed.column("min_sinr_db").tolist() == [10, 25]
    assert designed.column("trials").tolist() == [20, 20]
    assert PrecoderDesign.load(tmp_path / "precoder.json").root_crbs["designed"] == designed.rows[0].crb
    assert "--overwrite" in wavebound("precode", "--out", tmp_path, *flags).err


@pytest.mark.usefixtures("no_drawing")
def test_a_file_gives_the_design_of_the_library_and_flags_replace_its_keys(wavebound, tmp_path):
    request = "{ min_sinr_db = 3, sinrs_db = 5, min_gain_db = 1, weights = { Angle = 1, delay = 1e10 } }"
    file = write(tmp_path / "s.toml", LINK | USERS | {"precoding": request})
    done = wavebound("precode", file, "--out", tmp_path / "out", "--min-sinr-db", 12, 14)
    assert done.status == 0, done.err
    array = LinearArray(4)
    expected = design_precoder(
        Link(OFDM(n_subcarriers=8, sample_rate=1e6, prefix_length=2), tx_array=array, rx_array=array),
        Target(0.5e-6, angle=0.3),
        snr_db=10,
        users=array.steering([-0.5, 0.9]) * [[1], [10**-0.15]],
        user_snr_db=20,
        min_sinr_db=[12, 14],
        min_gain_db=1,
        weights={"angle": 1, "delay": 1e10},
        known="doppler",
    )
    found = PrecoderDesign.load(tmp_path / "out/precoder.json")
    assert found.root_crbs == pytest.approx(expected.root_crbs, rel=1e-5)
    assert_allclose(found.sinr_db, expected.sinr_db, atol=1e-3)
    assert found.min_gain_db == 1

    # With no users there is no curve, and the earlier one does not stay behind.
    write(file, LINK | {"trials": "0"})
    assert wavebound("precode", file, "--out", tmp_path / "out", "--overwrite").status == 0
    assert not (tmp_path / "out/curve.csv").exists()


def test_users_in_space_and_with_their_own_channel():
    content = {
        "snr_db": 0,
        "user_snr_db": 20,
        "grid": {"N": 8, "P": 2, "sample_rate": 1e6, "carrier": 3e9, "wave_speed": 3e8},
        "waveforms": ["ofdm"],
        "tx_array": "2x2",
        "targets": [{"delay_samples": 1}],
        "users": [
            {"angle_deg": 30, "elevation": 0.2, "distance": 0.5},
            {"channel": [1, "2j", 0, "1-1i"], "gain": 2},
        ],
    }
    problem = build_problem(next(Scenario(content)._builders()).builder)
    in_sight = PlanarArray(rows=2, columns=2).steering(np.pi / 6, 0.2, 5)
    assert_allclose(problem.users.channels, [in_sight, [2, 4j, 0, 2 - 2j]])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"precoding": "{ min_sinr_db = 40 }"}, "the highest common SINR within reach"),
        ({"precoding": "{ min_sinr_db = [1, 2, 3] }"}, "one for each user"),
        ({"precoding": "{ sinrs_db = [40, 50] }"}, "sinrs_db=[40.0, 50.0] cannot be met"),
        ({"precoding": "{ weights = { angel = 1 } }"}, "angel"),
        ({"tx_array": None}, "add, say, tx_array = 16"),
        ({"waveforms": '["ofdm", "ocdm"]'}, "designed for one link"),
        ({"user_snr_db": None}, "user_snr_db is missing"),
        ({"users": None}, "there are no users"),
        ({"users": None, "user_snr_db": None, "precoding": "{ sinrs_db = 3 }"}, "there are no users"),
        ({"users": "[{ gain = 1 }]"}, "users: entry 0: the user's channel is missing"),
        ({"users": "[{ channel = [1, 1] }]"}, "one gain for each element"),
        ({"users": "[{ channel = [1, 1, 1, 1], angle = 0 }]"}, "keep one"),
        ({"users": "[{ angle = 30 }]"}, "angle=30"),
        ({"users": "[{ distance = 3 }]"}, "distance needs the carrier"),
    ],
)
def test_a_bad_scenario_gives_one_line_and_no_files(wavebound, tmp_path, changes, message):
    done = wavebound("precode", write(tmp_path / "s.toml", LINK | USERS | changes), "--out", tmp_path / "out")
    assert done.status == 2
    assert message in done.err
    assert len(done.err.splitlines()) == 1
    assert not (tmp_path / "out/precoder.json").exists()


def test_a_solver_s_failure_gives_one_line(wavebound, tmp_path, monkeypatch):
    monkeypatch.setattr("scenarios._precoding.search.least_cost", lambda *_: None)
    done = wavebound("precode", write(tmp_path / "s.toml", LINK | USERS), "--out", tmp_path / "out")
    assert done.status == 2
    assert "there is no design" in done.err


@pytest.mark.usefixtures("no_figures", "no_ziv_zakai")
def test_a_study_uses_a_saved_precoder_and_notices_when_it_changes(wavebound, tmp_path):
    keys = LINK | {"trials": "2", "tx_array": '{ n_elements = 4, precoder_file = "beams.json" }'}
    file = write(tmp_path / "s.toml", keys)
    assert "beams.json" in wavebound("bound", file).err

    array = LinearArray(4)
    link = Link(OFDM(n_subcarriers=8, sample_rate=1e6, prefix_length=2), tx_array=array, rx_array=array)
    design = design_precoder(link, Target(0.5e-6, angle=0.3), snr_db=10, known="doppler")
    design.save(tmp_path / "beams.json")
    (row,) = Scenario.load(file).run(out=tmp_path / "out").select(parameter="angle").rows
    assert row.averaged_crb == pytest.approx(design.bound.angle_std)

    attrs.evolve(design, notes=("The weights are the same.",)).save(tmp_path / "beams.json")
    assert wavebound("run", file, "--out", tmp_path / "out").status == 0
    design_precoder(link, Target(0.5e-6, angle=0.4), snr_db=10).save(tmp_path / "beams.json")
    done = wavebound("run", file, "--out", tmp_path / "out")
    assert done.status == 2
    assert "--overwrite" in done.err

    for table, message in {
        '{ n_elements = 4, spacing = 1, precoder_file = "beams.json" }': "pass the same array",
        '{ n_elements = 4, beam = 0, precoder_file = "beams.json" }': "keep one",
        '{ n_elements = 4, precoder = "beams.json" }': "goes under precoder_file",
    }.items():
        assert message in wavebound("bound", write(file, keys | {"tx_array": table})).err
