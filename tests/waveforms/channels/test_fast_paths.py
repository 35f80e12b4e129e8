"""Each shortcut against the echo itself, one position at a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from waveforms import OFDM, OTFS, BandLimitedChannel, CyclicChannel, Link
from waveforms._channels import lags
from waveforms._core import complex_normal, energy, model_of

import dense
from common import BAND_LIMITED_CHANNELS, CYCLIC_CHANNELS, label, rng, small


def setting(waveform, channel, inputs=2):
    model = model_of(Link(waveform, channel))
    return (
        model,
        model.echoes(model.streams.draw(rng(), 2, None)),
        complex_normal(rng(1), (2, inputs, model.size)),
    )


@pytest.mark.parametrize("channel", BAND_LIMITED_CHANNELS, ids=label)
@pytest.mark.parametrize("delays", [[0, 0.37, 1, 2.999, 3], [-4.2, 0.5, 1e-13, 2, 1], [-9.5, 0, 12.25, 3, 1]])
def test_the_pulse_series_against_the_dense_matrix(channel, delays):
    link = Link(small(count=2), channel)
    x = link.random_symbols(rng(), 5)
    wanted = [dense.matrix(link, d, 0.3) @ frame for d, frame in zip(delays, x, strict=True)]
    assert_allclose(channel.response(link.waveform, x, np.array(delays), np.full(5, 0.3)), wanted, atol=1e-12)


@pytest.mark.parametrize("channel", [BandLimitedChannel(), CyclicChannel()], ids=label)
@pytest.mark.parametrize(
    ("way", "waveform", "delays", "dopplers"),
    [
        ("_direct", small(count=2), np.arange(4) / 2, np.linspace(-1, 1, 5)),
        ("_by_doppler", small(size=128, prefix=60), np.arange(120) / 2, np.array([-1, 0.2])),
        ("_by_symbol", small(size=128, prefix=60, count=40), np.arange(120) / 2, np.linspace(1.1, 1.4, 60)),
        (
            "_by_symbol",
            OTFS(n_subcarriers=128, sample_rate=1, prefix_length=60, n_symbols=40, prefix_per="frame"),
            np.arange(120) / 2,
            np.linspace(-0.2, 0.2, 60),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_way_to_correlate(channel, way, waveform, delays, dopplers, monkeypatch):
    calls = []
    method = getattr(lags, way)
    monkeypatch.setattr(lags, way, lambda *arguments: calls.append(method(*arguments)))
    model, echoes, inputs = setting(waveform, channel)
    exact = echoes.correlate(inputs[:, 1:], delays, dopplers)
    rough = echoes.correlate(inputs, delays, dopplers, accuracy="rough")
    assert len(calls) == 2
    for i, j in [(0, 0), (-1, -1), *rng().integers((len(delays), len(dopplers)), size=(6, 2))]:
        echo = echoes.echo(delays[[i]], dopplers[[j]])
        wanted = np.einsum("fn,fln->fl", echo, inputs.conj())
        assert_allclose(exact.products[:, 0, i, j], wanted[:, 1], atol=1e-11 * model.size**0.5)
        assert_allclose(rough.products[:, :, i, j], wanted, atol=2e-3 * model.size**0.5)
        assert_allclose(exact[1][:, i, 0], energy(echo))


@pytest.mark.parametrize("channel", BAND_LIMITED_CHANNELS + CYCLIC_CHANNELS, ids=label)
@pytest.mark.parametrize(("size", "count"), [(15, 1), (32, 5), (256, 12)])
def test_a_correlation_table_gives_the_likelihood_and_its_derivatives(channel, size, count):
    model, echoes, inputs = setting(
        OFDM(n_subcarriers=size, sample_rate=1, prefix_length=size // 4, n_symbols=count), channel
    )
    box = np.array([[0.3, 0.9], [size // 4, 0.9 + 2.2 / count]])
    table = echoes.correlation_table(
        inputs, box, np.array([coordinate.step for coordinate in model.coordinates])
    )
    weights = np.array([[0.6, 2.0], [1.0, -0.1]])
    index = np.arange(2)
    y = np.einsum("fl,fln->fn", weights, inputs)
    for positions in (box, rng().uniform(*box, (2, 2))):
        echo = echoes.echo(*positions.T)
        scale = np.sqrt(energy(y).max() * model.size)
        assert_allclose(
            table.gains(index, weights, positions),
            (echo.conj() * y).sum(axis=1) / energy(echo),
            atol=1e-5 * scale / model.size,
        )
        interpolated = table.expand(index, weights, *positions.T)
        exact = echoes.expander(y)(index, *positions.T)
        assert_allclose(interpolated.energy, exact.energy, rtol=2e-5, atol=2e-5 * model.size)
        # The slope of |c|² does not depend on the phase that c is given.
        slopes = (
            (product[:, 0, :1].conj() * product[:, [1, 0], [0, 1]]).real * model.units.cell
            for product in (interpolated.product, exact.product)
        )
        assert_allclose(*slopes, atol=2e-5 * scale**2 / model.size**0.5)
