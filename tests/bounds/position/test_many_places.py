"""The bound at many places with unknown data, against one place at a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bounds import position_crb
from bounds._position import unknown_data
from waveforms import OFDM, CyclicChannel, LinearArray, Link, LinkBudget, PilotFrame, PlanarArray, RadarPair

from common import rng

WAVEFORM = OFDM(n_subcarriers=8, n_symbols=2, prefix_length=6, sample_rate=1e6)
UNKNOWN = {"symbols": PilotFrame.comb(WAVEFORM, spacing=4, pilot_share=0.1), "data": "unknown"}
PLACES = rng().uniform((60, -60, 5), (130, 60, 60), (300, 3))
VELOCITY = (8, -3, 1)


@pytest.fixture
def n_bounds(monkeypatch):
    calls = []
    exact = unknown_data.fisher_information
    monkeypatch.setattr(unknown_data, "fisher_information", lambda *a, **k: calls.append(0) or exact(*a, **k))
    return calls.__len__


def assert_agrees_with_single_places(pairs, places, tolerance, **levels):
    found = position_crb(pairs, places, VELOCITY, **UNKNOWN, **levels).information
    for k in range(0, len(places), 23):
        wanted = position_crb(pairs, places[k], VELOCITY, **UNKNOWN, **levels).information
        scale = np.sqrt(np.outer(np.diag(wanted), np.diag(wanted)))
        assert_allclose(found[k] / scale, wanted / scale, atol=tolerance)


@pytest.mark.filterwarnings("ignore::bounds.UnidentifiableWarning")
@pytest.mark.parametrize("power", [1e-4, 1e-1], ids=["in noise", "in the data's interference"])
def test_the_snr_and_the_direction_may_differ_from_place_to_place(power, n_bounds):
    link = Link(WAVEFORM, CyclicChannel(), rx_array=PlanarArray(2, 2))
    pair = RadarPair(link, (0, 0, 10), carrier=3e9, tilt=0.2, pattern="38.901")
    assert_agrees_with_single_places(pair, PLACES, 0.005, budget=LinkBudget(carrier=3e9, power=power), rcs=1)
    assert n_bounds() < len(PLACES) / 2


class Notched(LinearArray):
    """An array that is weak in a narrow range of directions, which a few checks would miss."""

    def steering(self, angle, elevation=0.0, distance=np.inf):
        notch = np.exp(-(((np.asarray(angle)[..., None] - 0.3) / 0.02) ** 2))
        return super().steering(angle, elevation, distance) * (1 - notch / 2)


@pytest.mark.filterwarnings("ignore::bounds.UnidentifiableWarning")
@pytest.mark.parametrize(
    "arrays", [{"tx_array": LinearArray(3), "precoder": np.ones(3) / np.sqrt(3)}, {"rx_array": Notched(3)}]
)
def test_a_link_that_depends_on_the_direction_is_not_interpolated(arrays, n_bounds):
    link = Link(WAVEFORM, CyclicChannel(), **arrays)
    assert_agrees_with_single_places(RadarPair(link, (0, 0, 10), carrier=3e9), PLACES[:30], 1e-9, snr_db=5)
    assert n_bounds() == 30 + 2


def test_pairs_made_from_one_link_share_their_bounds(n_bounds):
    link = Link(WAVEFORM, CyclicChannel())
    pairs = [RadarPair(link, site, carrier=3e9) for site in [(0, 0, 10), (0, 90, 0), (200, 0, 30)]]
    position_crb(pairs, PLACES, VELOCITY, snr_db=5, **UNKNOWN)
    assert n_bounds() == 6
