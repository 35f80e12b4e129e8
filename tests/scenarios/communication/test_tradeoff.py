import csv
import json
from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy.special import exp1

from bounds import achievable_rate, crb
from estimators import MaximumLikelihood, PilotAidedML
from scenarios import MonteCarlo, Multipath, StudyWarning, Tradeoff, tradeoff
from scenarios._communication.tradeoff_row import TradeoffRow
from scenarios._communication.verdict import stretches
from waveforms import (
    OTFS,
    QAM,
    ChirpChannel,
    CyclicChannel,
    DFTSpreadOFDM,
    LinearArray,
    Link,
    PilotFrame,
    Target,
    UniformTargets,
)

from common import at, close, small, window

WAVEFORM = small(size=32)
LINK, COMB = Link(WAVEFORM, CyclicChannel()), PilotFrame.comb(WAVEFORM)
PATHS = [at(0.4, 0.3, 1, WAVEFORM), at(1.9, -0.6, 0.7j, WAVEFORM)]


def one(found, **wanted):
    (row,) = (row for row in found.rows if all(getattr(row, key) == wanted[key] for key in wanted))
    return row


def winners(curves, receiver):
    return [stretch.text() for stretch in stretches(curves, receiver)]


def curve(*points):
    blank = dict.fromkeys(attrs.fields_dict(TradeoffRow))
    return [TradeoffRow(**blank | {"lmmse_rate": rate, "unknown_data_crb": bound}) for rate, bound in points]


def test_rows_are_the_bounds_and_rates_of_each_share():
    link = attrs.evolve(LINK, rx_array=LinearArray(2))
    found = tradeoff({"a": link}, PATHS, snr_db=12, symbols=COMB, pilot_shares=[0.6, 0.1], known="doppler")
    assert {row.parameter for row in found.rows} == {"delay", "angle"}
    options = {"snr_db": 12, "symbols": PilotFrame.comb(WAVEFORM, pilot_share=0.6)}
    wanted = crb(link, PATHS, data="unknown", known="doppler", **options).angle_std
    second, both = (one(found, pilot_share=0.6, parameter="angle", target=each) for each in (1, None))
    assert (second.unknown_data_crb, both.unknown_data_crb) == close(
        (wanted[1], np.hypot(*wanted) / 2**0.5), 1e-9
    )
    assert second.averaged_crb == close(crb(link, PATHS, known="doppler", **options).angle_std[1], 1e-9)
    assert second.lmmse_rate == close(
        achievable_rate(link, PATHS, receiver="lmmse", csi="estimated", known="doppler", **options), 1e-9
    )
    assert [panel.get_ylabel() for panel in found.plot()] == ["Delay error (ns)", "Angle error (°)"]


