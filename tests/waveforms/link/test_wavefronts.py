"""Panels, the near field, bistatic links, squint and users' arrays, against a dense model."""

import pickle
from itertools import product

import attrs
import numpy as np
import pytest
from space_cases import LINKS, SOLID, WAVEFORM, WIDE, Coupled, target_for

from waveforms import (
    AntennaArray,
    Clutter,
    FrequencyOffset,
    LinearArray,
    Link,
    Multipath,
    PlanarArray,
    Target,
    UniformTargets,
)
from waveforms._core import Sampler, SearchWindow, assumed_link, complex_normal, gram, model_of

import dense
from common import rng


@pytest.mark.parametrize("name", LINKS)
def test_echo_derivatives_and_time_samples(name):
    link = LINKS[name]
    targets = [target_for(link), target_for(link, 1)]
    x = link.random_symbols(rng())
    wanted = sum(dense.space_matrix(link, target) for target in targets)
    assert np.allclose(link.matrix(targets), wanted, atol=3e-6)
    in_time = attrs.evolve(link, impairments=FrequencyOffset(0)).receive(x, targets, snr_db=250, rng=rng())
    assert np.allclose(in_time.ravel(), wanted @ x.ravel(), atol=1e-5)
    for axis, derivative in zip(model_of(link).names, link.derivatives(x, targets[0]), strict=True):
        moved = (attrs.evolve(targets[0], **{axis: getattr(targets[0], axis) + s}) for s in (-1e-6, 1e-6))
        before, after = (dense.space_matrix(link, target) @ x.ravel() for target in moved)
        assert np.allclose(derivative.ravel(), (after - before) / 2e-6, atol=1e-4 * np.abs(derivative).max())


@pytest.mark.parametrize("accelerating", [False, True])
@pytest.mark.parametrize("name", LINKS)
def test_fast_paths_agree_with_the_plain_echo(name, accelerating):
    link = LINKS[name]
    model = model_of(attrs.evolve(link, accelerating=accelerating))
    targets = [attrs.evolve(target_for(link, k), doppler_rate=1e-3 * k * accelerating) for k in (0, 1)]
    coords, gains = model.units.locate(targets)
    sent = model.streams.draw(rng(), 2, None)
    echoes, y = model.echoes(sent), complex_normal(rng(1), (2, model.size))
    points = np.array(list(product(*coords.T)))
    by_frame = echoes.take(np.arange(2).repeat(len(points)))
    plain = by_frame.echo(*np.tile(points, (2, 1)).T).reshape(2, len(points), -1)
    products, energies = echoes.correlate(y[:, None], *coords.T)
    assert np.allclose(products.reshape(2, -1), np.einsum("fpn,fn->fp", plain, y.conj()), atol=1e-4)
    assert np.allclose(
        np.broadcast_to(energies, products[:, 0].shape).ravel(), (abs(plain) ** 2).sum(2).ravel()
    )

    jacobians = echoes.jacobians(coords[None])
    rows, normal = jacobians.reshape(2, -1, model.size), echoes.normal(coords[None], y)
    assert np.allclose(normal.gram, gram(rows))
    assert np.allclose(normal.products, np.einsum("frn,fn->fr", rows.conj(), y))
    assert np.allclose(echoes.sum_and_gram(coords[None], gains[None])[0], gains @ jacobians[:, :, 0])
    weights = complex_normal(rng(2), jacobians.shape[:3])
    assert model.has_adjoint
    back = model.adjoint(y, coords, weights)
    assert np.isclose(np.vdot(back, sent), np.vdot(y, model.forward(sent, coords, weights)), rtol=1e-5)


def test_a_panel_is_centred_and_numbered_row_after_row():
    panel = PlanarArray(rows=2, columns=3, spacing=0.6)
    assert np.allclose(panel.positions, [(0, y, z) for z in (-0.3, 0.3) for y in (-0.6, 0, 0.6)])
    assert repr(panel) == "PlanarArray(rows=2, columns=3, spacing=0.6)"
    assert pickle.loads(pickle.dumps(panel)) == panel != PlanarArray(3, 2)
    with pytest.raises(AttributeError):
        panel.rows = 3


