import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from estimators import AmbiguityWarning, Estimate, MaximumLikelihood, SearchWindow
from waveforms import AFDM, OFDM, Allocation, BandLimitedChannel, ChirpChannel, CyclicChannel, Link, Pilot

import dense
from common import (
    AFDM9,
    CHANNELS,
    DT,
    GRID,
    PLAIN,
    SPACING,
    TARGET,
    WINDOW,
    ResponseOnly,
    at,
    label,
    rng,
    small,
    window,
)

ML = MaximumLikelihood(WINDOW)


def assert_recovers(link, delays, dopplers, count=120, special=()):
    """Noise-free recovery at random points, whole samples, `special` delays, edges and corners."""
    waveform = link.waveform
    random = rng(3)
    d = random.uniform(*delays, count)
    v = random.uniform(*dopplers, count)
    d[::3] = random.choice(
        [*delays, *range(int(np.ceil(delays[0])), int(delays[1]) + 1), *special], len(d[::3])
    )
    v[::4] = random.choice(dopplers, len(v[::4]))
    x = waveform.random_symbols(random, count)
    y = (0.3 - 2j) * link.channel.response(waveform, x, d, v)
    estimate = MaximumLikelihood(window(delays, dopplers, waveform)).estimate(link, y, x)
    assert_allclose(estimate.delay * waveform.sample_rate, d, atol=1e-6, rtol=0)
    assert_allclose(estimate.doppler / waveform.subcarrier_spacing, v, atol=1e-6, rtol=0)
    assert_allclose(estimate.gain, 0.3 - 2j, atol=1e-5)
    assert estimate.converged.all()


@pytest.mark.parametrize(
    "channel", [channel for channel in CHANNELS if getattr(channel, "ici", True)], ids=label
)
@pytest.mark.parametrize("waveform", [AFDM9, PLAIN], ids=label)
def test_noise_free_recovery(channel, waveform):
    assert_recovers(Link(waveform, channel), (0, 4), (-5, 5), special=[5 / 9, 14 / 9 + 1e-5, 1e-4, 3 - 1e-4])


@pytest.mark.parametrize("wraps", [1, 20, 9.37, -5])
@pytest.mark.parametrize("channel", [ChirpChannel.lyu_shi(), ChirpChannel()], ids=label)
def test_noise_free_recovery_among_many_jumps(channel, wraps):
    assert_recovers(Link(AFDM.from_wraps(wraps, **GRID), channel), (0, 4), (-5, 5), 60, [0.5507, 1.45])


@pytest.mark.parametrize("channel", CHANNELS, ids=label)
def test_noise_free_recovery_over_many_symbols(channel):
    assert_recovers(Link(small(3, 32, 6), channel), (0.2, 2.9), (-0.4, 0.45), 40)


def test_noise_free_recovery_in_wide_narrow_and_users_windows():
    assert_recovers(Link(attrs.evolve(PLAIN, n_symbols=4)), (-10, 70), (-12, 12), 12)
    assert_recovers(Link(AFDM9), (1.3, 1.32), (0.1, 0.11), 12)
    assert_recovers(Link(AFDM9, ResponseOnly()), (0, 4), (-5, 5), 12)


@pytest.mark.parametrize(
    "channel", [BandLimitedChannel(0.25), CyclicChannel(), ChirpChannel.lyu_shi()], ids=label
)
def test_no_slow_search_finds_a_higher_likelihood(channel):
    waveform = small(3, 16)
    link = Link(waveform, channel)
    x = waveform.random_symbols(rng(), 8)
    y = link.receive(x, at(1.31, -0.7, 1, waveform), snr_db=-2, rng=rng(1))
    estimate = MaximumLikelihood(window((0, 3), (-2, 2), waveform)).estimate(link, y, x)

    def likelihood(point, frames):
        a = x[frames] @ dense.matrix(link, *point).T
        return np.abs(np.sum(a.conj() * y[frames], axis=-1)) ** 2 / np.sum(np.abs(a) ** 2, axis=-1)

    points = [(d, v) for d in np.linspace(0, 3, 37) for v in np.linspace(-2, 2, 17)]
    starts = np.argmax([likelihood(point, slice(None)) for point in points], axis=0)
    for k, start in enumerate(starts):
        options = {"method": "Nelder-Mead", "bounds": [(0, 3), (-2, 2)], "options": {"maxfev": 80}}
        slow = -minimize(lambda point, k=k: -likelihood(point, k), points[start], **options).fun
        ours = likelihood((estimate.delay[k] * 2e6, estimate.doppler[k] / waveform.subcarrier_spacing), k)
        assert ours >= slow * (1 - 1e-7)


