import json
import math
from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy.io import loadmat
from scipy.optimize import brentq

from bounds import achievable_rate, crb
from estimators import SearchWindow
from scenarios import Design, Multipath, Scenario, UniformTargets, design_frame
from scenarios._design.design import settings_of
from scenarios._design.goal import Goal
from scenarios._design.problem import FIRST_TRAINING, SCREEN, TUNE, Problem
from waveforms import (
    AFDM,
    FBMC,
    OFDM,
    QAM,
    CyclicChannel,
    Gaussian,
    LinearArray,
    Link,
    PilotFrame,
    Quantiser,
    Target,
    papr,
)

from common import Hadamard, ResponseOnly, close, rng

GRID = {"n_subcarriers": 16, "sample_rate": 16.0, "prefix_length": 2}
LINK = Link(OFDM(**GRID))
SCENE = UniformTargets(
    SearchWindow((0, 2 / 16), (-1, 1)), gains=[1, 0.6], separation=1, resolution=(1 / 16, 1)
)
PATHS = [Target(0.3 / 16, 0.6), Target(1.6 / 16, -0.5, 0.6j)]
QUICK = {"snr_db": 20, "min_rate": 2.5, "effort": 0.02, "trials": 0}


@pytest.fixture(scope="module")
def design():
    return design_frame(LINK, SCENE, snr_db=20, min_rate=2.2, effort=0.2, trials=0, source=QAM(16))


def figures(frame, count=60):
    draw, found = rng(7), []
    for paths in (SCENE.draw(draw) for _ in range(count)):
        bound = crb(LINK, paths, snr_db=20, symbols=frame, data="unknown")
        options = {"receiver": "lmmse", "csi": "estimated", "constellation": QAM(16)}
        rate = achievable_rate(LINK, paths, snr_db=20, symbols=frame, **options)
        found.append([np.log([16 * bound.delay_std, bound.doppler_std]).mean(), rate])
    return np.exp(np.mean(found, axis=0)[0]), np.mean(found, axis=0)[1]


def test_it_beats_a_comb_on_other_draws_and_keeps_its_limits(design):
    bound, rate = figures(design.frame)
    assert (bound, rate) == close((design.bound, design.rate), 0.05)
    assert 2.2 <= design.rate < 2.21
    comb = figures(PilotFrame.comb(LINK.waveform, pilot_share=0.82))
    assert comb[1] < rate
    assert bound < 0.8 * comb[0]
    plain, own = (
        np.quantile(papr(LINK.waveform, symbols=s, n_frames=20000), 0.99) for s in (QAM(16), design.frame)
    )
    assert own == pytest.approx(design.papr_db, abs=0.1)
    assert own < plain + 0.6
    assert design.sidelobe <= 0.45
    assert repr(design).startswith(f"OFDM: {design.bound:.3g} cells at 2.2")


def test_the_estimator_confirms_a_frame_that_is_long_enough():
    link = Link(OFDM(n_subcarriers=48, sample_rate=16.0, prefix_length=2))
    found = design_frame(
        link, [Target(0.3 / 16, 0.2), Target(1.6 / 16, -0.2, 0.6j)], **QUICK | {"trials": 16}
    )
    assert 0.6 < found.ml_ratio < 1.4
    assert found.simulated_rate == close(found.rate, 0.05)
    assert (found.outlier_rate <= 0.25, found.notes) == (True, ())


@pytest.mark.parametrize(("rate", "decibels"), [(3.4, 1.1328), (3.2, 2.1728), (3.0, 2.7357), (2.5, 3.5587)])
def test_the_best_power_profile_for_known_symbols(rate, decibels):
    link = Link(OFDM(n_subcarriers=64, sample_rate=1.0), CyclicChannel())
    free = {"max_papr_db": math.inf, "max_sidelobe": 1, "weights": {"delay": 1}, "effort": 0.1, "trials": 0}
    if rate < 3.1:  # the same channel, as a user's who is apart from a faint target
        free |= {"snr_db": -10, "user_paths": Target(0), "user_snr_db": 10}
    found = design_frame(link, Target(0), min_rate=rate, data="known", **{"snr_db": 10} | free)
    even, own = (crb(link, Target(0), snr_db=10, symbols=each).delay_std for each in (None, found.frame))
    assert not found.frame.pilots.any()
    assert achievable_rate(link, Target(0), snr_db=10, symbols=found.frame) >= rate
    assert 20 * np.log10(even / own) == pytest.approx(decibels, abs=0.01)


