"""Twins that are alike only in some part of the window."""

import numpy as np
import pytest

from estimators import AmbiguityWarning, MaximumLikelihood, SearchWindow
from waveforms import DopplerDivision, LinearArray, LinearChirp, Link, Target

from common import rng

CHIRP = LinearChirp(n_subcarriers=64, sample_rate=10e6, prefix_length=192, idle=True, n_symbols=16)
RATE = 10e6 / 256


@pytest.mark.parametrize(("streams", "angles"), [(4, (-1, 1)), (4, (-0.06, 0.065)), (2, (-0.12, 0.38))])
def test_doppler_division_has_twins_at_some_angles_alone(streams, angles):
    link = Link(CHIRP, rx_array=LinearArray(4), tx_array=LinearArray(streams, spacing=2))
    x = link.random_symbols(rng(), source=DopplerDivision())
    y = link.echo(x, Target(2.3e-7))

    def estimate(reach):
        dopplers = np.array([-reach, reach]) * RATE / streams
        return MaximumLikelihood(SearchWindow((0, 4e-7), dopplers, angle=angles)).estimate(link, y, x)

    assert abs(estimate(0.4).doppler) < 1
    with pytest.warns(AmbiguityWarning, match="give the same echo"):
        estimate(0.6)