def test_markers_are_the_studys_errors_and_names_stay_text(tmp_path):
    ml, links = PilotAidedML(window((0, 3), (-1, 1), WAVEFORM)), {"=<i>$": LINK}
    options = {"snr_db": 15, "symbols": COMB, "trials": 30, "seed": 2}
    found = tradeoff(links, PATHS[0], pilot_shares=[0.05, 0.25, 0.6], estimator=ml, **options)
    study = MonteCarlo(links=links, estimators={"": ml}, targets=PATHS[0], data="unknown", **options).run()
    assert one(found, pilot_share=0.25, parameter="delay", target=None).rmse == close(
        study.rows[0].rmse, 1e-6
    )
    assert {row.pilot_share for row in found.rows if row.rmse} == {0.25, 0.6}
    assert isinstance(found, Tradeoff)
    assert "assume an estimated channel and Gaussian data" in str(found)
    assert "<i>" not in found._repr_html_()
    found.plot("optimal", target=0)[0].figure.canvas.draw()
    found.to_csv(tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().splitlines()[1].startswith("'=<i>$,")


def test_winners_at_a_crossing_a_tie_and_beyond_the_others():
    steep, flat = curve((3, 4), (1, 1)), curve((4, 2), (0.5, 2))
    assert list(winners({"steep": steep, "flat": flat}, "lmmse")) == [
        "1.00 to 2.00 bits: steep, up to 50% below flat",
        "2.00 to 3.00 bits: flat, up to 50% below steep",
        "3.00 to 4.00 bits: flat, the only one with a bound there",
    ]
    twins = {"a": steep, "b": curve((3, 4.04), (1, 1.01)), "blind": curve((3, np.inf), (1, np.inf))}
    assert list(winners(twins, "lmmse")) == ["1.00 to 3.00 bits: a, tied with b"]


def test_more_rate_than_is_asked_for_is_no_loss():
    (line,) = winners({"a": curve((2, 1), (1, 9)), "b": curve((2, 2), (1, 2))}, "lmmse")
    assert line == "1.00 to 2.00 bits: a, up to 50% below b"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"links": {"a": LINK, "b": Link(small(size=32, prefix=2))}}, "the same bandwidth and duration"),
        ({"pilot_shares": [10, 25]}, "not percentages"),
        ({"symbols": PilotFrame.comb(WAVEFORM, pilot_share=1)}, "nothing to trade"),
        ({"symbols": {}}, r"symbols\['a'\]=None is not a PilotFrame"),
        ({"user_paths": PATHS}, "user_paths needs user_snr_db too"),
        ({"user_snr_db": 10}, "user_snr_db needs user_paths too"),
        ({"snr_db": [0, 10]}, "pass one real number"),
        ({"known": ["delay", "doppler"], "pilot_shares": 0.5}, "leaves nothing to measure"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tradeoff(**{"links": {"a": LINK}, "targets": PATHS, "snr_db": 10, "symbols": COMB} | options)


def table(folder):
    with open(folder / "tradeoff.csv", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_the_command_draws_the_reference_scene(wavebound, tmp_path):
    words = ("tradeoff", "--out", tmp_path, "--trials", 0, "--pilot-shares", 0.25, "--csi", "perfect")
    done = wavebound(*words)
    assert (done.status, done.err) == (0, "")
    assert done.out.startswith("Least delay bound: ")
    assert len(done.out.splitlines()) <= 12
    assert (tmp_path / "tradeoff.txt").read_text(encoding="utf-8") == f"{Tradeoff.load(tmp_path)}\n"
    assert {"tradeoff.png", "tradeoff-optimal.pdf"} < {each.name for each in tmp_path.iterdir()}
    rows = [row for row in table(tmp_path) if (row["target"], row["parameter"]) == ("0", "delay")]
    assert [row["link"] for row in rows] == [
        "AFDM embedded",
        "AFDM superimposed",
        "OFDM comb",
        "OTFS embedded",
    ]
    assert [round(float(row["unknown_data_crb"]) * 1e12, 1) for row in rows[:3]] == [623.6, 3290.2, 787.9]
    assert [round(float(row["optimal_rate"]), 3) for row in rows[:3]] == [3.891, 4.646, 3.936]
    assert "pass --overwrite" in wavebound(*words).err


FILE = """
snr_db = 20
trials = 4
grid = { n_subcarriers = 32, sample_rate = 1e6, prefix_length = 2 }
waveforms = [{ type = "ofdm", name = "OFDM comb" }]
channels = ["cyclic"]
targets = [{ delay_samples = 0.5, doppler_bins = 0.2 }]
window = { delay_samples = [0, 1], doppler_bins = [-0.5, 0.5] }
sweep = { pilot_share = [0.2, 0.5] }
"""


def test_a_file_and_flags_mean_the_same(wavebound, tmp_path, monkeypatch):
    monkeypatch.setattr("scenarios._communication.tradeoff_result.save", lambda *_: None)  # no figures
    file = tmp_path / "scene.toml"
    file.write_text(FILE)
    flags = "--snr 20 --trials 4 -N 32 -P 2 --sample-rate 1e6 --waveform ofdm,symbols=comb --path 0.5 0.2 0 0"
    assert wavebound("tradeoff", file, "--out", tmp_path / "a").status == 0
    assert (
        wavebound("tradeoff", *flags.split(), "--pilot-shares", 0.2, 0.5, "--out", tmp_path / "b").status == 0
    )
    for filed, other in zip(table(tmp_path / "a"), table(tmp_path / "b"), strict=True):
        assert (filed["link"], filed["trials"]) == (other["link"], other["trials"]) == ("OFDM comb", "4")
        for key in ("pilot_share", "lmmse_rate", "unknown_data_crb", "rmse"):
            assert float(filed[key]) == close(float(other[key]), 1e-4)
    file.write_text(FILE.replace("[0.2, 0.5]", "[0.2, 1]"))
    assert wavebound("tradeoff", file, "--trials", 0, "--out", tmp_path / "c").status == 0
    assert "does not go with a scenario file" in wavebound("tradeoff", file, "-N", 8, "--out", tmp_path).err
    for old, new, message in [
        ("snr_db = 20", "snr_db = [0, 20]", "keep one, or pass --snr-db"),
        ("pilot_share = [0.2, 0.5]", "prefix_length = [2, 3]", "sweeps pilot_share alone"),
        ("trials = 4", 'fluctuation = "swerling1"', "does not go with a trade-off"),
    ]:
        file.write_text(FILE.replace(old, new))
        assert message in wavebound("tradeoff", file, "--out", tmp_path).err


def test_the_bounds_know_what_the_estimator_knows():
    ml = PilotAidedML(window((0, 3), (0.3, 0.3), WAVEFORM))
    options = {"snr_db": 15, "symbols": COMB, "pilot_shares": 0.25}
    found = tradeoff({"a": LINK}, PATHS[0], estimator=ml, trials=2, **options)
    wanted = tradeoff({"a": LINK}, PATHS[0], known="doppler", **options)
    assert [row.unknown_data_crb for row in found.rows] == [row.unknown_data_crb for row in wanted.rows]
    assert not wanted.notes


def test_a_narrower_band_is_noted():
    half = DFTSpreadOFDM(n_subcarriers=32, sample_rate=2e6, prefix_length=3, subcarriers=16)
    links, frames = {"a": LINK, "half": Link(half)}, {"a": COMB, "half": PilotFrame.comb(half)}
    found = tradeoff(links, PATHS[0], snr_db=15, symbols=frames, pilot_shares=0.25)
    assert "Note: The links' RMS bandwidths differ" in str(found)


def test_a_random_scene_gives_mean_rates_and_geometric_mean_bounds(monkeypatch):
    """One fading path: the known-data bound goes as 1/|gain|, whose geometric mean is exp(γ/2)."""
    monkeypatch.setattr("scenarios._communication.evaluator.SETTLED", 0.02)
    link, options = (
        Link(small(size=8), CyclicChannel()),
        {"snr_db": 30, "pilot_shares": 0.25, "csi": "perfect"},
    )
    options["symbols"], paths = PilotFrame.comb(link.waveform, spacing=2, pilot_share=0.25), Multipath([6e-7])
    ml = PilotAidedML(window((0, 2), (-0.4, 0.4), link.waveform))
    study = MonteCarlo(
        links={"a": link},
        estimators={"": ml},
        targets=paths,
        snr_db=30,
        trials=20,
        symbols=options["symbols"],
        data="unknown",
    )
    with pytest.warns(StudyWarning):
        row = tradeoff({"a": link}, paths, estimator=ml, trials=20, **options).rows[0]
        assert row.rmse == close(row.unknown_data_crb * study.run().rows[0].normalised_rmse, 1e-6)
    steady = tradeoff({"a": link}, Target(6e-7), **options).rows[0]
    assert row.averaged_crb == close(steady.averaged_crb * np.exp(np.euler_gamma / 2), 0.01)
    assert row.optimal_rate == close(4 / 11 * np.exp(1 / 1500) * exp1(1 / 1500) / np.log(2), 0.01)


def test_too_large_a_frame_is_refused_before_any_share_is_built(monkeypatch):
    monkeypatch.setattr("scenarios._communication.tradeoff._reshared", None)
    big = small(size=4096)
    with pytest.raises(ValueError, match="past the limit"):
        tradeoff({"a": Link(big, ChirpChannel())}, PATHS, snr_db=0, symbols=PilotFrame.comb(big))


def test_the_files_are_written_before_anything_is_printed(wavebound, tmp_path, monkeypatch):
    there = []
    monkeypatch.setattr("scenarios._communication.tradeoff_result.save", lambda *_: None)
    monkeypatch.setattr("builtins.print", lambda *_, **__: there.append((tmp_path / "tradeoff.csv").exists()))
    wavebound("tradeoff", "--out", tmp_path, "--trials", 0, "-N", 64, "--pilot-shares", 0.25)
    assert there == [True, True]
    assert Tradeoff.load(tmp_path).rows[0].pilot_share == 0.25


def test_finished_trials_outlast_a_failed_write(tmp_path, monkeypatch, blocks_run):
    ml = PilotAidedML(window((0, 3), (-1, 1), WAVEFORM))
    options = {
        "snr_db": 15,
        "symbols": COMB,
        "pilot_shares": 0.25,
        "estimator": ml,
        "trials": 4,
        "out": tmp_path,
    }
    monkeypatch.setattr("scenarios._communication.tradeoff_result.save", None)
    with pytest.raises(TypeError):
        tradeoff({"a": LINK}, PATHS[0], **options)
    monkeypatch.setattr("scenarios._communication.tradeoff_result.save", lambda *_: None)
    assert tradeoff({"a": LINK}, PATHS[0], **options) == Tradeoff.load(tmp_path)
    assert (blocks_run, list(tmp_path.glob("*checkpoints"))) == ([(0, 4)], [])


def test_an_estimated_channel_and_the_rate_that_the_estimator_gets():
    afdm = small(wraps=3, size=32)
    link, frame = Link(afdm, CyclicChannel()), PilotFrame.embedded(afdm, guard=7)
    ml = PilotAidedML(window((0, 3), (-1, 1), afdm), n_targets=2)
    options = {"snr_db": 15, "symbols": frame, "csi": "estimated"}
    found = tradeoff({"a": link}, PATHS, pilot_shares=[0.01, 0.25, 0.6], estimator=ml, trials=30, **options)
    starved, usual, rich = found.select(target=None, parameter="delay").rows
    assert starved.lmmse_rate < usual.lmmse_rate > rich.lmmse_rate
    options["symbols"] = PilotFrame.embedded(afdm, guard=7, pilot_share=0.25)
    assert usual.lmmse_rate == close(achievable_rate(link, PATHS, receiver="lmmse", **options), 1e-9)
    assert usual.simulated_rate == close(usual.lmmse_rate, 0.02)
    assert "an estimated channel" in found.summary()
    assert found.plot()[0].containers[0][0].get_xdata() == pytest.approx(
        [usual.simulated_rate, rich.simulated_rate]
    )


def test_a_file_of_version_1_opens():
    (row, *_) = Tradeoff.load(Path(__file__).parents[1] / "stored" / "v1-tradeoff").rows
    assert (row.csi, row.simulated_rate, row.pilot_share) == ("perfect", None, 0.3)


def test_a_file_of_version_2_opens_whole():
    folder = Path(__file__).parents[1] / "stored" / "v2-tradeoff"
    stored = json.loads((folder / "tradeoff.json").read_text(encoding="utf-8"))
    table = Tradeoff.load(folder)
    assert stored["version"] == 2
    assert [{name: getattr(row, name) for name in stored["rows"][0]} for row in table.rows] == stored["rows"]
    assert (table.min_rate, table.rows[0].alphabet) == (None, "Gaussian")
    assert "its channel gives" in table.summary()


def test_the_rate_is_that_of_the_alphabet_that_the_frame_names():
    frame = PilotFrame.comb(WAVEFORM, pilot_share=0.25, source=QAM(16))
    ml = PilotAidedML(window((0, 3), (-1, 1), WAVEFORM))
    options = {"snr_db": 15, "symbols": frame}
    row = tradeoff({"a": LINK}, PATHS[0], pilot_shares=0.25, estimator=ml, trials=150, **options).rows[0]
    wanted = achievable_rate(
        LINK, PATHS[0], receiver="lmmse", csi="estimated", constellation=QAM(16), **options
    )
    assert row.lmmse_rate == close(wanted, 1e-9)
    assert row.simulated_rate == close(wanted, 0.02)


def test_a_user_apart_from_the_targets_gives_the_rates_and_has_one_antenna():
    radar, frame = attrs.evolve(LINK, rx_array=LinearArray(2)), PilotFrame.comb(WAVEFORM, pilot_share=0.25)
    ml = MaximumLikelihood(attrs.evolve(window((0, 3), (-1, 1), WAVEFORM), angle=(-0.5, 0.5)))
    options = {"user_paths": PATHS, "user_snr_db": 20, "data": "known", "estimator": ml, "trials": 60}
    table = tradeoff({"a": radar}, PATHS[0], snr_db=0, symbols=frame, pilot_shares=0.25, **options)
    row = table.rows[0]
    assert row.lmmse_rate == close(
        achievable_rate(LINK, PATHS, snr_db=20, symbols=frame, receiver="lmmse", csi="estimated"), 1e-9
    )
    assert row.averaged_crb == close(crb(radar, PATHS[0], snr_db=0, symbols=frame).delay_std, 1e-9)
    assert (row.unknown_data_crb, row.simulated_rate) == (None, None)
    assert row.rmse_low < 1.05 * row.averaged_crb < 1.1 * row.rmse_high
    assert "The user is at 20 dB" in table.summary()
    assert len(table.plot()) == 3


def test_a_long_frame_is_taken_one_symbol_at_a_time_and_corrected(monkeypatch):
    """Its symbols leak into each other, since the whole frame has one prefix."""
    otfs = OTFS(n_subcarriers=32, n_symbols=5, sample_rate=32.0, prefix_length=3, prefix_per="frame")
    scene = UniformTargets(window((0, 2), (-0.2, 0.2), otfs))
    monkeypatch.setattr("scenarios._communication.evaluator._MOST_DRAWS", 64)

    def row():
        options = {"symbols": PilotFrame.embedded(otfs, guard=3), "pilot_shares": 0.2}
        return tradeoff({"a": Link(otfs)}, scene, snr_db=15, **options).rows[0]

    quick = row()
    monkeypatch.setattr("scenarios._communication.evaluator.can_fold", lambda *_: False)
    exact = row()
    assert quick != exact
    assert (quick.lmmse_rate, quick.unknown_data_crb) == close(
        (exact.lmmse_rate, exact.unknown_data_crb), 0.01
    )
