"""The search assumes nothing of where a frame's energy lies, or of where the target is."""

import warnings

import attrs
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from estimators import AmbiguityWarning, Detector, Estimate, MatchedFilter, MaximumLikelihood
from waveforms import (
    OFDM,
    PSK,
    Allocation,
    BandLimitedChannel,
    ChirpChannel,
    CyclicChannel,
    LinearArray,
    Link,
    SingleCarrier,
)
from waveforms._core import complex_normal, energy, model_of

from common import AFDM9, CHANNELS, DT, WINDOW, ResponseOnly, at, family, rng, window


def unexplained(link, x, box):
    """Return the share of energy that ML leaves of each frame, for a noise-free target in `box`."""
    model = model_of(link)
    echoes = model.echoes(x)
    truth = rng(5).uniform(*model.units.box(box), (len(x), len(model.names)))
    echo = echoes.echo(*truth.T)
    estimate = MaximumLikelihood(box).estimate(link, model.shapes.as_received(echoes.restore(echo)), x)
    places = np.stack([getattr(estimate, name) for name in model.names], axis=-1)
    return energy(echo - estimate.gain[:, None] * echoes.echo(*model.units.to_working(places).T)) / energy(
        echo
    )


def test_pilots_in_the_first_and_last_symbol():
    waveform = OFDM(n_subcarriers=64, sample_rate=19.2e6, prefix_length=4, n_symbols=14)
    x = waveform.random_symbols(rng(), 200) * np.isin(np.arange(14), (0, 13)).repeat(64)
    assert unexplained(Link(waveform), x, window((0, 4), (-0.3, 0.3), waveform)).max() < 1e-10


def test_two_sub_bands_at_the_edges():
    waveform = OFDM(n_subcarriers=128, sample_rate=19.2e6, prefix_length=16)
    x = waveform.random_symbols(rng(), 400, Allocation(power=(abs(np.fft.fftfreq(128)) > 0.42) * 1.0))
    assert unexplained(Link(waveform), x, window((0, 16), (-0.5, 0.5), waveform)).max() < 1e-10


@pytest.mark.parametrize(
    "channel", [BandLimitedChannel(), ResponseOnly(BandLimitedChannel())], ids=["table", "echoes"]
)
def test_a_spread_that_depends_on_the_delay(channel):
    waveform = SingleCarrier(n_subcarriers=64, sample_rate=1.0, prefix_length=8)
    x = waveform.random_symbols(rng(), 100) * np.isin(np.arange(64), (0, 63))
    with warnings.catch_warnings(action="ignore", category=AmbiguityWarning):
        assert unexplained(Link(waveform, channel), x, window((0, 8), (-2.1, 2.1), waveform)).max() < 1e-7


