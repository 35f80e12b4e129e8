import warnings

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

from estimators import (
    CombPeriodogram,
    MatchingPursuit,
    PilotAidedML,
    PilotPeak,
    PilotThreshold,
    SearchWindow,
    UnsuitableLinkError,
)
from waveforms import (
    AFDM,
    OFDM,
    OTFS,
    BandLimitedChannel,
    ChirpChannel,
    CyclicChannel,
    LinearArray,
    Link,
    Pilot,
    PilotFrame,
    Target,
)

import dense
from common import rng, study

# One sample is a second over N, and one subcarrier spacing is a hertz.
GRID = {"n_subcarriers": 64, "sample_rate": 64.0, "prefix_length": 2}
CHIRPS = AFDM.from_wraps(5, **GRID)
TONES = OFDM(**GRID, n_symbols=4)
CYCLIC = CyclicChannel()
NEAR = SearchWindow((0, 2 / 64), (-2.4, 2.4))
SLOW = SearchWindow((0, 2 / 64), (-0.3, 0.3))
EMBEDDED = PilotFrame.embedded(CHIRPS, guard=14)
COMB = PilotFrame.comb(TONES)


@pytest.mark.parametrize("wraps", [1, 2, 3, 4, 5, 9, -9, 12])
@pytest.mark.parametrize("channel", [BandLimitedChannel(), ChirpChannel("none"), CyclicChannel(ici=False)])
@pytest.mark.parametrize("interpolate", [True, False])
def test_the_pilot_peak_is_right_or_warns(wraps, channel, interpolate):
    waveform = AFDM.from_wraps(wraps, **GRID)
    reach = (abs(wraps) - 1) // 2 + 0.4
    truth = rng(1).uniform((0, -reach), (2, reach), (50, 2))
    x = waveform.random_symbols(rng(), 50, Pilot(7))
    estimator = PilotPeak(SearchWindow((0, 2 / 64), (-reach, reach)), interpolate=interpolate)
    with warnings.catch_warnings(record=True, action="always") as caught:
        estimate = estimator.estimate(Link(waveform, channel), channel.response(waveform, x, *truth.T), x)
    if caught:
        assert abs(wraps) < 5 or channel != BandLimitedChannel(), caught[0]
        assert "misreads noise-free targets" in str(caught[0].message)
    else:
        assert_allclose(np.c_[estimate.delay * 64, estimate.doppler], truth, atol=0.5 if interpolate else 0.7)


@pytest.mark.parametrize(
    ("waveform", "doppler_bin"),
    [
        (CHIRPS, 1),
        (attrs.evolve(CHIRPS, n_symbols=2), 1),
        (OTFS(**GRID, n_symbols=16), 64 / 66 / 16),
        (OTFS(**GRID, n_symbols=16, prefix_per="frame"), 1 / 16),
    ],
)
@pytest.mark.parametrize("channel", [CYCLIC, BandLimitedChannel()])
def test_the_threshold_finds_paths_on_the_grid_exactly(waveform, doppler_bin, channel):
    link = Link(waveform, channel)
    frame = PilotFrame.embedded(waveform, max_doppler=2 * doppler_bin)
    paths = np.array([(1, -2, 1j), (0, 1, -0.5), (2, 2, 0.1)]) * (1 / 64, doppler_bin, 1)
    y = link.echo(link.random_symbols(rng(), 2, frame), [Target(d.real, v.real, g) for d, v, g in paths])
    box = SearchWindow((0, 2 / 64), (-2 * doppler_bin, 2 * doppler_bin))
    estimate = PilotThreshold(box, frame=frame, noise_power=1e-4, max_targets=4).estimate(
        link, y, frame.pilots
    )
    assert estimate.detected.tolist() == [[True, True, True, False]] * 2
    assert_allclose(
        np.transpose([estimate.delay[1], estimate.doppler[1], estimate.gain[1]])[:3], paths, atol=1e-9
    )


def test_noise_passes_the_threshold_at_its_stated_rate():
    link = Link(CHIRPS, CYCLIC)
    y = link.receive(np.tile(EMBEDDED.pilots, (2000, 1)), [], snr_db=10, rng=rng())
    estimate = PilotThreshold(NEAR, noise_power=0.1, threshold=2).estimate(link, y, EMBEDDED.pilots)
    assert estimate.detected.sum() / (2000 * 15) == pytest.approx(np.exp(-4), rel=0.12)


def test_the_comb_periodogram_is_the_peak_of_a_padded_fft_of_the_pilots():
    link = Link(TONES, CyclicChannel("positive"))
    y = link.receive(link.random_symbols(rng(), source=COMB), Target(1.31 / 64, 0.2), snr_db=5, rng=rng(1))
    ratios = np.divide(y, COMB.pilots, out=np.zeros_like(y), where=COMB.pilots != 0).reshape(4, 64)
    grid = np.abs(np.fft.fft(np.fft.ifft(ratios, 64 * 200)[:, :400], 1024, axis=0))
    doppler, delay = np.unravel_index(grid.argmax(), grid.shape)
    estimate = CombPeriodogram(SLOW).estimate(link, y, COMB.pilots)
    assert (estimate.delay * 64, estimate.doppler) == pytest.approx(
        (delay / 200, doppler / 1024 * 64 / 66), abs=5e-3
    )


