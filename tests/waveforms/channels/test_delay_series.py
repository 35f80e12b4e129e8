"""Tabulated echoes against those that each take their own FFT."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from waveforms import FBMC, OTFS, BandLimitedChannel, CyclicChannel, Link
from waveforms._channels.delay_series import DelaySeries
from waveforms._core import complex_normal, model_of

from common import rng, small

GRID = {"n_subcarriers": 16, "n_symbols": 3, "sample_rate": 1.0}


@pytest.mark.parametrize(("single", "error"), [(False, 1e-10), (True, 3e-4)])
@pytest.mark.parametrize(
    ("link", "low", "high"),
    [
        (Link(small(count=2), BandLimitedChannel(rolloff=1)), -2.5, 7),
        (Link(OTFS(**GRID, prefix_length=3, prefix_per="frame")), 2, 2),
        (Link(FBMC(**GRID)), 0.2, 0.9),
        (Link(small(count=2), CyclicChannel(band="positive")), 0, 3),
    ],
)
def test_the_table_gives_each_echo_and_its_derivatives(link, low, high, single, error):
    model = model_of(link)
    echoes = model.echoes(complex_normal(rng(), (2, model.sent_size)))
    table = (echoes.in_single_precision() if single else echoes).tabulated(low, high)
    assert isinstance(table, DelaySeries)
    inside = np.concatenate([[low, high], rng().uniform(low, high, 6)])
    for delays in (inside, inside + 1.5):
        coords = np.column_stack([delays, rng(1).uniform(-2, 2, 8)])
        wanted = echoes.jacobians(coords[None])
        assert_allclose(table.jacobians_at(coords), wanted.transpose(1, 2, 0, 3), rtol=0, atol=error)
        assert_allclose(table.echoes_at(coords), wanted[:, :, 0], rtol=0, atol=error)
