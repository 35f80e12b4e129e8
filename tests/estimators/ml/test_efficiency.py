"""Maximum likelihood attains the bound."""

import pytest
from numpy.testing import assert_allclose

from bounds import crb
from estimators import MaximumLikelihood
from waveforms import OFDM, BandLimitedChannel, ChirpChannel, CyclicChannel, Link

from common import AFDM9, TARGET, ResponseOnly, at, close, family, label, study, window


@pytest.mark.parametrize("channel", [BandLimitedChannel(), CyclicChannel()], ids=label)
def test_within_5_percent_from_0_to_40_db(channel):
    results = study(Link(AFDM9, channel), snr_db=[0, 20, 40], trials=10_000).run()
    assert_allclose(results.column("ratio"), 1, atol=0.05)
    assert not results.column("failures").any()


def test_within_10_percent_in_the_papers_channel():
    results = study(Link(AFDM9, ChirpChannel.lyu_shi()), snr_db=[15, 30], trials=2000).run()
    assert_allclose(results.column("ratio"), 1, atol=0.10)
    assert not results.column("failures").any()


@pytest.mark.parametrize("waveform", family(32, 4)[1:], ids=label)
def test_every_waveform_that_carries_data(waveform):
    link = Link(waveform, CyclicChannel())
    target = at(1.31, 0.42, 1, waveform)
    results = study(
        link, MaximumLikelihood(window((0, 4), (-1, 1), waveform)), targets=target, trials=3000
    ).run()
    assert_allclose(results.column("ratio"), 1, atol=0.05)
    # OFDM with the same samples behind each prefix. The closed form takes unitarity for granted,
    # so the waveform's own bound is summed over unit vectors.
    group = waveform.symbols_per_prefix
    ofdm = OFDM(
        n_subcarriers=32 * group, n_symbols=4 // group, sample_rate=waveform.sample_rate, prefix_length=4
    )
    bound = crb(Link(waveform, ResponseOnly()), target, snr_db=10)
    expected = crb(Link(ofdm, CyclicChannel()), target, snr_db=10)
    assert (bound.delay_std, bound.doppler_std) == close((expected.delay_std, expected.doppler_std), 1e-7)


def test_hadamard_at_the_papers_point():
    results = study(Link(family(128, 1)[-1], CyclicChannel()), targets=TARGET, trials=3000).run()
    assert_allclose(results.column("ratio"), 1, atol=0.05)
    assert results.rows[0].averaged_crb == close(319.14e-12 * 10**0.25, 2e-5)
