"""Links with antenna arrays, against the one-antenna matrix and steering vectors written out."""

import pickle

import attrs
import numpy as np
import pytest

from waveforms import BandLimitedChannel, ChirpChannel, CyclicChannel, LinearArray, Link, Target
from waveforms._core import complex_normal, gram, model_of

import dense
from common import Hadamard, ResponseOnly, at, label, rng, small

WAVEFORM = small(count=2)
RX, TX = LinearArray.from_positions([0, 2, 0.5]), LinearArray(3, spacing=0.8)
ARRAYS = {
    "receive": {"rx_array": RX},
    "transmit": {"tx_array": TX},
    "virtual": {"rx_array": RX, "tx_array": TX},
    "beam": {"rx_array": RX, "tx_array": TX, "precoder": TX.beam(0.2)},
    "any": {"rx_array": RX, "tx_array": TX, "precoder": [[1, 2j], [0, -1], [3, 1]]},
}
CHANNELS = [BandLimitedChannel(0.25), CyclicChannel(ici=False), ChirpChannel.lyu_shi()]
SCENE = [
    attrs.evolve(at(d, v, g, WAVEFORM), angle=a) for d, v, g, a in ((1.2, 0.3, 1j, 0.4), (2.1, -1, 0.5, -1))
]


@pytest.mark.parametrize("channel", CHANNELS, ids=label)
@pytest.mark.parametrize("name", ARRAYS)
def test_echo_matrix_and_derivatives(name, channel):
    link = Link(WAVEFORM, channel, **ARRAYS[name])
    x = link.random_symbols(rng(), 2)
    wanted = sum(target.gain * dense.array_matrix(link, *dense.position(link, target)) for target in SCENE)
    assert np.allclose(link.matrix(SCENE), wanted)
    assert np.allclose(link.echo(x, SCENE).reshape(2, -1), x.reshape(2, -1) @ wanted.T)
    before, after = (link.echo(x, attrs.evolve(SCENE[0], angle=0.4 + step)) for step in (-1e-6, 1e-6))
    assert np.allclose(link.derivatives(x, SCENE)[2][..., 0], (after - before) / 2e-6, atol=1e-7)


@pytest.mark.parametrize("channel", [*CHANNELS, ResponseOnly()], ids=label)
@pytest.mark.parametrize("name", ARRAYS)
@pytest.mark.parametrize("sines", [[0.3], [-0.9, -0.2, 0.1, 0.7]])
def test_fast_paths_agree_with_the_plain_echo(name, channel, sines):
    model = model_of(Link(WAVEFORM, channel, **ARRAYS[name]))
    echoes, y = model.echoes(model.streams.draw(rng(), 2, None)), complex_normal(rng(1), (2, model.size))
    axes = np.array([0.4, 1.7]), np.array([-0.6, 0.2, 1.1]), np.array(sines)
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3, 1)
    plain_echoes = np.stack([echoes.echo(*point) for point in points], axis=1)
    products, energies = echoes.correlate(y[:, None], *axes)
    assert np.allclose(products.reshape(2, -1), np.einsum("fpn,fn->fp", plain_echoes, y.conj()))
    assert np.allclose(
        np.broadcast_to(energies, products[:, 0].shape).reshape(2, -1), (abs(plain_echoes) ** 2).sum(axis=2)
    )
    assert np.allclose(
        echoes.correlate(np.stack([y[::-1], y], axis=1), *axes, accuracy="rough")[0][:, 1],
        products[:, 0],
        atol=1e-3,
    )
    coords, gains = model.units.locate(SCENE)
    rows, normal = echoes.jacobians(coords[None]).reshape(2, 8, -1), echoes.normal(coords[None], y)
    assert np.allclose(normal.gram, gram(rows))
    assert np.allclose(normal.products, np.einsum("frn,fn->fr", rows.conj(), y))
    assert np.allclose(echoes.sum_and_gram(coords[None], gains[None])[0], gains @ rows[:, ::4])


@pytest.mark.parametrize(
    ("name", "sent", "received"),
    [
        ("receive", (), (3,)),
        ("transmit", (3,), ()),
        ("virtual", (3,), (3,)),
        ("beam", (), (3,)),
        ("any", (2,), (3,)),
    ],
)
def test_shapes_with_a_users_waveform(name, sent, received):
    link = Link(Hadamard(n_subcarriers=8, sample_rate=1.0), **ARRAYS[name])
    x = link.random_symbols(rng(), 5)
    y = link.receive(x, Target(0.3, angle=0.1), snr_db=0, rng=rng())
    assert (x.shape, y.shape, link.random_symbols(rng()).shape) == (
        (5, *sent, 8),
        (5, *received, 8),
        (*sent, 8),
    )
    assert link.delay_doppler_map(y, x, delays=[0, 1], dopplers=0, angles=[0, 0.1, 0.2]).shape == (5, 2, 1, 3)
    assert pickle.loads(pickle.dumps(link)) == link == attrs.evolve(link)
    assert hash(attrs.evolve(link)) == hash(link)


def test_a_beam_gains_its_number_of_elements_at_equal_power():
    plain, tx = Link(WAVEFORM, CyclicChannel()), LinearArray(8)
    x, beam = plain.random_symbols(rng()), attrs.evolve(plain, tx_array=tx, precoder=40 * tx.beam(0.4))
    assert np.allclose(beam.echo(x, SCENE[0]), np.sqrt(8) * plain.echo(x, SCENE[0]))


def test_resolution_is_that_of_the_virtual_array():
    rx, tx = LinearArray(4), LinearArray(2, spacing=2)
    assert Link(WAVEFORM, rx_array=rx).resolution[2] == 0.5
    assert Link(WAVEFORM, rx_array=rx, tx_array=tx).resolution[2] == 0.25
    assert Link(WAVEFORM, rx_array=rx, tx_array=tx, precoder=tx.beam(0)).resolution[2] == 0.5


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Target(0, angle=20), r"angle=20 is past end-fire.*20° is 0.3491"),
        (lambda: LinearArray(257), "n_elements comes to 257, past the limit of 256"),
        (lambda: LinearArray(4, spacing=0), "spacing=0 is not positive"),
        (lambda: LinearArray.from_positions([0, 1, 1]), r"positions=\[0, 1, 1\] puts two elements"),
        (lambda: Link(WAVEFORM, precoder=[1, 1]), "tx_array=None; pass a tx_array"),
        (lambda: Link(WAVEFORM, tx_array=TX, precoder=[0, 0, 0]), "all zeros"),
        (lambda: Link(WAVEFORM, tx_array=TX).echo(np.ones((2, 32)), SCENE), "3 transmit streams"),
        (
            lambda: Link(WAVEFORM, rx_array=RX).delay_doppler_map(
                np.ones((3, 32)), np.ones(32), delays=0, dopplers=0
            ),
            "angles=None",
        ),
        (
            lambda: Link(small(size=4096, count=32), rx_array=LinearArray(256)).echo(np.ones(2**17), []),
            "past the limit",
        ),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()
