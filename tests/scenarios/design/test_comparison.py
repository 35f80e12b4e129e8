import csv

import attrs
import numpy as np
import pytest

from bounds import achievable_rate, crb
from estimators import SearchWindow
from scenarios import Design, Tradeoff, UniformTargets, compare_frames
from scenarios._communication.verdict import ranked, verdict
from scenarios._results.intervals import lead_interval
from waveforms import OFDM, QAM, CyclicChannel, Link, Target

from common import close, rng

LINK = Link(OFDM(n_subcarriers=24, sample_rate=24.0, prefix_length=2), CyclicChannel())
TARGET = Target(0.7 / 24, 0.3)


@pytest.fixture(scope="module")
def table():
    return compare_frames(
        {"a": LINK}, TARGET, snr_db=20, min_rate=3.5, source=QAM(64), effort=0.05, trials=200
    )


def test_every_ranked_frame_carries_the_rate_and_the_simulation_decides(table):
    design, classic = table.ranking
    assert (design.link, classic.link) == ("a designed", "a comb")
    assert min(row.lmmse_rate for row in table.ranking) >= 3.5
    assert (design.lead, classic.lead) == (close(1 - design.rmse / classic.rmse, 1e-12), 0)
    assert 0 < design.lead_low < design.lead < design.lead_high
    assert str(table).startswith(
        f"Send a designed: at 3.5 bits per sample its RMSE is {design.lead:.1%} below"
    )
    options = {"snr_db": 20, "symbols": table.designs["a"].frame}
    bound = crb(LINK, TARGET, data="unknown", **options)
    assert design.unknown_data_crb == close(np.hypot(24 * bound.delay_std, bound.doppler_std) / 2**0.5, 1e-9)
    decoding = {"receiver": "lmmse", "csi": "estimated", "constellation": QAM(64)}
    assert design.lmmse_rate == close(achievable_rate(LINK, TARGET, **options, **decoding), 1e-9)


def test_a_curve_has_many_points_and_its_bound_rises_with_its_rate(table):
    for name in ("a designed", "a comb"):
        rows = sorted(table.select(link=name, parameter="overall").rows, key=lambda row: row.lmmse_rate)
        assert len(rows) >= 6
        assert np.all(np.diff(np.log([row.unknown_data_crb for row in rows])) > -0.02)  # within 2% is a tie
    (panel,) = table.plot()
    assert all(container.has_yerr for container in panel.containers)


def test_the_verdict_names_a_tie_and_a_loss(table):
    design, classic = table.ranking
    tie = attrs.evolve(design, lead=0.01, lead_low=-0.02, lead_high=0.04)
    assert ", tie: at 3.5 bits" in verdict(ranked([tie, classic]))
    loss = attrs.evolve(design, rmse=1, lead=-0.1, lead_low=-0.15, lead_high=-0.05)
    assert verdict(ranked([loss, classic])).startswith("Send a comb")


def test_the_interval_of_a_lead_covers_the_truth_and_gains_from_pairing():
    hardness, first, second = rng().normal(size=(3, 1000, 400))
    scale = np.exp(hardness / 3)
    ours, theirs = 0.9 * scale * (0.8 * first + 0.6 * second), scale * first
    paired = np.array([lead_interval(*pair) for pair in zip(ours, theirs, strict=True)])
    assert np.mean((paired[:, 1] < 0.1) & (paired[:, 2] > 0.1)) == pytest.approx(0.95, abs=0.02)
    unpaired = np.array([lead_interval(*pair) for pair in zip(ours, theirs[::-1], strict=True)])
    assert np.ptp(paired[:, 1:], axis=1).mean() < 0.7 * np.ptp(unpaired[:, 1:], axis=1).mean()


def test_known_data_are_set_against_even_power_for_a_fading_user(monkeypatch):
    monkeypatch.setattr("scenarios._design.problem._DRAWS", 32)
    monkeypatch.setattr("scenarios._design.comparison._BESIDE", ())
    user = UniformTargets(SearchWindow((0, 2 / 24), (0, 0)), gains=[1, 0.5])
    options = {"data": "known", "user_paths": user, "user_snr_db": 15, "effort": 0.05, "trials": 0}
    design, even = compare_frames({"a": LINK}, TARGET, snr_db=0, min_rate=4, **options).ranking
    assert (even.link, even.unknown_data_crb) == ("a even power", None)
    assert design.averaged_crb < 0.95 * even.averaged_crb
    assert even.lmmse_rate > design.lmmse_rate >= 4


def test_the_command(wavebound, tmp_path, monkeypatch):
    monkeypatch.setattr("scenarios._design.comparison._BESIDE", ())
    monkeypatch.setattr("scenarios._design.comparison_result.save", lambda *_: None)
    monkeypatch.setattr("scenarios._design.comparison._POINTS", 3)
    monkeypatch.setattr("scenarios._design.problem._DRAWS", 16)
    flags = "-N 16 --min-rate 2.5 --gains 1 --max-doppler 1 --max-delay 2 -C 3 --snr 20"
    flags += " --effort 0.01 --trials 2 --workers 1"
    done = wavebound("design", "--out", tmp_path, *flags.split())
    lines = done.out.splitlines()
    assert (done.status, len(lines) <= 12) == (0, True)
    stored = Tradeoff.load(tmp_path / "design.json")
    assert lines[0] == stored.summary().splitlines()[0]
    with open(tmp_path / "design.csv", encoding="utf-8-sig") as stream:
        rows = list(csv.DictReader(stream))
    assert {"OFDM designed", "AFDM designed", "OFDM comb"} <= {row["link"] for row in rows}
    design = Design.load(tmp_path / lines[-1].split()[1])
    assert (design.rate >= stored.min_rate, len(design.frame.source.points)) == (True, 64)
    assert (tmp_path / "design.png").exists()
    assert "holds a design already" in wavebound("design", "--out", tmp_path).err
    assert "does not go with a scenario file" in wavebound("design", "x.toml", "-N", 8, "--out", tmp_path).err


@pytest.mark.parametrize("paths", ["[{ delay_samples = 1 }]", '{ type = "multipath", delays = [1e-6] }'])
def test_a_scenario_file_names_a_user(wavebound, tmp_path, monkeypatch, paths):
    monkeypatch.setattr("scenarios.Tradeoff._save_figure", lambda *_: None)
    monkeypatch.setattr("scenarios._communication.evaluator._MOST_DRAWS", 64)
    (tmp_path / "s.toml").write_text(f"""snr_db = -10
        data = "known"
        user_snr_db = 30
        user_paths = {paths}
        grid = {{ N = 8, P = 2, sample_rate = 1e6 }}
        waveforms = ["ofdm"]
        targets = [{{ delay_samples = 0.4 }}]""")
    done = wavebound("tradeoff", tmp_path / "s.toml", "--out", tmp_path, "--trials", 0, "--pilot-shares", 0.3)
    assert done.status == 0, done.err
    row = Tradeoff.load(tmp_path).rows[0]
    assert (row.data, row.snr_db, row.lmmse_rate > 4) == ("known", -10, True)
