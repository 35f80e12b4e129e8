import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from waveforms import AFDM, BandLimitedChannel, Channel, ChirpChannel, CyclicChannel, Link, Target

import dense
from common import (
    AFDM9,
    BAND_LIMITED_CHANNELS,
    CHANNELS,
    CHIRP_CHANNELS,
    CYCLIC_CHANNELS,
    GRID,
    TARGET,
    Hadamard,
    ResponseOnly,
    at,
    label,
    rng,
    small,
)

DELAYS = st.integers(0, 3000).map(lambda k: k / 1000) | st.sampled_from([0, 0.5, 1, 1.25, 2, 3])
DOPPLERS = st.floats(-5, 5)
WRAPS = st.sampled_from([0, 1, 4, 9, 2.5, 3.37, 0.3, -2, -1.7])


def assert_dense(link, d, v):
    assert_allclose(link.matrix(at(d, v, 1, link.waveform)), dense.matrix(link, d, v), atol=1e-9, rtol=0)


@pytest.mark.parametrize("channel", BAND_LIMITED_CHANNELS + CHIRP_CHANNELS, ids=label)
@given(WRAPS, st.integers(8, 17), st.integers(1, 3), DELAYS, DOPPLERS)
def test_equals_dense_formula(channel, wraps, size, count, d, v):
    assert_dense(Link(small(wraps, size, count), channel), d, v)


@pytest.mark.parametrize("channel", CYCLIC_CHANNELS, ids=label)
@given(st.sampled_from([(0, 9), (2, 15), (3, 16), (9, 12)]), st.integers(1, 3), DELAYS, DOPPLERS)
def test_cyclic_equals_dense_formula(channel, shape, count, d, v):
    assert_dense(Link(small(*shape, count), channel), d, v)


@pytest.mark.parametrize("channel", CHANNELS, ids=label)
def test_equals_dense_formula_at_the_papers_size(channel):
    assert_dense(Link(AFDM9, channel), 1.31, -4.2)


@pytest.mark.parametrize("wrap", ["transmit", "receive"])
def test_chirp_in_several_row_blocks(wrap):
    assert_dense(Link(small(7.3, 301), ChirpChannel(wrap, "out-of-band")), 2.21, 1.4)


@pytest.mark.parametrize("d", [-6.4, 7.75, 25.5])
def test_band_limited_outside_the_prefix(d):
    assert_dense(Link(small(2.5, 15, 2), BandLimitedChannel(0.3)), d, 0.7)


@pytest.mark.parametrize("channel", [each for each in CHANNELS if getattr(each, "ici", True)], ids=label)
def test_all_agree_at_whole_samples(channel):
    waveform = small(3, 16, 2)
    for d in range(4):
        target = at(d, 1.7, 1, waveform)
        assert_allclose(Link(waveform, channel).matrix(target), Link(waveform).matrix(target), atol=1e-11)


@pytest.mark.parametrize("channel", CHANNELS, ids=label)
@pytest.mark.parametrize("d", [0.4123, 1.0001, 2.9617])
def test_derivatives_match_finite_differences(channel, d):
    waveform = small(4 if channel in CYCLIC_CHANNELS else 3.37, 15, 2)
    link, x, step = Link(waveform, channel), waveform.random_symbols(rng()), 1e-6
    by_delay, by_doppler = link.derivatives(x, at(d, 1.3, 2j, waveform))
    wanted = 2j * (dense.matrix(link, d + step, 1.3) - dense.matrix(link, d - step, 1.3)) @ x / (2 * step)
    assert_allclose(by_delay / waveform.sample_rate, wanted, atol=1e-6)
    wanted = 2j * (dense.matrix(link, d, 1.3 + step) - dense.matrix(link, d, 1.3 - step)) @ x / (2 * step)
    assert_allclose(by_doppler * waveform.subcarrier_spacing, wanted, atol=1e-6)


@pytest.mark.parametrize("channel", CHANNELS, ids=label)
def test_default_derivatives_hold_at_edges_and_jumps(channel):
    waveform = small()
    x, d = waveform.random_symbols(rng(), 5), np.array([1 / 3 + 1e-7, 2 / 3, 1, 1.31, 3])
    numerical = Channel.derivatives(channel, waveform, x, d, d - 1)
    assert_allclose(numerical, channel.derivatives(waveform, x, d, d - 1), atol=1e-5)


@pytest.mark.parametrize("channel", CHANNELS, ids=label)
def test_each_frame_may_have_its_own_target(channel):
    waveform = small(4 if channel in CYCLIC_CHANNELS else 3.37, 15, 2)
    x, d, v = waveform.random_symbols(rng(), 12), rng(1).uniform(0, 3, 12), rng(2).uniform(-3, 3, 12)
    wanted = [dense.matrix(Link(waveform, channel), d[k], v[k]) @ x[k] for k in range(12)]
    assert_allclose(channel.response(waveform, x, d, v), wanted, atol=1e-10)