def test_without_ici_the_comb_periodogram_finds_several_targets_and_their_angles():
    link = Link(TONES, CyclicChannel(ici=False), rx_array=LinearArray(3))
    targets = [Target(0.3 / 64, 0.2, angle=0.4), Target(1.5 / 64, -0.1, 0.5j, angle=-0.3)]
    y = link.echo(link.random_symbols(rng(), source=COMB), targets)
    estimate = CombPeriodogram(attrs.evolve(SLOW, angle=(-1, 1)), n_targets=2).estimate(link, y, COMB.pilots)
    assert_allclose(
        [estimate.delay * 64, estimate.doppler, estimate.angle], [(0.3, 1.5), (0.2, -0.1), (0.4, -0.3)], 1e-4
    )


def test_matching_pursuit_is_that_of_a_dense_dictionary():
    link = Link(CHIRPS, CYCLIC)
    x = link.random_symbols(rng(), source=EMBEDDED)
    y = link.receive(x, [Target(0.4 / 64, 1.3), Target(1.31 / 64, -1.2, 0.7j)], snr_db=15, rng=rng(1))
    points = np.mgrid[0:2.1:0.5, -2:2.1:0.5].reshape(2, -1).T
    atoms = np.transpose([dense.matrix(link, *point) @ EMBEDDED.pilots for point in points])
    picks = []
    residual = y
    for _ in range(4):
        picks.append(np.abs(atoms.conj().T @ residual).argmax())
        gains = np.linalg.lstsq(atoms[:, picks], y, rcond=None)[0]
        residual = y - atoms[:, picks] @ gains
    estimator = MatchingPursuit(
        attrs.evolve(NEAR, doppler=(-2, 2)), frame=EMBEDDED, n_targets=4, oversampling=2
    )
    estimate = estimator.estimate(link, y, x)
    order = np.argsort(-np.abs(gains))
    assert_allclose(np.c_[estimate.delay * 64, estimate.doppler], points[picks][order], atol=1e-9)
    assert_allclose(estimate.gain, gains[order])


def test_matching_pursuit_picks_no_point_twice_and_takes_an_array():
    link = Link(CHIRPS, CYCLIC, rx_array=LinearArray(4))
    y = link.echo(EMBEDDED.pilots, Target(1 / 64, -2, 2j, angle=np.arcsin(0.5)))
    box = attrs.evolve(NEAR, angle=(-0.6, 0.6))
    estimate = MatchingPursuit(box, n_targets=3).estimate(link, y, EMBEDDED.pilots)
    assert_allclose([*estimate.gain, np.sin(estimate.angle[0])], [2j, 0, 0, 0.5], atol=1e-9)


@pytest.mark.parametrize(
    ("baseline", "waveform", "frame", "box"),
    [
        (PilotThreshold, CHIRPS, EMBEDDED, NEAR),
        (MatchingPursuit, CHIRPS, EMBEDDED, NEAR),
        (CombPeriodogram, TONES, COMB, SLOW),
    ],
)
def test_in_a_study_each_floors_far_above_the_bound(baseline, waveform, frame, box):
    options = {"targets": Target(1.31 / 64, 0.25), "symbols": frame, "snr_db": [30, 50], "trials": 100}
    rows = (
        study(Link(waveform, CYCLIC), baseline(box), data="unknown", **options)
        .run()
        .select(parameter="delay")
    )
    assert rows.column("rmse")[1] > 0.8 * rows.column("rmse")[0]
    assert rows.column("ratio")[1] > 30


THRESHOLD = PilotThreshold(NEAR, noise_power=1)
ONE_SYMBOL = OFDM(**GRID)
ARRAY = Link(CHIRPS, rx_array=LinearArray(2))


@pytest.mark.parametrize(
    ("estimator", "link", "frame", "message"),
    [
        (THRESHOLD, Link(ONE_SYMBOL), PilotFrame.embedded(ONE_SYMBOL, guard=9), "share a place"),
        (THRESHOLD, Link(CHIRPS, ChirpChannel("none")), EMBEDDED, "a fifth of a bin"),
        (THRESHOLD, Link(AFDM.from_wraps(5.5, **GRID)), EMBEDDED, "spreads the pilot"),
        (THRESHOLD, Link(CHIRPS), PilotFrame.embedded(CHIRPS, guard=13), "would take data for paths"),
        (THRESHOLD, Link(CHIRPS), PilotFrame.superimposed(CHIRPS), "would take data for paths"),
        (THRESHOLD, Link(CHIRPS), PilotFrame.comb(CHIRPS), "needs one pilot"),
        (THRESHOLD, ARRAY, EMBEDDED, "measures angle too"),
        (PilotPeak(NEAR), ARRAY, EMBEDDED, "measures angle too"),
        (CombPeriodogram(SLOW), Link(CHIRPS), EMBEDDED, "needs OFDM"),
        (CombPeriodogram(SLOW), Link(ONE_SYMBOL), PilotFrame.comb(ONE_SYMBOL), "only one symbol has pilots"),
        (CombPeriodogram(SLOW), Link(TONES), PilotFrame.embedded(TONES, guard=3), "only one subcarrier"),
        (CombPeriodogram(SLOW), Link(TONES), PilotFrame.superimposed(TONES), "superimposes"),
        (MatchingPursuit(SLOW), Link(TONES), PilotFrame.comb(TONES, pilot_share=0), "needs pilots"),
        (
            PilotAidedML(SLOW, noise_power=1),
            Link(TONES),
            PilotFrame.comb(TONES, pilot_share=0),
            "needs pilots",
        ),
    ],
)
def test_each_says_when_it_does_not_suit(estimator, link, frame, message):
    with pytest.raises(UnsuitableLinkError, match=message):
        estimator.with_frame(frame).estimate(link, link.echo(frame.pilots, Target(0)), frame.pilots)
