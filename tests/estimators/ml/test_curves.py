"""A whole curve of SNRs from two maps, against the slow search of each frame by itself."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bounds import crb
from estimators import Estimate, MaximumLikelihood
from estimators._core import SnrCurve, estimate_curve, places_of
from waveforms import OFDM, Allocation, BandLimitedChannel, ChirpChannel, CyclicChannel, LinearArray, Link
from waveforms._core import complex_normal, model_of

from common import ResponseOnly, at, label, rng, small, window

WAVEFORM = OFDM(n_subcarriers=32, sample_rate=1e6, prefix_length=4, n_symbols=3)
WINDOW = attrs.evolve(window((0, 3.8), (-0.4, 0.37), WAVEFORM), angle=(-0.5, 0.6))
TARGET = attrs.evolve(at(1.31, 0.2, 3e-7j, WAVEFORM), angle=0.2)
SNR_DB = np.array([-25, -8, 0, 25, 45, 90])


def curve_of(link, source=None, targets=TARGET, snr_db=SNR_DB, trials=6):
    x = link.random_symbols(rng(), trials, source)
    echo = link.echo(x, targets)
    return SnrCurve(
        echo, complex_normal(rng(1), echo.shape), np.outer(3e-7 * 10 ** (-snr_db / 20), np.ones(trials)), x
    )


@pytest.mark.parametrize(
    ("link", "source"),
    [
        (Link(WAVEFORM), None),
        (Link(WAVEFORM, BandLimitedChannel(0.3)), None),
        (Link(WAVEFORM, CyclicChannel("positive")), None),
        (Link(WAVEFORM, CyclicChannel(ici=False)), None),
        (Link(WAVEFORM), Allocation(nulls=range(6, 27))),
        (Link(WAVEFORM, CyclicChannel()), Allocation(nulls=[*range(12), *range(20, 32)])),
        (Link(WAVEFORM, ChirpChannel()), None),
        (Link(WAVEFORM, rx_array=LinearArray(2), tx_array=LinearArray(2, 1)), None),
    ],
    ids=lambda value: label(value) or "",
)
def test_equal_to_the_slow_search_to_well_within_the_bound(link, source):
    ml = MaximumLikelihood(WINDOW)
    curve = curve_of(link, source)
    model = model_of(link)
    slow = attrs.evolve(link, channel=ResponseOnly(link.channel))
    for k, estimate in enumerate(estimate_curve(ml, link, curve)):
        expected = ml.estimate(slow, curve.received(k), curve.symbols)
        stds = np.sqrt(np.diag(crb(link, TARGET, snr_db=SNR_DB[k], symbols=source).covariance))
        assert_allclose((places_of(estimate, model) - places_of(expected, model)) / stds[2:], 0, atol=0.01)
        assert_allclose((estimate.gain - expected.gain) / stds[0], 0, atol=0.01)
        assert np.array_equal(estimate.at_edge, expected.at_edge) and estimate.converged.all()


@pytest.mark.parametrize("snr_db", [[0], [0, 10]])
@pytest.mark.parametrize("targets", [[], [TARGET], [TARGET, at(3, -0.2, 2e-7, WAVEFORM)]], ids=len)
def test_any_number_of_targets_and_levels(targets, snr_db):
    link = Link(attrs.evolve(WAVEFORM, n_symbols=32))
    ml = MaximumLikelihood(WINDOW, max(1, len(targets)))
    curve = curve_of(link, targets=targets, snr_db=np.array(snr_db), trials=3)
    estimate = estimate_curve(ml, link, curve)[0]
    expected = ml.estimate(link, curve.received(0), curve.symbols)
    assert_allclose(estimate.delay * 1e6, expected.delay * 1e6, atol=1e-4)
    assert_allclose(estimate.gain, expected.gain, rtol=1e-3)


@pytest.mark.parametrize(
    "channel",
    [BandLimitedChannel(), CyclicChannel(), CyclicChannel(ici=False), CyclicChannel("positive", ici=False)],
    ids=label,
)
@pytest.mark.parametrize("n_symbols", [3, 120])
def test_single_precision_stays_far_below_the_noise_at_any_one_snr(channel, n_symbols):
    waveform = attrs.evolve(WAVEFORM, n_symbols=n_symbols)
    link = Link(waveform, channel)
    ml = MaximumLikelihood(window((0, 3.8), (0.2 - 1.2 / n_symbols, 0.2 + 0.7 / n_symbols), waveform))
    target = at(1.31, 0.2, 3e-7j, waveform)
    model = model_of(link)
    unit_stds = np.sqrt(np.diag(crb(link, target, snr_db=0).covariance))[2:]
    for snr_db in (-15, 5, 15, 25, 40, 70, 90):  # beyond that, the stopping rule of the reference shows
        curve = curve_of(link, targets=target, snr_db=np.array([snr_db]), trials=5)
        (estimate,) = estimate_curve(ml, link, curve)
        expected = ml.estimate(link, curve.received(0), curve.symbols)
        errors = places_of(estimate, model) - places_of(expected, model)
        assert_allclose(errors / unit_stds * 10 ** (snr_db / 20), 0, atol=0.01)
        assert_allclose(estimate.gain, expected.gain, rtol=0.01 * 10 ** (-snr_db / 20))
        assert estimate.converged.all()


@pytest.mark.parametrize("snr_db", [[10], [0, 10]])
@pytest.mark.parametrize("scale", [1e-120, 1e120])
def test_a_curve_in_any_units_is_left_as_it_was(scale, snr_db):
    link = Link(WAVEFORM, CyclicChannel(ici=False))
    ml = MaximumLikelihood(WINDOW)
    curve = curve_of(link, snr_db=np.array(snr_db))
    scaled = SnrCurve(curve.echo * scale, curve.noise.copy(), curve.levels * scale, curve.symbols / scale)
    estimate = estimate_curve(ml, link, scaled)[0]
    expected = estimate_curve(ml, link, curve)[0]
    assert_allclose(estimate.delay, expected.delay, rtol=1e-5)
    assert_allclose(estimate.gain, expected.gain * scale**2, rtol=1e-4)
    assert np.array_equal(scaled.echo, curve.echo * scale)
    assert np.array_equal(scaled.noise, curve.noise)
    assert np.array_equal(scaled.symbols, curve.symbols / scale)


@pytest.mark.parametrize("snr_db", [[40, 100], [100]])
def test_an_echo_that_fades_over_the_window(snr_db):
    link = Link(small(size=32))
    ml = MaximumLikelihood(window((0, 33), (-0.3, 0.3), link.waveform))
    curve = curve_of(link, targets=at(29.4, 0.1, 3e-7, link.waveform), snr_db=np.array(snr_db))
    assert_allclose(estimate_curve(ml, link, curve)[-1].delay * 2e6, 29.4, atol=1e-4)


def test_a_subclass_keeps_its_own_estimate():
    class Shifted(MaximumLikelihood):
        def estimate(self, link, received, symbols):
            estimate = super().estimate(link, received, symbols)
            return Estimate(estimate.delay + 1, estimate.doppler)

    link = Link(WAVEFORM)
    assert all(
        estimate.delay.min() >= 1 for estimate in estimate_curve(Shifted(WINDOW), link, curve_of(link))
    )