def masks(length):
    places = st.lists(st.integers(0, length - 1), min_size=1, max_size=4) | st.sampled_from(
        [[0, length - 1], [length // 2, (length - 1) // 2], list(range(length))]
    )
    return st.builds(
        lambda strong, weak: np.isin(range(length), strong) + 0.3 * np.isin(range(length), weak),
        places,
        st.just([]) | places,
    )


@settings(max_examples=60)
@given(st.data(), st.sampled_from([1, 2, 6]), st.sampled_from(CHANNELS), st.floats(0.5, 4))
def test_any_mask_waveform_and_channel_gives_the_target_back(data, count, channel, cells):
    waveform = data.draw(st.sampled_from(family(16, count)))
    try:
        link = Link(waveform, channel)
    except ValueError:
        assume(False)
    x = (
        waveform.random_symbols(rng(), 6, PSK())
        * np.outer(data.draw(masks(count)), data.draw(masks(16))).ravel()
    )
    with warnings.catch_warnings(action="ignore", category=AmbiguityWarning):  # then a twin fits as well
        assert unexplained(link, x, window((0, 4), (-cells / count, cells / count), waveform)).max() < 1e-7


@pytest.mark.parametrize("positions", [[0, 0.5, 2, 3], [0, 0.5, 9.5, 10], [0, 4.5, 10], [0, 0.5, 1, 20]])
def test_a_sparse_array_keeps_its_main_lobe(positions):
    waveform = attrs.evolve(AFDM9, n_subcarriers=16, c1=3 / 32)
    link = Link(waveform, rx_array=LinearArray.from_positions(positions))
    box = attrs.evolve(window((0, 2), (-1, 1), waveform), angle=(-0.9, 0.9))
    with warnings.catch_warnings(action="ignore", category=AmbiguityWarning):
        assert unexplained(link, link.random_symbols(rng(), 40), box).max() < 1e-9


@pytest.mark.parametrize(
    "arrays",
    [{"rx_array": LinearArray(4, spacing=1)}, {"rx_array": LinearArray(2, 1), "tx_array": LinearArray(2, 2)}],
)
def test_grating_lobes_in_the_window_are_named(arrays):
    link = Link(AFDM9, **arrays)
    x = link.random_symbols(rng())
    y = link.echo(x, at(1, 1))
    MaximumLikelihood(attrs.evolve(WINDOW, angle=(-0.4, 0.4))).estimate(link, y, x)
    with pytest.warns(AmbiguityWarning, match="1 in sin θ apart.*element"):
        MaximumLikelihood(attrs.evolve(WINDOW, angle=(-0.7, 0.63))).estimate(link, y, x)


def test_an_array_needs_angles_to_search():
    link = Link(AFDM9, rx_array=LinearArray(2))
    with pytest.raises(ValueError, match=r"window has angle=None.*angle=\(lowest, highest\)"):
        MaximumLikelihood(WINDOW).estimate(link, np.ones((2, 128)), np.ones(128))


@pytest.mark.parametrize("channel", [CyclicChannel(), ChirpChannel.lyu_shi()], ids=str)
@pytest.mark.parametrize(
    ("d", "v", "flagged"), [(3.6, 1, True), (2, 5.5, True), (0.2, -5.3, True), (2.999, 4.999, False)]
)
def test_a_target_outside_the_window_is_flagged(channel, d, v, flagged):
    link = Link(AFDM9, channel)
    x = AFDM9.random_symbols(rng())
    box = window((0.5, 3), (-5, 5))
    d = d if channel == CyclicChannel() or d < 3.5 else 3.02  # a ripple inside fits a farther one better
    estimate = MaximumLikelihood(box, 2).estimate(link, link.echo(x, [at(d, v), at(1.3, -2, 0.3)]), x)
    assert estimate.at_edge.tolist() == [flagged, False]


def test_at_edge_is_optional_and_the_matched_filter_gives_it():
    link = Link(AFDM9)
    x = AFDM9.random_symbols(rng(), 2)
    y = np.array([link.echo(x[0], at(4.4, 1)), link.echo(x[1], at(2, 1))])
    assert MatchedFilter(WINDOW).estimate(link, y, x).at_edge.tolist() == [True, False]
    assert Estimate([0.0], [0.0]).at_edge is None


@pytest.mark.parametrize("channel", [CyclicChannel(), ChirpChannel.lyu_shi()], ids=str)
@pytest.mark.parametrize(
    ("delays", "dopplers"), [((1.31, 1.31), (-5, 5)), ((0, 4), (2, 2)), ((1.31, 1.31), (2, 2))]
)
def test_a_side_of_zero_width_is_known(channel, delays, dopplers):
    link = Link(AFDM9, channel)
    x = AFDM9.random_symbols(rng(), 3)
    estimate = MaximumLikelihood(window(delays, dopplers)).estimate(link, link.echo(x, at(1.31, 2, 0.5j)), x)
    assert_allclose(estimate.delay / DT, 1.31, atol=1e-6)
    assert_allclose(estimate.gain, 0.5j, atol=1e-5)
    assert estimate.converged.all() and not estimate.at_edge.any()


def test_doppler_alone_from_one_subcarrier_gives_no_warning():
    waveform = OFDM(n_subcarriers=16, sample_rate=16.0, prefix_length=2)
    link = Link(waveform, CyclicChannel())
    x = np.eye(16, dtype=int)[3]
    estimate = MaximumLikelihood(window((1, 1), (-2, 2), waveform)).estimate(
        link, link.echo(x, at(1, 0.7, 1, waveform)), x
    )
    assert estimate.doppler == pytest.approx(0.7, abs=1e-6)


ENDS = Link(OFDM(n_subcarriers=16, sample_rate=1.0, prefix_length=4, n_symbols=14), CyclicChannel())
SPARSE_ARRAY = Link(
    OFDM(n_subcarriers=16, sample_rate=1.0, prefix_length=2),
    rx_array=LinearArray.from_positions([0, 0.5, 4, 6.5]),
)


def crowd(link, mask, reach, count, frames):
    """Noise-free frames of `count` targets anywhere in the window, up to 30 dB apart."""
    model = model_of(link)
    random = rng(2)
    box = attrs.evolve(
        window((0, link.waveform.prefix_length), (-reach, reach), link.waveform), angle=(-0.9, 0.9)
    )
    x = link.random_symbols(random, frames) * mask
    gains = np.exp(2j * np.pi * random.random((frames, count))) * 10 ** (
        -1.5 * random.random((frames, count)) ** 2
    )
    truth = random.uniform(*model.units.box(box), (frames, count, len(model.names)))
    echoes = model.echoes(x)
    return (
        box,
        model.shapes.as_received(echoes.restore(echoes.superpose(truth, gains))),
        x,
        np.sort(model.units.to_si(truth)[..., 0]),
    )


@pytest.mark.filterwarnings("ignore::estimators.AmbiguityWarning")
@pytest.mark.parametrize(
    ("link", "mask", "reach"),
    [(ENDS, np.isin(np.arange(14), (0, 13)).repeat(16), 0.2), (SPARSE_ARRAY, 1, 1)],
    ids=["ends", "array"],
)
def test_several_targets_among_fringes(link, mask, reach):
    box, y, x, delays = crowd(link, mask, reach, 3, 12)
    assert_allclose(np.sort(MaximumLikelihood(box, 3).estimate(link, y, x).delay), delays, atol=1e-4)
    estimate = Detector(box, noise_power=1e-9, max_targets=5).estimate(link, y, x)
    assert_allclose(np.sort(estimate.delay)[:, :3], delays, atol=1e-4)
    assert estimate.detected.sum() == delays.size


def test_a_fit_among_fringes_that_leaves_an_echo_is_flagged_and_noise_is_not():
    link = Link(OFDM(n_subcarriers=64, sample_rate=1.0, prefix_length=8))
    box, y, x, _ = crowd(link, abs(np.fft.fftfreq(64)) > 0.4, 1, 3, 4)
    assert not MaximumLikelihood(box, 2).estimate(link, y, x).converged.any()
    assert (
        MaximumLikelihood(box, 3).estimate(link, y + 1e-5 * complex_normal(rng(), y.shape), x).converged.all()
    )
