"""An estimate on its peak counts as converged, also where the echo is interpolated."""

import attrs
import numpy as np

from estimators import MaximumLikelihood, SearchWindow
from waveforms import LinearArray, LinearChirp, Link, Target


def test_a_carrier_too_high_to_matter_changes_neither_the_estimates_nor_their_convergence():
    chirps = LinearChirp(n_subcarriers=32, n_symbols=4, prefix_length=16, sample_rate=50e6, idle=True)
    narrow = Link(chirps, rx_array=LinearArray(4))
    wide = attrs.evolve(narrow, carrier=77e9)
    rng = np.random.default_rng(0)
    sent = chirps.random_symbols(rng, 100)
    received = wide.receive(sent, Target(delay=267e-9, doppler=10e3, angle=0.14), snr_db=-3, rng=rng)
    ml = MaximumLikelihood(SearchWindow((0, 320e-9), (-36e3, 36e3), angle=(-0.8, 0.8)))
    estimate = ml.estimate(wide, received, sent)
    assert estimate.converged.all()
    np.testing.assert_allclose(estimate.angle, ml.estimate(narrow, received, sent).angle, atol=1e-3)
