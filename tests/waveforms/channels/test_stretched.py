"""The echo on a carrier, against a dense sum of pulses and against reference values."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bounds import crb
from waveforms import (
    AFDM,
    FBMC,
    OFDM,
    OTFS,
    BandLimitedChannel,
    ChirpChannel,
    CyclicChannel,
    FrequencyOffset,
    LinearArray,
    LinearChirp,
    Link,
    NewRadio,
    PulseShaped,
    Target,
)
from waveforms._core import complex_normal, energy, model_of

from common import ResponseOnly, close, label, rng

GRID = {"n_subcarriers": 16, "n_symbols": 4, "prefix_length": 3, "sample_rate": 1.0}
WAVEFORMS = [
    OFDM(**GRID),
    AFDM.from_wraps(3, **GRID),
    OTFS(**GRID, prefix_per="frame"),
    LinearChirp(**GRID, idle=True),
    PulseShaped(OFDM(**GRID | {"sample_rate": 0.5}), 2, span=4),
    FBMC(**GRID | {"prefix_length": 0}),
]


def dense_echo(link, x, target):
    """At a sample rate of 1, delay is in samples and Doppler in cycles per sample."""
    waveform, rolloff = link.waveform, link.channel.rolloff
    sent = waveform.modulate(x)
    t = np.arange(len(sent)) - waveform._dropped
    middle = t[-1] / 2

    def shortening(time):
        return target.doppler * time + target.doppler_rate * ((time - middle) ** 2 - middle**2) / 2

    lags = (t - target.delay + (shortening(t) - shortening(middle)) / (link.carrier or np.inf))[:, None] - t
    pulses = np.sinc(lags) * np.cos(np.pi * rolloff * lags) / (1 - (2 * rolloff * lags) ** 2)
    return waveform.demodulate(np.exp(2j * np.pi * shortening(t)) * (pulses @ sent))


@settings(max_examples=40)
@given(
    waveform=st.sampled_from(WAVEFORMS),
    rolloff=st.sampled_from([0, 0.31, 0.93]),
    carrier=st.sampled_from([0.7, 4, 300]),
    moved=st.sampled_from([0, 1e-4, 0.01, -0.2, 0.6, -2, 10]),
    bend=st.sampled_from([0, 0, 0.4]),
    delay=st.sampled_from([-5.377, 0.013, 1.31, 20.77]),
)
def test_the_echo_is_the_dense_sum_and_its_derivatives_follow(waveform, rolloff, carrier, moved, bend, delay):
    link = Link(waveform, BandLimitedChannel(rolloff), carrier=carrier, accelerating=bool(bend))
    length = waveform.n_samples
    doppler = np.clip(moved * carrier / length, -0.9, 0.9)
    target = Target(delay, doppler, doppler_rate=bend * min(carrier, 4) * 8 / length**2)
    x = link.random_symbols(rng())
    wanted = dense_echo(link, x, target)
    assert_allclose(link.echo(x, target), wanted, atol=2e-6)
    through_samples = attrs.evolve(link, impairments=[FrequencyOffset(0)])
    assert_allclose(through_samples.receive(x, target, snr_db=200, rng=rng()), wanted, atol=2e-6)
    steps = {"delay": 1e-5, "doppler": 1e-5 / length, "doppler_rate": 1e-5 / length**2}
    for (name, step), found in zip(steps.items(), link.derivatives(x, target), strict=False):
        before, after = (
            dense_echo(link, x, attrs.evolve(target, **{name: getattr(target, name) + k * step}))
            for k in (-1, 1)
        )
        assert np.linalg.norm(found - (after - before) / (2 * step)) < 3e-5 * np.linalg.norm(found)


def test_each_frame_may_have_its_own_target():
    link = Link(WAVEFORMS[1], carrier=2)
    model, x = model_of(link), link.random_symbols(rng(), 3)
    for delays in ([1.3, 1.31, 1.32], [-7.2, 0.4, 33.1]):
        targets = [Target(delay, doppler) for delay, doppler in zip(delays, [1e-3, -2e-3, 0], strict=True)]
        echoes = model.echoes(x)
        found = echoes.restore(echoes.echo(*model.units.locate(targets)[0].T))
        assert_allclose(found, [dense_echo(link, *each) for each in zip(x, targets, strict=True)], atol=2e-6)


_N = np.arange(1024)
LONG_FRAME = np.exp(2j * np.pi * ((_N**3 // 7 + _N**2 // 3) % 4 / 4 + 1 / 8))
LONG = {"n_subcarriers": 64, "n_symbols": 16, "prefix_length": 8, "sample_rate": 1.0}


@pytest.mark.parametrize(
    ("wraps", "carrier", "delay", "doppler", "loss_db"),
    [
        (0, 40, 0.0122127, 0.000678179, 0.049),
        (0, 4, 0.0122143, 0.000674731, 4.66),
        (5, 40, 0.0120992, 0.000678513, 0.050),
        (5, 4, 0.0122285, 0.000674330, 4.80),
    ],
)
def test_reference_bounds_and_losses(wraps, carrier, delay, doppler, loss_db):
    waveform = AFDM.from_wraps(wraps, **LONG) if wraps else OFDM(**LONG)
    link, target = Link(waveform, carrier=carrier), Target(3.31, 0.45 / 64)
    bound = crb(link, target, snr_db=0, symbols=LONG_FRAME)
    assert (bound.delay_std, 64 * bound.doppler_std) == close((delay, doppler), 1e-5)
    true, narrow = link.echo(LONG_FRAME, target), Link(waveform).echo(LONG_FRAME, target)
    kept = abs(np.vdot(narrow, true)) ** 2 / energy(narrow) / energy(true)
    assert -10 * np.log10(kept) == close(loss_db, 0.02)


def test_the_reference_bound_on_the_doppler_rate():
    link = Link(OFDM(**LONG), accelerating=True)
    bound = crb(link, Target(3.31, 0.45 / 64, doppler_rate=0.01 / 64**2), snr_db=0, symbols=LONG_FRAME)
    found = bound.delay_std, 64 * bound.doppler_std, 64**2 * bound.doppler_rate_std
    assert found == close((0.0122129, 0.000678301, 0.000291103), 1e-5)


@pytest.mark.parametrize("waveform", WAVEFORMS[:2], ids=label)
@pytest.mark.parametrize(
    ("carrier", "others"),
    [(30, []), (1e3, [Target(1.45, -2e-4, 1j)]), (1e3, [Target(1.3, 0.005), Target(2, 0.1)])],
)
def test_the_narrow_band_mean_stands_in_only_where_it_is_accurate(waveform, carrier, others, monkeypatch):
    link, targets = Link(waveform, carrier=carrier), [Target(1.31, 0.004), *others]  # it moves up to 0.01
    quick = crb(link, targets, snr_db=0)
    monkeypatch.setattr("waveforms._link.propagation.Propagation.average", lambda *_: None)
    exact = crb(link, targets, snr_db=0)
    assert not np.array_equal(quick.doppler_std, exact.doppler_std)
    assert_allclose([quick.delay_std, quick.doppler_std], [exact.delay_std, exact.doppler_std], rtol=1e-3)


ARRAYS = [
    {},
    {"rx_array": LinearArray(2)},
    {"rx_array": LinearArray(2), "tx_array": LinearArray(2, spacing=1)},
]
CHANNELS = [
    BandLimitedChannel(0.25),
    CyclicChannel(),
    CyclicChannel(ici=False),
    ChirpChannel(),
    ResponseOnly(),
]


@pytest.mark.parametrize("arrays", ARRAYS, ids=len)
@pytest.mark.parametrize(
    ("channel", "accelerating"), [(CHANNELS[0], False), *((each, True) for each in CHANNELS)], ids=label
)
def test_maps_grams_and_the_adjoint_agree_with_the_echo(channel, accelerating, arrays):
    model = model_of(Link(WAVEFORMS[1], channel, carrier=1.5, accelerating=accelerating, **arrays))
    x, y = model.streams.draw(rng(), 2, None), complex_normal(rng(1), (2, model.size))
    offered = {"delay": [0.4, 1.4, 2.7], "doppler": [-0.9, 0.03, 0.5], "angle": [-0.6, 0.1, 0.3]}
    axes = [np.array(offered.get(name, [-0.02, 0.1])) for name in model.names]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    echoes = model.echoes(x)
    at_points = echoes.echoes_at(points)
    wanted = np.einsum("fpn,fn->fp", at_points, y.conj())
    products, energies = echoes.correlate(y[:, None], *axes)
    assert_allclose(products.reshape(2, -1), wanted, atol=1e-4)
    assert_allclose(
        np.broadcast_to(energies, products[:, 0].shape).reshape(2, -1), energy(at_points), rtol=1e-5
    )
    peaks = [
        echoes.likelihood(at_points[:, k], *axes, accuracy="rough").reshape(2, -1)[:, k] for k in (0, -1)
    ]
    assert_allclose(np.transpose(peaks), energy(at_points[:, [0, -1]]), rtol=0.04)

    paths, weights = points[[0, -1]], complex_normal(rng(2), (2, 2, 1 + len(axes)))
    rows = echoes.jacobians(paths[None])
    for axis, step in enumerate(1e-6 * np.eye(len(axes))):
        before, after = (echoes.echo(*(paths[0] + k * step)[:, None]) for k in (-1, 1))
        assert_allclose(rows[:, 0, 1 + axis], (after - before) / 2e-6, atol=1e-3)
    flat = rows.reshape(2, -1, model.size)
    assert_allclose(echoes.gram(paths[None]), flat.conj() @ flat.swapaxes(1, 2), atol=1e-7)
    forward = (weights[..., None] * rows).sum(axis=(1, 2))
    assert_allclose(
        (model.adjoint(y, paths, weights).conj() * x).sum(axis=1), (y.conj() * forward).sum(axis=1)
    )
    assert model.has_adjoint == isinstance(channel, BandLimitedChannel | CyclicChannel)


@pytest.mark.parametrize("channel", CHANNELS[1:], ids=label)
def test_other_channels_stay_narrow_band_and_take_a_doppler_rate(channel):
    waveform, target = WAVEFORMS[1], Target(1.3, 0.02)
    x, t = waveform.random_symbols(rng()), np.arange(76) - 3
    plain = Link(waveform, channel).echo(x, target)
    assert np.array_equal(Link(waveform, channel, carrier=1).echo(x, target), plain)
    if channel == CyclicChannel(ici=False):
        t = np.arange(76) // 19 * 19
    wanted = waveform.demodulate(waveform.modulate(plain) * np.exp(1j * np.pi * 1e-3 * t * (t - 72)))
    link, target = Link(waveform, channel, accelerating=True), attrs.evolve(target, doppler_rate=1e-3)
    assert_allclose(link.echo(x, target), wanted, atol=1e-10)
    through_samples = attrs.evolve(link, impairments=[FrequencyOffset(0)])
    assert_allclose(through_samples.receive(x, target, snr_db=200, rng=rng()), wanted, atol=1e-8)


SONAR = Link(OFDM(n_subcarriers=8, sample_rate=4e3), carrier=12e3, wave_speed=1500)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: attrs.evolve(SONAR, carrier=1.9e3),
            "carrier=1900 Hz is below half the signal's bandwidth, 2000",
        ),
        (lambda: attrs.evolve(SONAR, wave_speed=0), "wave_speed=0"),
        (lambda: SONAR.echo(np.ones(8), Target(0, 3.2e3)), "200 m/s, which is too near wave_speed=1500"),
        (lambda: SONAR.echo(np.ones(8), Target(0, doppler_rate=1)), "doppler_rate=1.0, .* accelerating=True"),
        (
            lambda: Link(NewRadio(numerology=1, resource_blocks=2, carrier=3.5e9), carrier=3.6e9),
            "NewRadio has carrier=3500000000, but the link has carrier=3600000000",
        ),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_an_oversampled_signal_needs_only_its_own_band_under_the_carrier():
    shaped = PulseShaped(OFDM(n_subcarriers=8, sample_rate=4e3), 8)
    assert Link(shaped, carrier=12e3).carrier < shaped.sample_rate / 2


@pytest.mark.parametrize("delays", [[1.3], [0.2, 1.3, 1.3, 4.9, 2.0]], ids=["shared", "each its own"])
def test_frames_taken_twice_or_out_of_order_keep_their_echoes(delays):
    model = model_of(Link(OFDM(**GRID), carrier=5.0))
    symbols = complex_normal(rng(), (4, model.sent_size))
    rows = np.array([3, 0, 3, 1, 0])
    coord = np.array(delays), np.linspace(0.1, 0.4, len(delays))
    taken = model.echoes(symbols).take(slice(None, None, -1)).take(3 - rows)
    assert_allclose(taken.jacobian(*coord), model.echoes(symbols[rows]).jacobian(*coord), atol=1e-12)
