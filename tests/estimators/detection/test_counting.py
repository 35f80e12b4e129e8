"""Counting with the noise estimated, where one target does not stand alone above the rest of the frame."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from estimators import Detector, SearchWindow
from estimators._core import places_of
from waveforms import OFDM, CyclicChannel, LinearArray, Link, Target
from waveforms._core import model_of

from common import at, rng, window

WAVEFORM = OFDM(n_subcarriers=64, sample_rate=1e6, prefix_length=8)
LINK = Link(WAVEFORM, CyclicChannel())
WIDE = window((0, 8), (-5, 5), WAVEFORM)
PLACES = [(d + 0.1, v) for d in (1, 7, 3) for v in (-4, 2, -1, 4.5)]


def counts(gains, snr_db, frames, seed=0, link=LINK, **options):
    """The number of detections in each frame, with the noise estimated and with it known."""
    draw = rng(seed)
    phases = np.exp(2j * np.pi * draw.uniform(size=len(gains)))
    targets = [at(*place, gain, link.waveform) for place, gain in zip(PLACES, phases * gains, strict=False)]
    x = link.random_symbols(draw, frames)
    y = link.receive(x, targets, snr_db=snr_db, rng=draw)
    where = window((0, 8), (-5, 5), link.waveform)
    detectors = (
        Detector(where, noise_power=noise, **options) for noise in ("estimated", 10 ** (-snr_db / 10))
    )
    return [detector.estimate(link, y, x).detected.sum(axis=-1) for detector in detectors]


@pytest.mark.parametrize(("size", "count", "rate"), [(32, 4, 1e-4), (64, 6, 1e-6), (128, 12, 1e-6)])
def test_equal_targets_do_not_hide_each_other(size, count, rate):
    link = Link(attrs.evolve(WAVEFORM, n_subcarriers=size), CyclicChannel())
    blind, known = counts(np.ones(count), 60, 3, link=link, false_alarm=rate, max_targets=count + 1)
    assert blind.tolist() == known.tolist() == [count] * 3


@settings(max_examples=8)
@given(st.integers(0, 99), st.integers(1, 4), st.integers(0, 4), st.integers(1, 8), st.sampled_from([15, 80]))
def test_any_crowd_fills_the_slots_that_there_are(seed, strong, weak, slots, snr_db):
    """A crowd may hide behind stronger targets, and outnumber `max_targets`."""
    gains = np.array([1] * strong + [0.3] * weak)
    blind, known = counts(gains, snr_db, 2, seed, false_alarm=1e-8, max_targets=slots)
    assert blind.tolist() == known.tolist() == [min(strong + weak, slots)] * 2


def test_a_crowd_near_the_threshold_costs_little():
    blind, known = counts(np.ones(6), 0, 10, false_alarm=1e-4, max_targets=6)
    assert blind.mean() > 0.95 * known.mean() > 5.5


def test_looking_ahead_adds_no_false_alarms():
    """Neither on noise alone, nor after a crowd has been counted."""
    link = Link(attrs.evolve(WAVEFORM, n_subcarriers=32), CyclicChannel())
    for gains, frames, most in (([], 500, 67), (np.ones(4), 60, 12)):  # the 99th percentiles at 0.1
        blind, _ = counts(gains, 40, frames, link=link, false_alarm=0.1, max_targets=len(gains) + 1)
        assert blind.min() == len(gains)
        assert np.sum(blind > len(gains)) <= most


@pytest.mark.parametrize("noise_power", ["estimated", 1e-4])
def test_targets_that_differ_in_angle_alone(noise_power):
    link = Link(WAVEFORM, CyclicChannel(), rx_array=LinearArray(4), tx_array=LinearArray(2, spacing=2))
    targets = [Target(2e-6, 1e3, gain, angle=angle) for gain, angle in ((1, 0.1), (0.8j, 0.3), (0.6, -0.7))]
    x = link.random_symbols(rng(), 2)
    where = attrs.evolve(window((1, 3), (-1, 1), WAVEFORM), angle=(-1, 1))
    y = link.receive(x, targets, snr_db=40, rng=rng(1))
    estimate = Detector(where, false_alarm=1e-4, noise_power=noise_power).estimate(link, y, x)
    assert_allclose(estimate.angle, [[0.1, 0.3, -0.7, np.nan]] * 2, atol=2e-3)


def test_targets_with_doppler_rates():
    link = Link(WAVEFORM, CyclicChannel(), accelerating=True)
    x = WAVEFORM.random_symbols(rng())
    targets = [Target(1e-6, 2e3, doppler_rate=3e8), Target(3e-6, -9e3, 0.5, doppler_rate=-1e8)]
    where = SearchWindow((0, 4e-6), (-2e4, 2e4), doppler_rate=(-5e8, 5e8))
    estimate = Detector(where, max_targets=3).estimate(link, link.echo(x, targets), x)
    assert_allclose(places_of(estimate, model_of(link))[:, 2], [3e8, -1e8, np.nan], rtol=1e-4)


@given(st.sampled_from([1e-60, 1, 1e60]), st.sampled_from([0, 8]), st.sampled_from([-5, 5]))
@settings(max_examples=6)
def test_silence_any_scale_and_the_corners_of_the_window(scale, delay, doppler):
    x = rng().choice([-1, 1], 64)
    y = scale * LINK.echo(x, at(delay, doppler, waveform=WAVEFORM))
    estimate = Detector(WIDE).estimate(LINK, [y, 0 * y], x)
    assert estimate.detected.sum(axis=1).tolist() == [1, 0]
    assert estimate.at_edge[0, 0]
