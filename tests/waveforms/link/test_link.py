import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from waveforms import BandLimitedChannel, Link, Target
from waveforms._core import model_of

import dense
from common import AFDM9, CHANNELS, PLAIN, TARGET, at, label, rng, small


def test_targets_add_and_batches_keep_their_shape():
    link = Link(AFDM9)
    x = AFDM9.random_symbols(rng(), 6).reshape(3, 2, 128)
    both = [TARGET, at(3, 1, 0.5j)]
    wanted = dense.matrix(link, 1.31, -4.2) + 0.5j * dense.matrix(link, 3, 1)
    assert_allclose(link.echo(x, both), x @ wanted.T, atol=1e-11)
    assert link.derivatives(x, both)[0].shape == (3, 2, 128, 2)
    assert not link.echo(x, []).any()


def test_a_link_keeps_its_model_unless_a_part_could_change():
    class Own(BandLimitedChannel):
        pass

    link = Link(AFDM9)
    stored = pickle.dumps(link)
    assert model_of(link) is model_of(link)
    assert link == pickle.loads(stored)
    assert b"LinkModel" not in pickle.dumps(link)
    own = Link(AFDM9, Own())
    assert model_of(own) is not model_of(own)


def test_an_approaching_target_moves_a_tone_up():
    assert np.abs(Link(PLAIN).echo(np.eye(128)[10], at(0, 3))).argmax() == 13


def test_noise_follows_the_first_target():
    link, x, targets = Link(AFDM9), AFDM9.random_symbols(rng(), 500), [at(1, 0, 3j), at(2, 1, 10)]
    noise = link.receive(x, targets, snr_db=10, rng=rng(1)) - link.echo(x, targets)
    assert np.mean(np.abs(noise) ** 2) == pytest.approx(0.9, rel=0.02)
    assert abs(np.mean(noise**2)) < 0.02


@pytest.mark.parametrize("channel", CHANNELS, ids=label)
def test_the_map_is_the_likelihood(channel):
    waveform = small(count=2)
    link, (x, y) = Link(waveform, channel), waveform.random_symbols(rng(), 2)
    likelihood = link.delay_doppler_map(y, x, delays=[1.4 / 2e6], dopplers=np.array([-1, 0.3]) * 2e6 / 16)
    echoes = [dense.matrix(link, 1.4, v) @ x for v in (-1, 0.3)]
    assert_allclose(likelihood, [[abs(np.vdot(a, y)) ** 2 / np.vdot(a, a).real for a in echoes]])


def test_bad_input():
    link, x = Link(AFDM9), AFDM9.random_symbols(rng())
    with pytest.raises(TypeError, match=r"channel=.*BandLimitedChannel.* is not a Channel object"):
        Link(AFDM9, BandLimitedChannel)
    with pytest.raises(TypeError, match="targets=1e-07 is not a Target"):
        link.echo(x, 1e-7)
    with pytest.raises(ValueError, match="snr_db=nan is not finite"):
        link.receive(x, TARGET, snr_db=np.nan, rng=rng())
    with pytest.raises(ValueError, match=r"doppler=2.8e\+10 Hz exceeds the sample rate"):
        link.echo(x, Target(0, 28e9))
    with pytest.raises(ValueError, match="past the limit of 4,096; use echo"):
        Link(small(size=1024, count=5)).matrix(Target(0))
