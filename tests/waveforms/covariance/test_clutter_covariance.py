"""The factorised clutter against a dense covariance, which is summed over a fine grid of scatterers."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

from waveforms import (
    FBMC,
    GFDM,
    OFDM,
    OTFS,
    BandLimitedChannel,
    Clutter,
    CyclicChannel,
    LinearArray,
    Link,
    NewRadio,
    PlanarArray,
    PulseShaped,
)
from waveforms._arrays import complex_normal, energy, gram
from waveforms._core import ClutterCovariance, ClutterModes, WhitenedEchoes, model_of
from waveforms._covariance import whitened
from waveforms._link import clutter_modes
from waveforms._link.clutter_lattice import LatticeModes

from common import ResponseOnly, rng, small

GRID = {"n_subcarriers": 16, "n_symbols": 3, "prefix_length": 3, "sample_rate": 2e6}
TONES = OFDM(**GRID)
NARROW = Clutter((0, 1.5e-6), 1e3, 300)
WIDE = Clutter((0.2e-6, 7e-6), 10, 1e4)
SECTOR = attrs.evolve(NARROW, angle=(0.1, 0.7))
THREE = LinearArray.from_positions([0, 0.5, 2])

# These have a lattice when their frames are large.
SHIFTS = {
    "band-limited": Link(small(count=3), clutter=NARROW),
    "roll-off": Link(TONES, BandLimitedChannel(0.25), clutter=NARROW),
    "cyclic": Link(small(count=3), CyclicChannel(), clutter=NARROW),
    "positive band": Link(TONES, CyclicChannel("positive"), clutter=NARROW),
    "wide": Link(TONES, clutter=WIDE),
    "strong": Link(TONES, clutter=attrs.evolve(NARROW, power=1e7)),
    "leakage": Link(TONES, clutter=Clutter(0.3e-6, 1e6)),
    "one prefix": Link(OTFS(**GRID, prefix_per="frame"), clutter=NARROW),
    "5G": Link(NewRadio(numerology=0, resource_blocks=1, n_symbols=2), clutter=NARROW),
    "pulse-shaped": Link(PulseShaped(TONES, 2, span=4), clutter=NARROW),
    "FBMC": Link(FBMC(**GRID | {"prefix_length": 0}), clutter=NARROW),
    "GFDM": Link(GFDM(**GRID), clutter=NARROW),
    "array": Link(TONES, rx_array=THREE, clutter=SECTOR),
    "one direction": Link(TONES, rx_array=THREE, clutter=attrs.evolve(NARROW, angle=0.4)),
    "beam": Link(TONES, rx_array=THREE, tx_array=LinearArray(2), precoder=[0.6, 0.8j], clutter=SECTOR),
    "planar": Link(TONES, rx_array=PlanarArray(2, 2), clutter=SECTOR),
    "accelerating": Link(TONES, rx_array=THREE, accelerating=True, clutter=SECTOR),
    "carrier, at rest": Link(TONES, carrier=2e7, clutter=attrs.evolve(NARROW, doppler_std=0)),
    "carrier, cyclic": Link(TONES, CyclicChannel(), rx_array=THREE, carrier=2e7, clutter=SECTOR),
}
OTHERS = {
    "carrier": Link(TONES, carrier=2e7, clutter=NARROW),
    "squint": Link(small(), rx_array=LinearArray(2), carrier=2e7, clutter=SECTOR),
    "streams": Link(small(), rx_array=LinearArray(2), tx_array=LinearArray(2), clutter=SECTOR),
    "no ICI": Link(TONES, CyclicChannel(ici=False), rx_array=THREE, clutter=SECTOR),
    "a user's channel": Link(TONES, ResponseOnly(), rx_array=THREE, clutter=SECTOR),
}
LINKS = SHIFTS | OTHERS


def scatterers(link, x):
    """Return the columns A of the covariance A·Aᴴ as rows, by Gauss rules in delay, Doppler and sin θ."""
    model = model_of(link)
    low, high = clutter_modes.clutter_box(model, link.clutter)
    bin_width = link.waveform.sample_rate / link.waveform.n_subcarriers
    rules = []
    for name, start, end in zip(model.names, low, high, strict=True):
        if start == end:
            rules.append(([start], np.ones(1)))
        elif name == "doppler":
            nodes, weights = np.polynomial.hermite_e.hermegauss(30 if link.clutter is WIDE else 6)
            rules.append((nodes * link.clutter.doppler_std / bin_width, weights))
        else:
            nodes, weights = np.polynomial.legendre.leggauss(int(12 + 3 * (end - start)))
            rules.append((start + (end - start) * (nodes + 1) / 2, weights))
    coords = np.reshape(np.meshgrid(*(nodes for nodes, _ in rules)), (len(rules), -1))
    weights = np.prod(np.meshgrid(*(weights for _, weights in rules)), axis=0).ravel()
    echoes = model.echoes(np.tile(x, (len(weights), 1))).echo(*coords)
    return echoes * np.sqrt(link.clutter.power * weights / weights.sum())[:, None]


def dense_whitener(link, x, noise):
    """Return the transpose of the Hermitian W, with W² = N0·R⁻¹. An SVD keeps the weak modes exact."""
    _, values, vectors = np.linalg.svd(scatterers(link, x), full_matrices=False)
    removed = 1 - 1 / np.sqrt(1 + values**2 / noise)
    return np.eye(vectors.shape[1]) - vectors.conj().T * removed @ vectors


def modes_of(link, monkeypatch, as_large):
    if as_large:
        monkeypatch.setattr(clutter_modes, "MAX_ENTRIES", 0)
    return ClutterModes(model_of(link), link.clutter)


@pytest.mark.parametrize(
    ("name", "as_large"), [(name, False) for name in LINKS] + [(name, True) for name in SHIFTS]
)
def test_whitening_information_maps_and_draws(name, as_large, monkeypatch):
    link = LINKS[name]
    model = model_of(link)
    clutter = modes_of(link, monkeypatch, as_large)
    x = complex_normal(rng(), (2, model.sent_size))
    covariance = ClutterCovariance(clutter, x)
    assert isinstance(clutter.time_modes(x[:1])[0], LatticeModes) == as_large
    plain = model.echoes(x[[1, 1]])
    noise = np.array([0.01, 30])
    echoes = WhitenedEchoes(plain, covariance, np.array([1, 1]), noise)
    whiteners = np.array([dense_whitener(link, x[1], level) for level in noise])

    coords = model.units.cell * rng(1).uniform(0, 0.4, (1, 2, len(model.names)))
    rows = plain.jacobians(coords).reshape(2, -1, model.size) @ whiteners
    norms = np.sqrt(energy(rows))
    found = echoes.jacobians(coords).reshape(rows.shape)
    assert np.max(np.sqrt(energy(found - rows)) / norms) < 1e-4
    assert np.max(abs(echoes.gram(coords) - gram(rows)) / norms[:, None] / norms[..., None]) < 1e-4

    y = complex_normal(rng(2), (2, 1, model.size))
    normal = echoes.normal(coords, y[:, 0])
    assert np.max(abs(normal.products - np.sum(rows.conj() * y, axis=2)) / norms) < 1e-4

    monkeypatch.setattr(whitened, "_MAX_EXACT_MODES", 1000)
    axes = list(coords[0].T)
    products, energies = echoes.correlate(y, *axes)
    corner = (1, 0, 1, 0, 1)[: len(axes)]
    echo = plain.echo(*(axis[[index]] for axis, index in zip(axes, corner, strict=True)))[:, None] @ whiteners
    assert_allclose(energies[:, *corner], energy(echo[:, 0]), rtol=1e-4)
    assert_allclose(products[:, 0, *corner], np.sum(y.conj() * echo, axis=(1, 2)), rtol=1e-3)

    gains = clutter.draw(rng(), 2)
    sent = model.echoes(x)
    wanted = sent.restore(sent.superpose(clutter.coords[None], gains))
    assert_allclose(clutter.echo(x, gains), wanted, atol=1e-8 * abs(wanted).max())


def test_the_most_likely_noise_maximises_the_dense_likelihood():
    link = LINKS["array"]
    model = model_of(link)
    x = complex_normal(rng(), (1, model.sent_size))
    columns = scatterers(link, x[0])
    noise = np.array([1e-4, 1, 1e3])
    y = complex_normal(rng(1), (3, len(columns))) @ columns
    y += np.sqrt(noise)[:, None] * complex_normal(rng(2), y.shape)
    covariance = ClutterCovariance(ClutterModes(model, link.clutter), x)
    found = covariance.likely_noise(np.zeros(3, int), energy(y), y)

    _, values, vectors = np.linalg.svd(columns, full_matrices=False)
    candidates = noise[:, None] * np.geomspace(0.5, 2, 301)
    variances = values**2 + candidates[..., None]
    costs = np.sum(np.log(variances) + abs(y @ vectors.conj().T)[:, None] ** 2 / variances, axis=2)
    assert_allclose(found, candidates[range(3), costs.argmin(axis=1)], rtol=0.01)


def test_probed_and_rough_energies_follow_the_notch(monkeypatch):
    link = LINKS["array"]
    model = model_of(link)
    x = complex_normal(rng(), (2, model.sent_size))
    covariance = ClutterCovariance(ClutterModes(model, link.clutter), x)
    axes = (np.linspace(0, 3, 4), np.linspace(-0.3, 0.3, 7), np.linspace(-0.9, 0.9, 5))

    def energies(accuracy):
        echoes = WhitenedEchoes(model.echoes(x), covariance, np.arange(2), np.array([1e-3, 10]))
        return echoes.correlate(np.ones((2, 1, model.size), complex), *axes, accuracy=accuracy).energies

    exact = energies("exact")
    assert exact.min() < 1e-4 * exact.max()
    assert_allclose(energies("rough"), exact, rtol=0.01)
    monkeypatch.setattr(whitened, "_MAX_EXACT_MODES", 0)
    errors = np.log(energies("rough") / exact)
    assert errors.std() < 0.2
    assert abs(errors).max() < 0.7


def test_a_frame_too_large_to_form_whitens_true_scatterers():
    """Their mean whitened energy is N0·tr(R⁻¹·K). A missing mode would exceed it by orders of magnitude."""
    link = Link(
        NewRadio(numerology=1, resource_blocks=51, n_symbols=14),
        rx_array=LinearArray(4),
        clutter=Clutter((0, 2.3e-6), 1e4, 20, angle=(-0.2, 0.5)),
    )
    model = model_of(link)
    clutter = ClutterModes(model, link.clutter)
    assert clutter.n_paths * model.size > clutter_modes.MAX_ENTRIES
    x = link.random_symbols(rng()).reshape(1, -1)
    covariance = ClutterCovariance(clutter, x)
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    count = 8 * len(nodes)
    places = [rng(1).uniform(0, 2.3e-6, count), np.tile(20 * nodes, 8), rng(2).uniform(-0.2, 0.5, count)]
    coords = model.units.to_working(np.transpose(places))
    noise = 1e-3
    grams = covariance.grams(np.zeros(count, int), np.full((1, count), noise), coords[:, None])
    mean_energy = np.average(grams[0, :, 0, 0].real, weights=np.tile(weights, 8))
    powers = np.outer(covariance.space_powers, covariance.time_powers[0])
    assert 1e4 * mean_energy == pytest.approx(noise * np.sum(powers / (powers + noise)), rel=0.4)
