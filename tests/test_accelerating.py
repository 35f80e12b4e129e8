"""The Doppler rate gets its bound and its estimate from the generic algorithms."""

import numpy as np

from bounds import crb
from estimators import MaximumLikelihood, SearchWindow, check_estimator
from estimators._core import places_of
from waveforms import OFDM, CyclicChannel, Link, Target
from waveforms._core import model_of

from common import close, rng

WAVEFORM = OFDM(n_subcarriers=32, sample_rate=32e3, prefix_length=4, n_symbols=2)
LINK = Link(WAVEFORM, CyclicChannel(), accelerating=True)
WINDOW = SearchWindow((0, 125e-6), (-900, 900), doppler_rate=(-1e6, 1e6))
TARGET = Target(40e-6, 230, 0.6 - 0.8j, doppler_rate=3.1e5)


def test_the_bound_is_that_of_a_polynomial_phase():
    t = WAVEFORM.sample_times / 32e3
    phases = np.stack([t**0, 2 * np.pi * t, np.pi * (t - t[-1] / 2) ** 2])
    wanted = np.diag(np.linalg.inv(2 * 100 * phases @ phases.T))
    bound = crb(LINK, TARGET, snr_db=20)
    assert bound.parameters == ("amplitude", "phase", "delay", "doppler", "doppler_rate")
    assert np.diag(bound.covariance)[3:].tolist() == close(wanted[1:].tolist(), 1e-8)
    assert "Hz/s" in repr(bound)
    assert crb(LINK, TARGET, snr_db=20, known="doppler_rate").doppler_std == close(bound.doppler_std, 1e-6)


def test_maximum_likelihood_reaches_it():
    check_estimator(MaximumLikelihood(WINDOW), LINK, WINDOW, tolerance=1e-5)
    x = WAVEFORM.random_symbols(rng(), 800)
    found = MaximumLikelihood(WINDOW).estimate(LINK, LINK.receive(x, TARGET, snr_db=20, rng=rng(1)), x)
    errors = places_of(found, model_of(LINK)) - (TARGET.delay, TARGET.doppler, TARGET.doppler_rate)
    bounds = np.einsum("fii->i", crb(LINK, TARGET, snr_db=20, symbols=x).covariance)[2:] / len(x)
    assert np.sqrt(np.mean(errors**2, axis=0) / bounds).tolist() == close([1, 1, 1], 0.08)


def test_two_targets_come_back():
    other, x = Target(90e-6, -400, 0.5j, doppler_rate=-6e5), WAVEFORM.random_symbols(rng())
    found = MaximumLikelihood(WINDOW, n_targets=2).estimate(LINK, LINK.echo(x, [TARGET, other]), x)
    assert places_of(found, model_of(LINK))[:, 2].tolist() == close([3.1e5, -6e5], 1e-5)
