"""Beams over two angles and around a focus, and the maps of links with further coordinates."""

import attrs
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.special import diric

from estimators import SearchWindow
from scenarios import plot_beam_focus, plot_beam_map, plot_beam_pattern, plot_range_angle_map
from waveforms import OFDM, LinearArray, Link, PlanarArray, Target

from common import rng

WAVEFORM = OFDM(n_subcarriers=16, sample_rate=1e6, prefix_length=2)
NEAR = Link(WAVEFORM, rx_array=LinearArray(16), carrier=2.99792458e9, near_field=True)  # 0.1 m waves


@pytest.fixture
def ax():
    return Figure().subplots()


def cells(panel):
    """The centres x and y of a heat map's cells, and their levels in dB, each shaped (y, x)."""
    mesh = panel.collections[0]
    corners = np.asarray(mesh.get_coordinates())
    centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    return centres[..., 0], centres[..., 1], mesh.get_array().reshape(centres.shape[:2])


def test_a_panels_pattern_is_a_product_of_dirichlet_kernels(ax):
    azimuths, elevations, levels = cells(plot_beam_map(PlanarArray(3, 5), *np.radians([20, 10]), ax=ax))
    azimuths, elevations, (angle, elevation) = map(np.radians, (azimuths, elevations, [20, 10]))
    across = diric(np.pi * (np.cos(elevations) * np.sin(azimuths) - np.cos(elevation) * np.sin(angle)), 5)
    up = diric(np.pi * (np.sin(elevations) - np.sin(elevation)), 3)
    assert_allclose(10 ** (levels / 10), np.maximum((across * up) ** 2, 1e-4), atol=1e-9)


def test_a_cut_is_at_the_beams_elevation(ax):
    degrees, levels = plot_beam_pattern(PlanarArray(3, 5), elevation=1, ax=ax).lines[0].get_data()
    expected = diric(np.pi * np.cos(1) * np.sin(np.radians(degrees)), 5) ** 2
    assert_allclose(10 ** (levels / 10), np.maximum(expected, 1e-4), atol=1e-9)


def test_a_focus_is_the_sum_of_spherical_waves(ax):
    x, y, levels = cells(plot_beam_focus(NEAR, 0.3, 1.5, floor_db=-100, ax=ax))
    elements = 0.05 * np.arange(16)
    to_focus = np.hypot(1.5 * np.cos(0.3), 1.5 * np.sin(0.3) - elements)
    to_points = np.hypot(x[..., None], y[..., None] - elements)
    expected = np.abs(np.exp(2j * np.pi * (to_focus - to_points) / 0.1).mean(axis=-1)) ** 2
    assert np.array_equal(levels.mask, np.hypot(x, y) <= 0.75)
    assert_allclose(10 ** (levels.compressed() / 10), expected[~levels.mask], atol=2e-3)


def test_a_users_element_pattern_shapes_the_beam(ax):
    class Patches(LinearArray):
        def steering(self, angle):
            return super().steering(angle) * np.cos(angle)[..., None]

    degrees, levels = plot_beam_pattern(Patches(4), ax=ax).lines[0].get_data()
    angles = np.radians(degrees)
    expected = (diric(np.pi * np.sin(angles), 4) * np.cos(angles)) ** 2
    assert_allclose(10 ** (levels / 10), np.maximum(expected, 1e-4), atol=1e-9)
    with pytest.raises(TypeError, match="cannot be called with angle, elevation"):
        plot_beam_map(Patches(4), ax=ax)


def test_a_range_angle_map_peaks_at_the_targets_azimuth(ax):
    link = attrs.evolve(NEAR, rx_array=PlanarArray(4, 6))
    symbols = link.random_symbols(rng())
    echo = link.echo(symbols, Target(1e-6, angle=0.6, elevation=0.7, distance=1))
    window = SearchWindow((0, 2e-6), (0, 0), angle=(-1, 1), elevation=(0, 1), distance=(0.5, np.inf))
    ranges, degrees, levels = cells(plot_range_angle_map(link, echo, symbols, window, ax=ax))
    assert_allclose([ranges.flat[levels.argmax()], degrees.flat[levels.argmax()]], [150, 34.4], atol=2.5)


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        (lambda: plot_beam_pattern(NEAR), "use plot_beam_focus"),
        (lambda: plot_beam_map(Link(WAVEFORM, tx_array=LinearArray(2), bistatic=True)), "is bistatic"),
        (lambda: plot_beam_map(LinearArray(2, spacing=500)), "500 wavelengths across"),
        (lambda: plot_beam_focus(attrs.evolve(NEAR, near_field=False), 0, 2), "near_field=True"),
        (lambda: plot_beam_focus(NEAR, 0, 0.5), "distance=0.5 m is among the elements"),
        (lambda: plot_beam_focus(NEAR, 0, 2, area=((-1, 1), (0, 1))), "not a rectangle ahead"),
    ],
)
def test_refusals(plot, message):
    with pytest.raises(ValueError, match=message):
        plot()
