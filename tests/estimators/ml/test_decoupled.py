"""One target in a nearly unitary channel, whose likelihood needs only a small factorisation."""

import numpy as np
import pytest

from estimators import PilotAidedML, SearchWindow
from estimators._base.estimator import Paths
from estimators._ml.decoupled import Decoupled
from estimators._ml.dense import Dense
from estimators._ml.frames import FrameMoments, Received
from waveforms import AFDM, OFDM, BandLimitedChannel, LinearArray, Link, PilotFrame, Target
from waveforms._core import model_of

GRID = {"n_subcarriers": 128, "sample_rate": 128.0, "prefix_length": 4}
CHIRPS = AFDM.from_wraps(5, **GRID)
TONES = OFDM(**GRID)
EMBEDDED = PilotFrame.embedded(CHIRPS, guard=20)
WINDOW = SearchWindow(delay=(0, 7 / 128), doppler=(-1.5, 1.5), angle=(-1, 1))  # it ends past the prefix


def decoupled(link, frame):
    model = model_of(link)
    layout = FrameMoments(frame.pilots.astype(complex), frame.data_power)
    return Decoupled.instead_of(Dense(model, layout, model.units.box(WINDOW), 1), n_frames=100)


@pytest.mark.parametrize("noise", [3, 1e-3, 1e-7])
@pytest.mark.parametrize(
    ("link", "frame"),
    [
        (Link(CHIRPS), EMBEDDED),
        (Link(CHIRPS), PilotFrame.superimposed(CHIRPS, pilot_share=0.3)),
        (Link(TONES, rx_array=LinearArray(2)), PilotFrame.comb(TONES, spacing=4)),
    ],
)
def test_the_likelihood_is_that_of_the_whole_matrix(link, frame, noise):
    likelihood = decoupled(link, frame)
    assert likelihood.mixture.n_coupled < np.count_nonzero(frame.data_power) / 2
    rng = np.random.default_rng(0)
    for delay in (0, 2.5, 6.5, *rng.uniform(0, 7, 3)):  # half a sample makes the channel nearly singular
        doppler, angle = rng.uniform(-1, 1, 2)
        target = Target(delay / 128, doppler, 0.8j, angle=angle)
        sent = link.random_symbols(rng, source=frame)
        y = link.receive(sent, target, snr_db=-10 * np.log10(noise), rng=rng).ravel()
        matrix = link.matrix(target)
        covariance = (matrix * frame.data_power) @ matrix.conj().T + noise * np.eye(len(matrix))
        left = y - matrix @ frame.pilots
        expected = -np.linalg.slogdet(covariance)[1] - np.vdot(left, np.linalg.solve(covariance, left)).real

        coords = np.array([[[delay, doppler, np.sin(angle)][: likelihood.n_coords]]])
        received = Received(y[None], np.array([noise]), np.ones(1))
        found = likelihood.log_likelihood(received, Paths(coords, np.array([[target.gain]])))
        assert found[0] == pytest.approx(expected, abs=5e-3)


def test_a_channel_far_from_unitary_keeps_the_whole_matrix():
    assert decoupled(Link(CHIRPS, BandLimitedChannel(1)), EMBEDDED) is None


@pytest.mark.parametrize("decisions", [False, True])
def test_many_frames_give_the_estimates_of_a_few(decisions):
    link = Link(CHIRPS)
    rng = np.random.default_rng(1)
    y = link.receive(link.random_symbols(rng, 40, EMBEDDED), Target(1.4 / 128, 0.7), snr_db=10, rng=rng)
    estimator = PilotAidedML(WINDOW, frame=EMBEDDED, noise_power=0.1, decisions=decisions)
    many = estimator.estimate(link, y, EMBEDDED.pilots)
    few = estimator.estimate(link, y[:4], EMBEDDED.pilots)
    np.testing.assert_allclose(many.delay[:4], few.delay, rtol=0, atol=0.01 * many.delay.std())
    np.testing.assert_allclose(many.doppler[:4], few.doppler, rtol=0, atol=0.01 * many.doppler.std())
