"""Each assumption of the threshold, broken: smooth channel, full signal, wide window, two coordinates."""

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

from estimators import Detector, SearchWindow
from estimators._detection.extent import WindowGeometry
from estimators._detection.false_alarm import known_noise_chance, share_chance
from estimators._search.search import Search
from waveforms import OFDM, Channel, ChirpChannel, CyclicChannel, LinearArray, Link, SingleCarrier
from waveforms._core import complex_normal, model_of

from common import ResponseOnly, at, rng, small, study, window

GRID = {"n_subcarriers": 16, "sample_rate": 2e6, "prefix_length": 3}
PLAIN = OFDM(**GRID)
CYCLIC = CyclicChannel()


@attrs.frozen
class WholeSamples(Channel):
    """A user's channel that rounds the delay: it has jumps, and no slope between them."""

    def response(self, waveform, symbols, delay, doppler):
        return CYCLIC.response(waveform, symbols, np.round(delay), doppler)

    def delay_range(self, waveform):
        return 0.0, 3.0


def box(delays=(0, 3), dopplers=(-1, 1), angle=None):
    return attrs.evolve(window(delays, dopplers, PLAIN), angle=angle)


def on(*indices):
    return np.isin(np.arange(16), indices)


def measured(link, where, mask=1, rate=0.05):
    """One frame's model, echoes and window volumes."""
    model = model_of(link)
    x = model.streams.draw(rng(), 1, None) * mask
    echoes = model.echoes(x / np.linalg.norm(x))
    geometry = WindowGeometry(Search(model, model.units.box(where)), rate)
    return model, echoes, geometry.verified(echoes, geometry.from_derivatives(echoes))


def dense_rate(link, where, mask, points, count=4000):
    """The share of noise frames that pass the test at 0.05, by brute force on a grid of `points` a side."""
    model, echoes, volumes = measured(link, where, mask)
    axes = [np.linspace(*side, n) for side, n in zip(model.units.box(where).T, points, strict=True)]
    places = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    bank = echoes.take(np.zeros(len(places), int)).echo(*places.T)
    bank = (bank / np.linalg.norm(bank, axis=1, keepdims=True)).astype(np.complex64)
    noise = complex_normal(rng(1), (count, model.size)).astype(np.complex64)
    top = (
        np.concatenate([np.abs(part @ bank.T).max(axis=1) for part in np.split(noise, 20)]).astype(float) ** 2
    )
    volumes = volumes.repeat(count, axis=0)
    share = top / np.linalg.norm(noise, axis=1) ** 2
    return np.mean(
        [known_noise_chance(volumes, top) < 0.05, share_chance(volumes, share, model.size) < 0.05], 1
    )


