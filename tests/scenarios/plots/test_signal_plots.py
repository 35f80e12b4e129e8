import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from estimators import SearchWindow
from scenarios._plots.beams import plot_beam_pattern
from scenarios._plots.frames import plot_frame
from scenarios._plots.maps import plot_delay_doppler_map, plot_range_angle_map
from scenarios._plots.signals import plot_channel_matrix
from waveforms import OTFS, LinearArray, Link, PilotFrame, Target

from common import rng, small

WAVEFORM = small(size=32)
MIMO = Link(WAVEFORM, rx_array=LinearArray(4), tx_array=LinearArray(2, spacing=2))


@pytest.fixture
def ax():
    return Figure().subplots()


def peak(ax):
    (mesh,) = ax.collections
    corners = mesh.get_coordinates()
    return ((corners[1:, 1:] + corners[:-1, :-1]) / 2).reshape(-1, 2)[mesh.get_array().argmax()]


@pytest.mark.parametrize("dopplers", [(-1e5, 1e5), (5e4, 5e4)])
def test_maps_peak_on_the_target(dopplers):
    x, window = MIMO.random_symbols(rng(), 2), SearchWindow((0, 1.5e-6), dopplers, angle=(-1, 1))
    seen = MIMO, MIMO.echo(x, Target(1e-6, 5e4, angle=0.5)), x, window
    left, right = Figure().subplots(1, 2)
    assert_allclose(peak(plot_range_angle_map(*seen, ax=left)), (149.9, 28.6), atol=1.1)
    assert_allclose(peak(plot_delay_doppler_map(*seen, ax=right)), (1, 50), rtol=0.08)
    assert (left.get_xlabel(), left.get_ylabel()) == ("Range (m)", "Angle (°)")


@pytest.mark.parametrize(
    ("array", "count", "ways"),
    [
        (LinearArray(5), 5, 1),
        (MIMO, 8, 1),
        (Link(WAVEFORM, tx_array=LinearArray(3), precoder=LinearArray(3).beam(0.3)), 3, 1),
        (
            Link(
                WAVEFORM, rx_array=LinearArray(3), tx_array=LinearArray(3), precoder=LinearArray(3).beam(0.3)
            ),
            3,
            2,
        ),
    ],
)
def test_beam_patterns_are_dirichlet_kernels(array, count, ways, ax):
    degrees, levels = plot_beam_pattern(array, 0.3, ax=ax).lines[0].get_data()
    u = (np.sin(np.radians(degrees)) - np.sin(0.3)) / 2
    assert_allclose(
        levels, np.maximum(20 * ways * np.log10(abs(np.sinc(count * u) / np.sinc(u))), -40), atol=0.01
    )


def test_the_matrix_of_an_array_link(ax):
    assert plot_channel_matrix(MIMO, Target(0), ax=ax).images[0].get_array().shape == (128, 64)
    assert "stacked by antenna" in ax.get_ylabel()


def test_a_frames_layout(ax):
    otfs = OTFS(n_subcarriers=8, n_symbols=4, sample_rate=1.0)
    frame = PilotFrame.embedded(otfs, index=(1, 3), guard=(1, 1))
    plot_frame(PilotFrame(frame.pilots, frame.data_power), otfs, ax=ax)
    rows = ["".join(" .P"[kind] for kind in row) for row in ax.images[0].get_array()]
    assert rows == ["..   ...", ".. P ...", "..   ...", "........"]
    texts = [each.get_text() for each in ax.get_legend().get_texts()]
    assert texts == ["empty: 8", "data: 23 at power 1", "pilot: 1 at power 9"]


def test_refusals(ax):
    plain = Link(WAVEFORM)
    with pytest.raises(ValueError, match="has no array"):
        plot_beam_pattern(plain, ax=ax)
    with pytest.raises(ValueError, match="has no array"):
        plot_range_angle_map(plain, np.ones(32), np.ones(32), SearchWindow((0, 0), (0, 0)), ax=ax)
    with pytest.raises(ValueError, match="angle=30 is past end-fire"):
        plot_beam_pattern(MIMO, 30, ax=ax)
    with pytest.raises(ValueError, match="does not fit"):
        plot_frame(PilotFrame.comb(small()), WAVEFORM, ax=ax)
