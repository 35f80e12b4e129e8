"""A coordinate that exists only in the tests gets its bound and its estimate from the same algorithms."""

import numpy as np

from bounds import crb
from estimators import MaximumLikelihood, check_estimator
from estimators._core import places_of
from waveforms import OFDM, CyclicChannel, Link
from waveforms._core import model_of

from accelerating import AcceleratingTarget, DriftLink, DriftWindow
from common import close, rng

WAVEFORM = OFDM(n_subcarriers=32, sample_rate=32e3, prefix_length=4, n_symbols=2)
LINK = DriftLink(WAVEFORM, CyclicChannel())
WINDOW = DriftWindow((0, 125e-6), (-900, 900), drift=(-1e6, 1e6))
TARGET = AcceleratingTarget(40e-6, 230, 0.6 - 0.8j, drift=3.1e5)


def test_the_echo_is_the_plain_one_under_a_quadratic_phase():
    x, t = WAVEFORM.random_symbols(rng()), (np.arange(72) - 4) / 32e3
    plain = WAVEFORM.modulate(Link(WAVEFORM, CyclicChannel()).echo(x, TARGET))
    assert np.allclose(
        LINK.echo(x, TARGET), WAVEFORM.demodulate(plain * np.exp(1j * np.pi * TARGET.drift * t**2))
    )


def test_the_bound_is_that_of_a_polynomial_phase():
    t = WAVEFORM.sample_times / 32e3
    phases = np.stack([t**0, 2 * np.pi * t, np.pi * t**2])
    wanted = np.diag(np.linalg.inv(2 * 100 * phases @ phases.T))
    bound = crb(LINK, TARGET, snr_db=20)
    assert bound.parameters == ("amplitude", "phase", "delay", "doppler", "drift")
    assert np.diag(bound.covariance)[3:].tolist() == close(wanted[1:].tolist(), 1e-8)
    assert "Hz/s" in repr(bound)
    assert crb(LINK, TARGET, snr_db=20, known="drift").doppler_std < bound.doppler_std / 3


def test_maximum_likelihood_reaches_it():
    check_estimator(MaximumLikelihood(WINDOW), LINK, WINDOW, tolerance=1e-5)
    x = WAVEFORM.random_symbols(rng(), 800)
    found = MaximumLikelihood(WINDOW).estimate(LINK, LINK.receive(x, TARGET, snr_db=20, rng=rng(1)), x)
    errors = places_of(found, model_of(LINK)) - (TARGET.delay, TARGET.doppler, TARGET.drift)
    bounds = np.einsum("fii->i", crb(LINK, TARGET, snr_db=20, symbols=x).covariance)[2:] / len(x)
    assert np.sqrt(np.mean(errors**2, axis=0) / bounds).tolist() == close([1, 1, 1], 0.08)


def test_two_targets_come_back():
    other, x = AcceleratingTarget(90e-6, -400, 0.5j, drift=-6e5), WAVEFORM.random_symbols(rng())
    found = MaximumLikelihood(WINDOW, n_targets=2).estimate(LINK, LINK.echo(x, [TARGET, other]), x)
    assert places_of(found, model_of(LINK))[:, 2].tolist() == close([3.1e5, -6e5], 1e-5)