GRIDS = {
    "irregular": (np.array([0, 0.31, 0.5, 1.31, 2.999, 3]), np.array([-2.2, 0, 0.4])),
    "many Dopplers": (np.array([0.5, 1.5]), np.arange(-50, 50) * 16 / 108),
    "many delays": (np.arange(0, 16.1, 0.5), np.array([0.3])),
}


@pytest.mark.parametrize("channel", CHANNELS, ids=label)
@pytest.mark.parametrize("grid", GRIDS)
def test_fast_correlation_equals_the_default(channel, grid):
    waveform = small(3 if channel in CYCLIC_CHANNELS else 3.37, 16, 2, prefix=16)
    x, y = waveform.random_symbols(rng(), 3), waveform.random_symbols(rng(1), 3)
    fast = channel.correlate(waveform, x, y, *GRIDS[grid])
    slow = Channel.correlate(channel, waveform, x, y, *GRIDS[grid])
    assert_allclose(fast, slow, atol=1e-9)


def test_correlation_far_past_the_prefix():
    waveform, channel = small(2.5, 15, 2), BandLimitedChannel()
    arguments = (
        waveform,
        *waveform.random_symbols(rng(), 4).reshape(2, 2, -1),
        np.arange(-20, 30, 0.5),
        np.ones(1),
    )
    assert_allclose(channel.correlate(*arguments), Channel.correlate(channel, *arguments), atol=1e-9)


@pytest.mark.parametrize("wraps", [3, 2.5, -1.7])
@pytest.mark.parametrize("prefix", ["in-band", "out-of-band"])
def test_the_staircase_changes_at_the_stated_jumps_and_nowhere_else(wraps, prefix):
    jumps = ChirpChannel("receive", prefix).delay_jumps(small(wraps), 0.001, 2.999)
    edges, n = np.concatenate([[0.001], jumps, [2.999]]), np.arange(16)

    def counts(d):
        w = n - d if prefix == "in-band" else (n - d) % 16
        return np.floor((wraps * w[:, None] + n) / 16)

    assert all(
        np.array_equal(counts(edges[k] + 1e-7), counts(edges[k + 1] - 1e-7)) for k in range(len(jumps) + 1)
    )
    assert np.mean([not np.array_equal(counts(d - 1e-7), counts(d + 1e-7)) for d in jumps]) > 0.8


def test_a_subclass_that_changes_the_response_loses_the_fast_paths():
    @attrs.frozen
    class Fading(CyclicChannel):
        def response(self, waveform, symbols, delay, doppler):
            return super().response(waveform, symbols, delay, doppler) * (1 + delay[:, None])

    x, plain, fading = AFDM9.random_symbols(rng()), Link(AFDM9, CyclicChannel()), Link(AFDM9, Fading())
    wanted = 2.31 * plain.derivatives(x, TARGET)[0] + plain.echo(x, TARGET) * AFDM9.sample_rate
    assert_allclose(fading.derivatives(x, TARGET)[0], wanted, rtol=1e-6)
    assert_allclose(fading.echo(x, TARGET), 2.31 * plain.echo(x, TARGET))


def test_a_users_channel_gets_numerical_derivatives():
    x = AFDM9.random_symbols(rng(), 2)
    numerical = Link(AFDM9, ResponseOnly()).derivatives(x, TARGET)
    analytic = Link(AFDM9, CyclicChannel()).derivatives(x, TARGET)
    assert_allclose(numerical, analytic, rtol=1e-6)


def test_channels_refuse_what_they_cannot_model():
    with pytest.raises(ValueError, match=r"AFDM \(C = 9.5\).*not cyclic.*BandLimitedChannel"):
        Link(AFDM.from_wraps(9.5, **GRID), CyclicChannel())
    with pytest.raises(ValueError, match="not cyclic"):
        Link(small(3, 15), CyclicChannel())
    with pytest.raises(ValueError, match="Hadamard is not of the DAFT family"):
        Link(Hadamard(**GRID), ChirpChannel())
    with pytest.raises(ValueError, match="past the limit of 8,192"):
        Link(small(size=10_000), ChirpChannel())
    with pytest.raises(ValueError, match="wrap='rx' is unknown; pass one of 'transmit'"):
        ChirpChannel("rx")
    with pytest.raises(ValueError, match=r"rolloff=1.5 is out of range"):
        BandLimitedChannel(1.5)
    with pytest.raises(TypeError, match="ici='false' is not a truth value"):
        CyclicChannel(ici="false")
    x = AFDM9.random_symbols(rng())
    for channel in (CyclicChannel(), ChirpChannel()):
        with pytest.raises(ValueError, match=r"is 4.5 samples.*models 0 to 4 samples.*prefix_length"):
            Link(AFDM9, channel).echo(x, at(4.5, 0))
    for channel in (CyclicChannel(), ChirpChannel(), BandLimitedChannel()):
        with pytest.raises(ValueError, match=r"delay=1.31 s.*if you meant 1.31 samples, pass 6.82248e-08"):
            Link(AFDM9, channel).echo(x, Target(delay=1.31))
