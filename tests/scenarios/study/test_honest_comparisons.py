"""Misses of the search, ambiguous frames and unequal frames are counted or named."""

import attrs
import pytest

from bounds import crb
from estimators import Detector, Estimate, MatchedFilter, MaximumLikelihood, PilotAidedML, SearchWindow
from scenarios import MonteCarlo, Tradeoff, tradeoff
from waveforms import (
    AFDM,
    OFDM,
    BandLimitedChannel,
    CyclicChannel,
    LinearArray,
    LinearChirp,
    Link,
    PilotFrame,
    Target,
    UniformTargets,
)

from common import rng

pytestmark = pytest.mark.filterwarnings("ignore::scenarios.StudyWarning")
GRID = {"n_subcarriers": 32, "sample_rate": 32, "prefix_length": 4}
TONES = OFDM(**GRID)
WINDOW = SearchWindow((0, 4 / 32), (-1.5, 1.5))
TARGET = Target(1.3 / 32, 0.3)


def stumbling(kind):
    class Stumbling(kind):
        """Is a sample off in the first three frames of a block."""

        def estimate(self, link, received, symbols):
            estimate = super().estimate(link, received, symbols)
            delay = estimate.delay.copy()
            delay[:3] += 1 / 32
            return Estimate(delay, estimate.doppler, estimate.gain, detected=estimate.detected)

    return Stumbling(WINDOW)


def study(estimators, channel=None, **options):
    options = {
        "links": {"a": Link(TONES, channel or CyclicChannel())},
        "targets": TARGET,
        "snr_db": 20,
    } | options
    return MonteCarlo(estimators=estimators, trials=40, **options).run()


@pytest.mark.parametrize(
    ("kind", "channel"),
    [(MaximumLikelihood, None), (Detector, None), (PilotAidedML, None), (PilotAidedML, BandLimitedChannel())],
)
def test_a_failed_search_is_counted_and_named(kind, channel):
    unknown = {"data": "unknown", "symbols": PilotFrame.comb(TONES)} if kind is PilotAidedML else {}
    results = study({"sound": kind(WINDOW), "faulty": stumbling(kind)}, channel, **unknown)
    assert {(row.estimator, row.missed) for row in results.rows} == {("sound", 0), ("faulty", 3)}
    assert "faulty: at 20 dB a failure of the search decides the RMSE" in results.summary()
    assert "sound: at" not in results.summary()


def test_the_outliers_of_ml_itself_are_no_misses_and_other_estimators_have_none():
    results = study({"ML": MaximumLikelihood(WINDOW), "MF": MatchedFilter(WINDOW)}, snr_db=-14)
    assert {(row.estimator, row.missed) for row in results.rows} == {("ML", 0), ("MF", None)}
    assert results.rows[0].outlier_rate > 0.2


@pytest.mark.parametrize(
    "options",
    [
        {"targets": Target(1.3 / 32, 2.4)},
        {"targets": [TARGET, Target(3 / 32, -1, 0.9)]},
        {"assumed": Link(TONES, CyclicChannel(ici=False))},
    ],
    ids=["outside the window", "too many targets", "a wrong model"],
)
def test_what_the_estimator_could_not_return_is_no_miss(options):
    assert {row.missed for row in study({"ML": MaximumLikelihood(WINDOW)}, **options).rows} == {0}


@pytest.mark.parametrize(
    ("other", "said"),
    [
        (OFDM(n_symbols=4, **GRID), {"durations", "energy"}),
        (attrs.evolve(TONES, prefix_length=16), {"durations"}),
        (OFDM(n_subcarriers=64, sample_rate=64, prefix_length=8), {"bandwidths", "energy"}),
        (AFDM.from_wraps(5, **GRID), set()),
    ],
)
def test_unequal_frames_are_named(other, said):
    notes = " ".join(study({"MF": MatchedFilter(WINDOW)}, links={"a": Link(TONES), "b": Link(other)}).notes)
    assert {word for word in ("bandwidths", "durations", "energy") if word in notes} == said


@pytest.mark.parametrize(
    "scene",
    [
        [Target(0.4 / 64, 1.3), Target(1.31 / 64, -1.2, 0.7j), Target(1.9 / 64, 0.4, -0.5)],
        UniformTargets(SearchWindow((0, 2 / 64), (-1.5, 1.5))),
    ],
)
def test_an_ambiguous_frame_is_marked_and_wins_nothing(scene, tmp_path):
    grid = {"n_subcarriers": 64, "sample_rate": 64, "prefix_length": 4}
    links = {f"C = {c}": Link(AFDM.from_wraps(c, **grid), CyclicChannel()) for c in (1, 5)}
    frames = {name: PilotFrame.embedded(link.waveform, guard=14) for name, link in links.items()}
    result = tradeoff(links, scene, snr_db=15, symbols=frames, pilot_shares=[0.2, 0.6])
    assert {(row.link, row.ambiguous) for row in result.rows} == {("C = 1", True), ("C = 5", False)}
    assert "bits: C = 1" not in result.summary()
    assert "Note: C = 1: Its pilots are ambiguous" in result.summary()
    assert "every frame is ambiguous" in result.select(link="C = 1").summary()
    legend = result.plot()[0].figure.legends[0]
    assert [label.get_text() for label in legend.get_texts()][:2] == ["C = 1 (ambiguous)", "C = 5"]
    result.save(tmp_path / "tradeoff.json")
    assert Tradeoff.load(tmp_path / "tradeoff.json").rows == result.rows


@pytest.mark.parametrize("sweeps", [2, 8])
@pytest.mark.parametrize("elements", [2, 3])
def test_a_mimo_chirp_has_the_virtual_array_of_ofdm(sweeps, elements):
    grid = {"n_subcarriers": 64, "n_symbols": sweeps, "sample_rate": 64, "prefix_length": 8}
    arrays = {"rx_array": LinearArray(4), "tx_array": LinearArray(elements, spacing=2)}
    chirp = Link(LinearChirp(**grid), **arrays)
    tones = Link(OFDM(**grid), **arrays)
    target = Target(0.05, 0.01, angle=0.2)
    wanted = pytest.approx(crb(tones, target, snr_db=10).angle_std, rel=0.1)
    assert crb(chirp, target, snr_db=10).angle_std == wanted
    assert crb(chirp, target, snr_db=10, symbols=chirp.random_symbols(rng())).angle_std == wanted


def test_a_subclass_that_searches_elsewhere_than_its_window_runs_unchecked():
    class Elsewhere(MaximumLikelihood):
        def estimate(self, link, received, symbols):
            return MaximumLikelihood(WINDOW).estimate(link, received, symbols)

    assert {row.missed for row in study({"ML": Elsewhere(SearchWindow((0, 0.5), (-1, 1)))}).rows} == {None}