@pytest.mark.parametrize(
    "channel", [BandLimitedChannel(), BandLimitedChannel(0.5), CyclicChannel()], ids=label
)
def test_fast_paths_equal_the_generic_search_in_noise(channel):
    link = Link(AFDM9, channel)
    x = AFDM9.random_symbols(rng(), 20)
    y = link.receive(x, at(1.01, 2), snr_db=-5, rng=rng(1))
    fast = ML.estimate(link, y, x)
    slow = ML.estimate(Link(AFDM9, ResponseOnly(channel)), y, x)
    assert_allclose(fast.delay / DT, slow.delay / DT, atol=1e-6)
    assert_allclose(fast.doppler / SPACING, slow.doppler / SPACING, atol=1e-6)


@given(st.integers(-150, 150), st.integers(-100, 100))
def test_the_scale_of_the_data_does_not_matter(received_exponent, sent_exponent):
    link = Link(AFDM9)
    x = AFDM9.random_symbols(rng())
    estimate = ML.estimate(link, link.echo(x, TARGET) * 10.0**received_exponent, x * 10.0**sent_exponent)
    assert estimate.delay / DT == pytest.approx(1.31, abs=1e-6)
    assert estimate.gain / 10.0 ** (received_exponent - sent_exponent) == pytest.approx(1, abs=1e-6)


def test_shapes_and_shared_symbols():
    link = Link(AFDM9)
    x = AFDM9.random_symbols(rng())
    y = link.receive(np.broadcast_to(x, (2, 3, 128)), TARGET, snr_db=20, rng=rng())
    before = y.copy()
    estimate = ML.estimate(link, y, x)
    one = ML.estimate(link, y[1, 2], x)
    assert estimate.delay.shape == estimate.gain.shape == estimate.converged.shape == (2, 3)
    assert isinstance(one.delay, float)
    assert one.delay / DT == pytest.approx(estimate.delay[1, 2] / DT, abs=1e-7)
    assert np.array_equal(y, before)


def test_a_target_outside_the_window_gives_its_edge():
    link = Link(AFDM9)
    x = AFDM9.random_symbols(rng())
    estimate = ML.estimate(link, link.echo(x, at(4.2, 1)), x)
    assert estimate.delay / DT == pytest.approx(4)


@pytest.mark.parametrize("channel", [CyclicChannel(), ChirpChannel.lyu_shi()], ids=label)
@pytest.mark.parametrize("count", [1, 2])
def test_silence_is_flagged_and_never_nan(channel, count):
    estimate = MaximumLikelihood(WINDOW, count).estimate(
        Link(AFDM9, channel), np.zeros(128), AFDM9.random_symbols(rng())
    )
    assert not estimate.converged.any()
    assert np.isfinite([estimate.delay, estimate.doppler, estimate.gain]).all()


def test_it_can_assume_another_channel():
    truth = Link(AFDM9)
    x = AFDM9.random_symbols(rng(), 5)
    y = truth.echo(x, TARGET)
    estimate = MaximumLikelihood(WINDOW, channel=CyclicChannel()).estimate(truth, y, x)
    assert np.array_equal(estimate.delay, ML.estimate(Link(AFDM9, CyclicChannel()), y, x).delay)
    assert 1e-5 < np.abs(estimate.delay / DT - 1.31).max() < 0.05


COMB = Allocation(nulls=[k for k in range(128) if k % 32])


