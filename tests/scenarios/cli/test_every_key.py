"""Every scenario key through every command: it changes what the command gives, or is refused by name."""

from functools import cache
from types import SimpleNamespace

import attrs
import pytest

from scenarios._cli.parser import build_parser
from scenarios._scenario.schema import Spec

BASE = {
    "snr_db": "10",
    "grid": "{ N = 8, P = 2, sample_rate = 1e6, carrier = 3e9 }",
    "waveforms": '["ofdm"]',
}
SCENE = {"targets": "[{ delay_samples = 0.5 }, { delay_samples = 1.9, gain = 0.5 }]"}
WINDOW = {"window": "{ doppler_bins = [-0.4, 0.4] }"}
TRACK = "{ start = [9, 80], steps = STEPS, interval = 0.1, acceleration_density = 1, prior_std = [9, 9] }"
COMMANDS = {
    "bound": (SCENE, []),
    "run": (SCENE | WINDOW | {"trials": "3"}, []),
    "tradeoff": (
        SCENE | {"trials": "0", "symbols": '{ type = "comb", spacing = 2 }'},
        ["--pilot-shares", 0.3],
    ),
    "design": (SCENE, ["--min-rate", 1, "--workers", 1]),
    "coverage": (
        {
            "pairs": "[{ tx = [0, 0] }, { tx = [90, 0] }]",
            "coverage": "{ x = [9, 80], y = [9, 80], points = 2 }",
        },
        [],
    ),
    "track": ({"pairs": "[{ tx = [0, 0] }, { tx = [90, 0] }]", "track": TRACK.replace("STEPS", "2")}, []),
    "precode": (
        {
            "targets": "[{ delay_samples = 0.5, angle = 0.3 }]",
            "symbols": '"qpsk"',
            "tx_array": "3",
            "rx_array": "3",
            "users": "[{ angle = -0.4 }]",
            "user_snr_db": "25",
            "trials": "0",
        },
        [],
    ),
}
OTHER = {
    "snr_db": "20",
    "trials": "2",
    "seed": "1",
    "gain_phase": '"independent"',
    "fluctuation": '"swerling1"',
    "snr_reference": "2",
    "data": '"unknown"',
    "grid": "{ N = 12, P = 2, sample_rate = 1e6, carrier = 3e9 }",
    "rx_array": "2",
    "tx_array": "2",
    "pulse_shaping": "{ oversampling = 2, span = 4 }",
    "impairments": '[{ type = "rapp", backoff_db = 0 }]',
    "clutter": "{ delay_samples = [0, 0], power = 9 }",
    "link_budget": "{ power = 1 }",
    "waveforms": '["linear-chirp"]',
    "channels": '["cyclic"]',
    "symbols": '{ type = "qam", nulls = [3] }',
    "targets": "[{ delay_samples = 1.2 }]",
    "uniform_targets": "{}",
    "scene": '{ type = "EPA" }',
    "user_paths": "[{ delay_samples = 1 }]",
    "user_snr_db": "20",
    "users": "[{ angle = 0.7 }]",
    "precoding": "{ min_sinr_db = 25 }",
    "window": "{ doppler_bins = [0, 0] }",
    "estimators": '["matched-filter"]',
    "assumed_channel": '"cyclic"',
    "assumed_without": '["carrier"]',
    "assumed_rx_array": "2",
    "assumed_tx_array": "2",
    "accelerating": "true",
    "bistatic": "true",
    "near_field": "true",
    "bit_errors": "true",
    "detectors": '["lmmse"]',
    "pairs": "[{ tx = [0, 0] }, { tx = [0, 90] }]",
    "coverage": "{ x = [9, 70], y = [9, 70], points = 2 }",
    "track": TRACK.replace("STEPS", "3"),
    "sweep": "{ P = [2, 3] }",
}
NO_EFFECT = {
    "bound": {"trials", "estimators", "seed"},  # nothing is simulated or sampled
    "tradeoff": {"estimators", "seed", "data"},  # there are no trials here, and its data are always unknown
    "design": {"data"},
    "coverage": {"trials", "estimators", "gain_phase", "track"},
    "track": {"seed", "coverage"},  # one file may hold a map and a track
    "precode": {"seed"},  # there are no trials here, and the targets are fixed
}


@pytest.fixture
def quick(monkeypatch, no_figures):
    """A design's answer is what it would be asked, and other tests draw the figures."""

    def describe(links, goal, *options):
        return SimpleNamespace(
            ranking=[SimpleNamespace(file="-")], _conclusion=lambda: [links, goal, options[:3]]
        )

    monkeypatch.setattr("scenarios._cli.parser.build_parser", cache(build_parser))
    monkeypatch.setattr("scenarios._cli.design.compare", describe)
    monkeypatch.setattr("scenarios._cli.deployment_files.save", lambda *_: None)
    monkeypatch.setattr("scenarios._cli.deployment_files.offscreen", lambda *_: (None, None))
    monkeypatch.setattr("scenarios.Coverage.plot", lambda *_, **__: None)
    monkeypatch.setattr("scenarios.Tracking.plot", lambda *_, **__: None)
    monkeypatch.setattr(
        "scenarios.Tradeoff._write", lambda self, folder: self.to_csv(folder / "tradeoff.csv")
    )
    monkeypatch.setattr("scenarios._cli.precode.trace_curve", lambda *_: None)
    monkeypatch.setattr(
        "scenarios._cli.precode._write", lambda design, _, folder: design.save(folder / "precoder.csv")
    )
    monkeypatch.setattr("scenarios._precoding.problem._DESIGN_DRAWS", 2)
    monkeypatch.setattr("scenarios._precoding.problem._FRESH_DRAWS", 2)
    monkeypatch.setattr("bounds._misspecified.bound._DRAWS", (4, 4))


@pytest.mark.usefixtures("quick")
@pytest.mark.parametrize("command", COMMANDS)
def test_each_key_changes_the_answer_or_is_refused_by_name(wavebound, tmp_path, command):
    if command == "precode":
        pytest.importorskip("cvxpy")
    keys, flags = COMMANDS[command]

    def answer(name, changes):
        file, out = tmp_path / "scenario.toml", tmp_path / name
        file.write_text("".join(f"{key} = {value}\n" for key, value in (BASE | keys | changes).items()))
        done = wavebound(command, file, *flags, *([] if command == "bound" else ["--out", out]))
        tables = [table.read_text(encoding="utf-8") for table in out.glob("*.csv")]
        return done, [done.out.replace(str(out), ""), *tables]

    done, plain = answer("plain", {})
    assert done.status == 0, done.err
    for key, value in OTHER.items():
        done, given = answer(key, {key: value})
        if done.status:
            assert done.status == 2
            assert key in done.err.partition("scenario.toml")[2], done.err
        else:
            assert (given == plain) == (key in NO_EFFECT.get(command, ())), key


def test_every_key_is_tried():
    assert set(OTHER) == set(attrs.fields_dict(Spec)) - {"version", "preset"}
