import numpy as np
import pytest
from numpy.testing import assert_allclose

from bounds import crb
from estimators import MaximumLikelihood, SearchWindow
from scenarios import UniformTargets
from waveforms import CyclicChannel, LinearArray, LinearChirp, Link, Target, check_waveform

from common import close, rng, study

C = 299_792_458
TRAIN = LinearChirp.from_sweep(0.6e6, duration=32e-6, period=80e-6, sample_rate=1e6, n_symbols=4)


def test_a_published_chirp_train():
    """16 pulses at −10 dB each, at 2 GHz: the Tracker Component Library's bounds on path and path rate."""
    train = LinearChirp.from_sweep(10e6, duration=250e-6, period=1e-3, sample_rate=12e6, n_symbols=16)
    bound = crb(Link(train), Target(0.1e-6, 100), snr_db=-10 - 10 * np.log10(train.n_subcarriers))
    assert bound.delay_std * C == close(9.24, 2e-3)
    assert bound.doppler_std * C / 2e9 == close(2.893, 2e-3)


def test_it_sweeps_its_bandwidth_and_then_rests():
    check_waveform(TRAIN)
    samples = TRAIN.modulate(TRAIN.random_symbols(rng())).reshape(4, 80)
    assert not samples[:, :48].any()
    hertz = np.diff(np.unwrap(np.angle(samples[:, 48:]))) / (2 * np.pi) * 1e6
    assert_allclose(hertz, np.tile(0.6e6 * (np.arange(31) - 15.5) / 32, (4, 1)))


def test_the_echo_is_the_delayed_train():
    x = TRAIN.random_symbols(rng())
    times = TRAIN.sample_times
    air = np.sinc(times[:, None] - 5.3 - np.arange(-48, 272)) @ TRAIN.modulate(x)
    wanted = TRAIN.analyze((air * np.exp(2j * np.pi * 900e-6 * times)).reshape(4, 32)).ravel()
    assert_allclose(Link(TRAIN).echo(x, Target(5.3e-6, 900)), wanted, atol=1e-10)


def test_ml_reaches_the_bound_with_an_array():
    window = SearchWindow((0, 8e-6), (-4e3, 4e3), angle=(-1, 1))
    link = Link(TRAIN, rx_array=LinearArray(2))
    target = Target(5.3e-6, 900, angle=0.3)
    x = link.random_symbols(rng(), 300)
    estimate = MaximumLikelihood(window).estimate(link, link.receive(x, target, snr_db=10, rng=rng()), x)
    bound = crb(link, target, snr_db=10)
    for name in ("delay", "doppler", "angle"):
        rmse = np.sqrt(np.mean((getattr(estimate, name) - getattr(target, name)) ** 2))
        assert rmse == close(getattr(bound, f"{name}_std"), 0.13)


def test_a_study_is_between_its_bounds():
    window = SearchWindow((0, 8e-6), (-4e3, 4e3))
    results = study(Link(TRAIN), MaximumLikelihood(window), targets=UniformTargets(window), trials=200).run()
    assert_allclose(results.column("rmse") / results.column("frame_crb"), 1, atol=0.15)
    assert_allclose(results.column("ziv_zakai") / results.column("frame_crb"), 1, atol=0.03)


def test_refusals():
    with pytest.raises(ValueError, match=r"bandwidth=2e\+06 Hz exceeds sample_rate"):
        LinearChirp(n_subcarriers=8, sample_rate=1e6, bandwidth=2e6)
    with pytest.raises(ValueError, match="no time between sweeps"):
        LinearChirp(n_subcarriers=8, sample_rate=1e6, idle=True)
    with pytest.raises(ValueError, match="prefix_length=9 is out of range"):
        LinearChirp(n_subcarriers=8, sample_rate=1e6, prefix_length=9)
    with pytest.raises(ValueError, match="period=1e-06 is out of range"):
        LinearChirp.from_sweep(1e6, duration=8e-6, period=1e-6, sample_rate=1e6)
    with pytest.raises(ValueError, match=r"with idle time.*not cyclic"):
        Link(TRAIN, CyclicChannel())