def test_a_beam_focuses_on_its_point():
    link = Link(
        WAVEFORM,
        tx_array=SOLID,
        precoder=SOLID.beam(0.6, 0.5, 6),
        near_field=True,
        carrier=1e9,
        wave_speed=1e9,
    )
    target = target_for(link)
    assert np.allclose(link.matrix(target), 2 * Link(WAVEFORM).matrix(target), atol=1e-5)


def test_a_users_array_keeps_its_attributes():
    array = Coupled(3)
    assert array != Coupled(3, coupling=0.1)
    assert np.array_equal(pickle.loads(pickle.dumps(array)).steering(0.3), array.steering(0.3))
    assert np.isclose(abs(array.beam(0.3) @ array.steering(0.3)), np.linalg.norm(array.steering(0.3)))


def test_scenes_draw_every_coordinate_and_keep_their_separation():
    link = LINKS["near field"]
    window = SearchWindow((1, 1), (0, 0), angle=(-1, 1), elevation=(0, 1.2), distance=(3, 9))
    model = model_of(link)
    draw = Sampler.of(UniformTargets(window, [1, 1], separation=1), [link]).first(model.names, 100)
    cells = model.units.to_cells(draw.places)
    assert 1 <= np.abs(cells[:, 0] - cells[:, 1]).max(axis=1).min() < 1.05
    assert np.allclose(model.units.to_si(model.units.to_working(draw.places)), draw.places)
    paths = Multipath([0, 1], angles=[0, 0.1], elevations=[0.2, 0.3], distances=[4, 5]).draw(rng())
    assert [(path.elevation, path.distance) for path in paths] == [(0.2, 4), (0.3, 5)]


LINE = Link(WAVEFORM, rx_array=LinearArray(3))
MONOSTATIC = Link(WAVEFORM, tx_array=LinearArray(2))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: AntennaArray([(0, 0, 0), (0, 1, 2), (0, 1, 2)]), r"1 and 2 are both at \[0.0, 1.0, 2.0\]"),
        (lambda: AntennaArray([0, 1]), r"positions has shape \(2,\)"),
        (lambda: PlanarArray(16, 17), "rows × columns comes to 272"),
        (lambda: Target(0, elevation=2), "elevation=2 is past end-fire.*front from back"),
        (lambda: Target(0, distance=-1), "distance=-1 is not positive"),
        (lambda: SearchWindow((0, 1), (0, 1), distance=(0, np.inf)), "distance=0 is not positive"),
        (
            lambda: LINKS["near field"].matrix(Target(0, distance=0.5)),
            "distance=0.5 m is within a wavelength",
        ),
        (lambda: LINE.matrix(Target(0, elevation=0.2)), "elevation=0.2.*cone angle"),
        (lambda: LINE.matrix(Target(0, distance=9)), "distance=9.*near_field=True"),
        (lambda: MONOSTATIC.matrix(Target(0, departure=0.2)), "departure=0.2.*bistatic=True"),
        (lambda: Sampler.of(lambda _: Target(0, departure=0.2), [MONOSTATIC]), "bistatic=True"),
        (lambda: Sampler.of(Multipath([0], angles=[0], elevations=[1]), [LINE]), "cone angle"),
        (lambda: attrs.evolve(LINE, clutter=Clutter(0, 1, elevation=(0, 1))), "The clutter has elevation"),
        (lambda: attrs.evolve(LINE, bistatic=True), "tx_array=None"),
        (lambda: attrs.evolve(LINE, near_field=True), "carrier=None"),
        (lambda: Link(WAVEFORM, near_field=True, **WIDE), "rx_array=None"),
        (lambda: Link(WAVEFORM, rx_array=Coupled(3), near_field=True, **WIDE), "called with angle, distance"),
        (lambda: assumed_link(LINE, attrs.evolve(LINE, near_field=True, **WIDE)), "measures distance"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