@pytest.mark.parametrize(
    ("waveform", "channel", "source", "wide", "narrow", "apart"),
    [
        (AFDM9, CyclicChannel(), Pilot(), ((0, 4), (-5, 5)), ((0, 4), (-4, 4)), r"52.1 ns and 1.35 MHz"),
        (PLAIN, CyclicChannel(), COMB, ((0, 4), (-1, 1)), ((0, 3), (-1, 1)), r"208 ns and 0.00 Hz"),
        (
            attrs.evolve(PLAIN, n_symbols=4),
            CyclicChannel(ici=False),
            None,
            ((0, 4), (-0.5, 0.5)),
            ((0, 4), (-0.4, 0.4)),
            "145 kHz",
        ),
        (PLAIN, BandLimitedChannel(), None, ((0, 1), (-70, 70)), ((0, 1), (-60, 60)), "19.2 MHz"),
    ],
)
def test_says_when_the_window_is_ambiguous(waveform, channel, source, wide, narrow, apart):
    link = Link(waveform, channel)
    x = waveform.random_symbols(rng(), source=source)
    y = link.echo(x, at(0.3, 0.1))
    MaximumLikelihood(window(*narrow)).estimate(link, y, x)  # a warning here would be an error
    with pytest.warns(AmbiguityWarning, match=apart):
        MaximumLikelihood(window(*wide)).estimate(link, y, x)


def test_bad_input():
    link = Link(AFDM9, CyclicChannel())
    x = AFDM9.random_symbols(rng(), 3)
    with pytest.raises(ValueError, match=r"delay=\(2e-07, 1e-07\) is an empty window"):
        SearchWindow((2e-7, 1e-7), (-1, 1))
    with pytest.raises(ValueError, match="doppler=5 is not an interval"):
        SearchWindow((0, 1e-7), 5)
    with pytest.raises(ValueError, match=r"window delay=4 s.*if you meant 4 samples"):
        MaximumLikelihood(SearchWindow((0, 4), (-1, 1))).estimate(link, x, x)
    with pytest.raises(ValueError, match=r"received has shape \(2, 128\) but symbols has shape \(3, 128\)"):
        ML.estimate(link, x[:2], x)
    with pytest.raises(ValueError, match=r"received\[0, 0\]=.* is not finite"):
        ML.estimate(link, np.full((3, 128), np.inf), x)
    with pytest.raises(ValueError, match=r"doppler has shape \(2,\) but delay has shape \(3,\)"):
        Estimate(np.zeros(3), np.zeros(2))
    big = small(size=4096, count=4)
    with pytest.raises(ValueError, match=r"grid points.*past the limit.*narrow the window"):
        MaximumLikelihood(window((0, 9000), (-999, 999), big)).estimate(
            Link(big), np.ones(16384), np.ones(16384)
        )


def test_ofdm_without_ici_equals_the_generic_search_in_noise():
    waveform = OFDM(n_subcarriers=16, sample_rate=1e6, prefix_length=4, n_symbols=4)
    channel = CyclicChannel(ici=False)
    link = Link(waveform, channel)
    x = waveform.random_symbols(rng(), 20)
    assert_allclose(link.matrix(at(1.3, 0.1, 1, waveform)), dense.matrix(link, 1.3, 0.1), atol=1e-12)
    y = link.receive(x, at(1.3, 0.1, 1, waveform), snr_db=0, rng=rng(1))
    ml = MaximumLikelihood(window((0, 4), (-0.3, 0.3), waveform))
    fast = ml.estimate(link, y, x)
    slow = ml.estimate(Link(waveform, ResponseOnly(channel)), y, x)
    assert_allclose(fast.delay * 1e6, slow.delay * 1e6, atol=1e-6)


@pytest.mark.parametrize(
    ("channel", "source", "delays", "apart"),
    [
        (CyclicChannel(), Pilot(), (0, 4), "and 0.00 Hz apart"),
        (CyclicChannel(), Pilot(), (0, 0.5), "26.0 ns and 0.00 Hz apart"),
        (CyclicChannel(ici=False), None, (0, 4), "0.00 s and 30.0 kHz apart"),
    ],
)
def test_says_when_a_parameter_cannot_be_seen_in_any_window(channel, source, delays, apart):
    x = PLAIN.random_symbols(rng(), source=source)
    with pytest.warns(AmbiguityWarning, match=apart):
        MaximumLikelihood(window(delays, (-0.1, 0.1))).estimate(Link(PLAIN, channel), x, x)
