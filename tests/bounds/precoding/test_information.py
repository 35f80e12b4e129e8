"""The information as a linear function of the transmit covariance is that of `crb`, on any link."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bounds import crb
from bounds._precoding.information import CovarianceInformation
from waveforms import (
    AFDM,
    OFDM,
    OTFS,
    PSK,
    QAM,
    Allocation,
    ChirpChannel,
    CyclicChannel,
    LinearArray,
    Link,
    PlanarArray,
    PulseShaped,
    Target,
)
from waveforms._core import Sampler, model_of

GRID = {"n_subcarriers": 8, "sample_rate": 1e6, "prefix_length": 2}
WAVEFORM = OFDM(**GRID)
LINES = {"tx_array": LinearArray(5), "rx_array": LinearArray(3)}
PANEL = PlanarArray(rows=2, columns=3)


class Directional(LinearArray):
    def steering(self, angle, elevation=0.0, distance=np.inf):
        taper = np.cos(np.asarray(angle))[..., None] ** np.arange(self.n_elements)
        return super().steering(angle, elevation, distance) * taper


CASES = {
    "band-limited": (Link(WAVEFORM, **LINES), {}),
    "cyclic OTFS": (Link(OTFS(**GRID, n_symbols=2), CyclicChannel(), **LINES), {}),
    "chirp AFDM": (Link(AFDM(**GRID, c1=3 / 16), ChirpChannel(), **LINES), {}),
    "pulse-shaped": (Link(PulseShaped(WAVEFORM, 2, span=4), **LINES), {}),
    "no receive array": (Link(WAVEFORM, tx_array=LinearArray(5)), {}),
    "a user's array": (Link(WAVEFORM, tx_array=Directional(4), rx_array=LinearArray(3)), {}),
    "panels": (Link(WAVEFORM, tx_array=PANEL, rx_array=PANEL), {"elevation": 0.2}),
    "bistatic": (Link(WAVEFORM, **LINES, bistatic=True), {"departure": -0.4}),
    "near field": (Link(WAVEFORM, **LINES, carrier=3e9, near_field=True), {"distance": 0.5}),
    "accelerating": (Link(WAVEFORM, **LINES, accelerating=True), {"doppler_rate": 1e9}),
    "squint": (Link(WAVEFORM, **LINES, carrier=4e6, wave_speed=1500), {}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_forms_give_the_crb_of_a_random_precoder(case):
    link, further = CASES[case]
    targets = [Target(0.4e-6, 2e4, angle=0.5, **further), Target(1.3e-6, -3e4, 0.6j, angle=-0.2, **further)]
    source = Allocation(QAM(16), nulls=[3]) if case == "band-limited" else PSK(4)
    n_elements = link.tx_array.n_elements
    precoder = np.random.default_rng(0).standard_normal((n_elements, 4, 2)) @ [1, 1j]
    precoder /= np.linalg.norm(precoder)
    draw = Sampler.of(targets, [link]).first(model_of(link).names)
    information = CovarianceInformation(link, source, draw, seed=0)

    (forms,) = information.forms(np.eye(n_elements))
    matrix = np.einsum("pqab,ba->pq", forms, precoder @ precoder.conj().T).real
    variances = information.scales[0] ** 2 * np.diag(np.linalg.inv(matrix))
    expected = crb(attrs.evolve(link, precoder=precoder), targets, snr_db=30, symbols=source)
    assert_allclose(variances / 1000, np.diag(expected.covariance), rtol=1e-6)

    # Weights that none of the directions sees give no information.
    _, values, vectors = np.linalg.svd(information.directions())
    unseen = vectors[np.count_nonzero(values > 1e-9) :].conj().T
    assert np.abs(forms @ unseen).max(initial=0) < 1e-6 * np.abs(forms).max()