SPARSE = LinearArray.from_positions([0, 0.5, 2, 3])
MIMO = Link(PLAIN, CYCLIC, rx_array=LinearArray(2), tx_array=LinearArray(2, spacing=1))
SMALL_BOX = box((0, 1.5), (-0.7, 0.7), (-0.5, 0.5))
CASES = {
    "jumps": (Link(small(5), ChirpChannel()), box(), 1, (241, 21)),
    "many jumps": (Link(small(4.37), ChirpChannel()), box(dopplers=(0, 0)), 1, (1500, 1)),
    "undeclared jumps": (Link(small(5), ResponseOnly(ChirpChannel())), box((0.1, 2.9), (0, 0)), 1, (400, 1)),
    "no slope": (Link(PLAIN, WholeSamples()), box(), 1, (4, 41)),
    "one pulse": (Link(SingleCarrier(**GRID), CYCLIC), box(), on(5), (61, 21)),
    "one tone": (Link(PLAIN, CYCLIC), box(), on(5), (1, 41)),
    "one chirp": (Link(small(1), CYCLIC), box(), on(0), (41, 41)),
    "band edges": (Link(PLAIN, CYCLIC), box(), on(6, 7, 9, 10), (61, 21)),
    "aliases": (Link(PLAIN, CYCLIC), box(dopplers=(0, 0)), on(4, 12), (61, 1)),
    "thin": (Link(PLAIN), box((1, 1.01)), 1, (2, 41)),
    "uniform array": (Link(PLAIN, CYCLIC, rx_array=LinearArray(4)), SMALL_BOX, 1, (14, 14, 17)),
    "sparse array": (Link(PLAIN, CYCLIC, rx_array=SPARSE), box((1, 1), angle=(-1, 1)), 1, (1, 21, 81)),
    "MIMO": (MIMO, SMALL_BOX, 1, (14, 14, 17)),
    "doppler_rate": (
        Link(PLAIN, CYCLIC, accelerating=True),
        SearchWindow((0, 1e-6), (-5e4, 5e4), doppler_rate=(-2e10, 2e10)),
        1,
        (17, 11, 17),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_chance_is_that_of_a_dense_search(case):
    """4,000 frames measure 0.05 to ±7%."""
    rates = dense_rate(*CASES[case]) / 0.05
    assert np.all((rates > 0.55) & (rates < 1.17)), rates


@pytest.mark.parametrize(
    ("link", "where", "rate", "count"),
    [
        (Link(small(5), ChirpChannel()), box(dopplers=(0, 0)), 0.1, 1500),
        (Link(PLAIN, CYCLIC, rx_array=LinearArray(3)), SMALL_BOX, 0.1, 1500),
        (Link(PLAIN, CYCLIC), box((1, 1), (0, 0)), 0.5, 2000),
        (Link(PLAIN, CYCLIC), box((1, 1.3), (0, 0)), 0.3, 2000),
    ],
    ids=["chirp", "array", "point", "short line"],
)
def test_the_detector_holds_the_rate(link, where, rate, count):
    x = link.random_symbols(rng(), count)
    y = link.receive(x, [], snr_db=0, rng=rng(1))
    estimate = Detector(where, false_alarm=rate, max_targets=1, noise_power=1).estimate(link, y, x)
    assert 0.7 * rate < estimate.detected.mean() < stats.binom.ppf(0.995, count, rate) / count


def test_volumes_of_a_flat_signal_on_a_uniform_array():
    """Each side's length is 2π times the spread of what it multiplies: frequency, time and position."""
    link = Link(OFDM(**GRID, n_symbols=4), CyclicChannel(ici=False), rx_array=LinearArray(5))
    spreads = np.std(np.arange(16) / 16), np.std(np.arange(4) * 19 / 16), np.std(np.arange(5) / 2)
    sides = 2 * np.pi * np.multiply(spreads, (3, 0.4, 2 * np.sin(0.5)))
    assert_allclose(measured(link, box(dopplers=(-0.2, 0.2), angle=(-0.5, 0.5)))[2][0], np.poly(-sides))


@given(st.lists(st.floats(0, 5), max_size=4), st.integers(6, 40))
def test_estimated_noise_averages_to_known_noise(sides, size):
    """‖y‖² has a gamma distribution, and is independent of the share that any echo explains."""
    level = 30.0
    totals = np.linspace(30, 200, 4001)[1:]
    volumes = np.atleast_2d(np.poly(-np.array(sides)))
    chances = share_chance(volumes.repeat(len(totals), axis=0), level / totals, size)
    mean = integrate.trapezoid(chances * stats.gamma.pdf(totals, size), totals)
    assert_allclose(mean, known_noise_chance(volumes, np.array([level]))[0], rtol=0.02)


@pytest.mark.filterwarnings("ignore::scenarios.StudyWarning")
@pytest.mark.parametrize("snr_db", [-6, 3])
def test_swerling_1_in_one_cell(snr_db):
    where = box((1.31, 1.31), (0.2, 0.2))
    link = Link(PLAIN, CYCLIC)
    target = at(1.31, 0.2, waveform=PLAIN)
    detector = Detector(where, false_alarm=1e-3, noise_power="known", max_targets=1)
    options = {"targets": target, "snr_db": snr_db, "trials": 4000, "fluctuation": "swerling1"}
    rate = study(link, detector, **options).run().rows[0].detection_rate
    assert rate == pytest.approx(np.exp(np.log(1e-3) / (1 + 16 * 10 ** (snr_db / 10))), abs=0.02)