@attrs.frozen
class Guarded(Hadamard):
    @property
    def used_columns(self):
        return np.arange(1, 7)


def test_a_users_waveform_and_channel_with_null_subcarriers():
    found = design_frame(
        Link(Guarded(**GRID | {"n_subcarriers": 8}), ResponseOnly()),
        PATHS[0],
        **QUICK | {"min_rate": 2, "max_sidelobe": 1},
    )
    assert not (abs(found.frame.pilots) + found.frame.data_power)[[0, 7]].any()
    assert (found.rate >= 2, found.draws) == (True, 1)


def test_it_picks_among_links_and_chirp_rates():
    chirped = Link(AFDM.from_wraps(9, **GRID))
    links = {"two elements": attrs.evolve(chirped, rx_array=LinearArray(2)), "one": chirped}
    found = design_frame(links, PATHS, n_wraps=[1, 3], **QUICK)
    assert found.name == "two elements"
    assert found.link.waveform in (AFDM.from_wraps(1, **GRID), AFDM.from_wraps(3, **GRID))


def test_a_long_frame_and_streams_that_no_estimator_confirms():
    link = Link(
        OFDM(**GRID | {"n_subcarriers": 8}, n_symbols=17),
        CyclicChannel(),
        tx_array=LinearArray(2),
        rx_array=LinearArray(2),
    )
    found = design_frame(
        link, PATHS[0], **QUICK | {"trials": 1, "min_rate": 0.3, "max_sidelobe": 1, "max_papr_db": math.inf}
    )
    by_symbol = found.frame.data_power.reshape(17, 8)
    assert np.array_equal(by_symbol[14:], by_symbol[:3])
    assert (found.ml_ratio, found.trials) == (None, 0)
    assert "needs one stream" in found.notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"min_rate": 9},
            r"min_rate=9 is out of reach: the highest rate found is 3\.[67]\d+ bits",
        ),  # a comb: 3.57
        ({"max_papr_db": 1}, "max_papr_db=1 is out of reach at this rate: the least found is"),
        ({"targets": Multipath(np.arange(6) / 1600)}, "paths cannot be told apart in 100% of its draws"),
        ({"link": Link(OFDM(**GRID | {"n_subcarriers": 1024}))}, "past the limit of 2,097,152"),
        ({"link": Link(FBMC(n_subcarriers=8, n_symbols=4, sample_rate=16.0))}, "are real"),
        ({"link": {"a": LINK, "b": Link(OFDM(**GRID, n_symbols=2))}}, "same bandwidth and duration"),
        ({"n_wraps": [3]}, "applies to no link"),
        ({"weights": {"angle": 1}}, "The name in weights='angle' is unknown"),
        ({"weights": {"delay": 0}}, "leaves nothing to minimise"),
        ({"min_rate": -1}, "min_rate=-1"),
        ({"targets": []}, "is empty"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        design_frame(**{"link": LINK, "targets": PATHS} | QUICK | options)


def test_its_files_and_a_scenario_that_names_one(design, tmp_path):
    design.save(file := tmp_path / "My Frame.json")
    loaded = Design.load(file)
    assert loaded == attrs.evolve(design, frame=loaded.frame)
    assert loaded.frame.pilots.tobytes() == design.frame.pilots.tobytes()
    assert loaded.frame.source.points == pytest.approx(QAM(16).points)
    design.to_mat(tmp_path / "frame.mat")
    assert loadmat(tmp_path / "frame.mat")["data_power"][0] == pytest.approx(design.frame.data_power)
    assert sum(bar.get_height() for bar in loaded.plot().patches) == pytest.approx(16)
    content = {"grid": GRID, "snr_db": 20, "trials": 2, "data": "unknown", "targets": {"delay": 0.05}}
    content |= {"waveforms": ["ofdm"], "symbols": {"type": "designed", "file": file.name}}
    row = Scenario(content, tmp_path / "study.toml").run().rows[0]
    wanted = crb(LINK, Target(0.05), snr_db=20, symbols=design.frame, data="unknown").delay_std
    assert row.unknown_data_crb == close(wanted, 1e-9)
    with pytest.warns(UserWarning, match="was designed for OFDM, but is sent with OCDM"):
        _ = next(Scenario(content | {"waveforms": ["ocdm"]}, file)._builders()).builder.links
    stored = json.loads(file.read_text(encoding="utf-8"))
    for change, message in (
        ({"version": 4}, "upgrade"),
        ({"data_power": [1]}, "damaged"),
        ({"rate": []}, "damaged"),
    ):
        file.write_text(json.dumps(stored | change), encoding="utf-8")
        with pytest.raises(ValueError, match=message):
            Design.load(file)


def test_a_frame_that_the_estimator_refutes_says_so():
    faint = design_frame(LINK, PATHS, **QUICK | {"snr_db": -3, "min_rate": 0.1, "trials": 3})
    assert "does not confirm the bound" in faint.notes[0]


def test_each_stream_has_draws_of_its_own():
    """Or a design would be tuned on the scenes that it was fitted to."""
    problem = Problem("it", LINK, Goal.of({"it": LINK}, SCENE, snr_db=20, gain_phase="independent"))
    streams = [next(problem.scenes(stream, 5)).sensed.paths for stream in (SCREEN, TUNE, FIRST_TRAINING, 9)]
    for values in ("coords", "gains"):
        drawn = np.array([getattr(paths, values) for paths in streams])
        assert len(np.unique(drawn)) == drawn.size
    assert np.array_equal(next(problem.scenes(TUNE, 5)).sensed.paths.coords, streams[1].coords)


def test_without_a_source_the_data_are_gaussian_and_with_one_the_rate_is_its_own():
    for options in ({}, {"source": QAM(16)}):
        found = design_frame(LINK, PATHS, **QUICK | {"min_rate": 2, "effort": 0.01} | options)
        alphabet = options.get("source", Gaussian())
        assert found.frame.source == alphabet
        decoding = {"receiver": "lmmse", "csi": "estimated", "constellation": alphabet}
        assert found.rate == close(
            achievable_rate(LINK, PATHS, snr_db=20, symbols=found.frame, **decoding), 1e-9
        )


def test_a_design_is_never_worse_than_the_best_classic_frame(monkeypatch):
    monkeypatch.setattr("scenarios._design.optimiser.descend", lambda problem, rate, state, *_: state)
    monkeypatch.setattr("scenarios._design.optimiser._DISTURBANCE", 0.5)
    found = design_frame(LINK, PATHS, **QUICK | {"min_rate": 2})
    assert len(np.unique(found.frame.data_power.round(9))) == 2
    assert found.rate >= 2


def test_a_slot_thins_its_pilots_in_time():
    link = Link(OFDM(**GRID, n_symbols=10), CyclicChannel())
    paths = [Target(0.3 / 16, 0.03), Target(1.6 / 16, -0.02, 0.6j)]
    found = design_frame(link, paths, **QUICK | {"min_rate": 4.6, "max_papr_db": math.inf})
    by_symbol = (abs(found.frame.pilots) ** 2).reshape(10, 16).sum(axis=1)
    assert by_symbol.max() > 10 * by_symbol.min()
    options = {"snr_db": 20, "symbols": found.frame, "receiver": "lmmse", "csi": "estimated"}
    assert found.rate == close(achievable_rate(link, paths, **options), 1e-9)


def test_water_filling_for_a_user_whose_channel_is_not_flat():
    """At the highest rate the power is the water-filling one, whatever the target is."""
    link, user = Link(OFDM(**GRID), CyclicChannel()), [Target(0), Target(1 / 16, gain=0.8)]
    floors = 1 / abs(np.diag(link.matrix(user))) ** 2
    level = brentq(lambda level: np.maximum(level - floors, 0).mean() - 1, 0, 100)
    powers = np.maximum(level - floors, 0)
    capacity = np.log2(1 + powers / floors).sum() / 18
    free = {"max_papr_db": math.inf, "max_sidelobe": 1, "effort": 0.3, "trials": 0, "data": "known"}
    free |= {"snr_db": -5, "user_paths": user, "user_snr_db": 0}
    found = design_frame(link, PATHS[0], min_rate=0.999 * capacity, **free)
    assert found.frame.data_power == pytest.approx(powers, abs=0.2)
    with pytest.raises(ValueError, match="higher user_snr_db"):
        design_frame(link, PATHS[0], min_rate=1.001 * capacity, **free | {"effort": 0.01})


def test_the_rate_of_a_design_includes_the_hardware(monkeypatch):
    monkeypatch.setattr("scenarios._design.problem._HARDWARE_ACCURACY", 0.008)
    link = attrs.evolve(LINK, impairments=[Quantiser(2)])
    design = design_frame(link, PATHS, **QUICK | {"min_rate": 1.3, "effort": 0.01})
    rate = achievable_rate(link, PATHS, snr_db=20, symbols=design.frame, csi="estimated", receiver="lmmse")
    assert (design.rate, rate) == close((1.3, 1.3), 0.02)
    assert "rates include the impairments" in design.notes[0]


def test_the_command_keeps_a_files_nulls_alphabet_and_known_doppler(wavebound, tmp_path, monkeypatch):
    monkeypatch.setattr("scenarios._design.comparison_result.save", lambda *_: None)
    monkeypatch.setattr("scenarios.Tradeoff._save_figure", lambda *_: None)
    monkeypatch.setattr("scenarios._design.comparison._BESIDE", ())
    (tmp_path / "s.toml").write_text("""snr_db = 15
        grid = { N = 8, P = 2, sample_rate = 1e6 }
        waveforms = ["ofdm"]
        symbols = { type = "qam", order = 64, nulls = [0, 4] }
        window = { doppler_bins = [0, 0] }
        targets = [{ delay_samples = 0.4 }]""")
    flags = ["--effort", 0.01, "--trials", 0, "--workers", 1, "--min-rate", 1.2, "--max-sidelobe", 0.9]
    assert wavebound("design", tmp_path / "s.toml", "--out", tmp_path, *flags).status == 0
    design = Design.load(tmp_path / "frame-ofdm-1.2.json")
    assert not design.frame.pilots[[0, 4]].any() and not design.frame.data_power[[0, 4]].any()
    assert (len(design.frame.source.points), list(design.stds)) == (64, ["delay"])


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({}, None),
        ({"sample_rate": 16.001}, None),
        ({"c2": 0.1}, "c2 = 0.1"),
        ({"prefix_length": 3}, "prefix_length = 3"),
    ],
)
def test_a_frame_that_is_sent_on_another_waveform_is_noticed(design, tmp_path, change, said):
    afdm = AFDM.from_wraps(3, **GRID)
    attrs.evolve(design, waveform=afdm.label, settings=settings_of(afdm)).save(tmp_path / "frame.json")
    difference = Design.load(tmp_path / "frame.json")._difference(attrs.evolve(afdm, **change))
    assert difference is None if said is None else difference.endswith(f"but is sent with {said}")


@pytest.mark.parametrize("version", [1, 2])
def test_a_file_of_an_earlier_version_opens_whole(version):
    file = Path(__file__).parents[1] / f"stored/v{version}-design/frame-ofdm-1.2.json"
    stored, design = json.loads(file.read_text(encoding="utf-8")), Design.load(file)
    assert (stored["version"], design.settings) == (version, stored.get("settings", {}))
    assert (design.frame.data_power.tolist(), design.alphabet) == (stored["data_power"][0], "Gaussian")
    assert (design.bound, design.rate, design.stds) == (stored["bound"], stored["rate"], stored["stds"])
