"""CFAR and MUSIC where an axis is periodic, so that its two ends are neighbours."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from estimators import MUSIC, AmbiguityWarning, CellAveragingCFAR, MaximumLikelihood, SearchWindow
from waveforms import OFDM, CyclicChannel, LinearArray, Link, Target

from common import rng

pytestmark = pytest.mark.filterwarnings("ignore::estimators.AmbiguityWarning")
TONES = OFDM(n_subcarriers=32, sample_rate=32, prefix_length=8)


def estimate_with(estimator, link, targets, snr_db):
    x = link.random_symbols(rng(), 30)
    return estimator.estimate(link, link.receive(x, targets, snr_db=snr_db, rng=rng(1)), x)


def beams(degrees):
    return SearchWindow((0, 0.25), (-2, 2), angle=np.radians([-degrees, degrees]))


@pytest.mark.parametrize(("highest", "doppler"), [(0.35, 0.365), (0.35, -0.415), (0.4, 0.39), (0.4, -0.39)])
def test_cfar_reports_a_target_at_the_end_of_the_doppler_period_once(highest, doppler):
    waveform = OFDM(n_subcarriers=32, n_symbols=16, sample_rate=32, prefix_length=8)
    cfar = CellAveragingCFAR(SearchWindow((0, 0.25), (-0.4, highest)), false_alarm=1e-4)
    estimate = estimate_with(cfar, Link(waveform, CyclicChannel(ici=False)), Target(3 / 32, doppler), 0)
    assert (estimate.detected.sum(axis=1) == 1).all()
    assert_allclose(estimate.doppler[:, 0], doppler, atol=Link(waveform).resolution[1] / 2)


@pytest.mark.parametrize(("degrees", "sine"), [(15, 1 / 3), (59, 0.866), (-59, -0.866)])
def test_cfar_reports_one_beam_once_and_inside_the_window(degrees, sine):
    link = Link(
        OFDM(n_subcarriers=64, n_symbols=8, sample_rate=32, prefix_length=8),
        CyclicChannel(),
        rx_array=LinearArray(6),
    )
    estimate = estimate_with(
        CellAveragingCFAR(beams(60), false_alarm=1e-4), link, Target(3 / 32, 0, angle=np.radians(degrees)), 10
    )
    assert_allclose(np.sin(estimate.angle[:, 0]), sine, atol=1e-3)
    assert ((estimate.delay == 3 / 32) & (estimate.doppler == 0)).sum() == 30


@pytest.mark.parametrize(("edge", "degrees"), [(85, 82), (85, -84), (90, 86), (75, 74)])
def test_music_keeps_a_weak_source_beside_a_strong_one_near_end_fire(edge, degrees):
    link = Link(TONES, CyclicChannel(), rx_array=LinearArray(8))
    scene = [Target(0.02, 0.3, angle=np.radians(degrees)), Target(0.08, -0.5, 0.1, angle=0.2)]
    estimate = estimate_with(MUSIC(beams(edge), n_targets=2), link, scene, 25)
    assert_allclose(np.sin(estimate.angle), np.sin([[np.radians(degrees), 0.2]] * 30), atol=0.02)


@pytest.mark.parametrize(
    ("spacing", "words"), [(1, "1 in sin θ.*half a wavelength"), (0.5, "2 in sin θ.*±90°")]
)
def test_an_alias_in_angle_is_stated_as_a_sine_with_its_own_cure(spacing, words):
    link = Link(TONES, rx_array=LinearArray(4, spacing=spacing))
    with pytest.warns(AmbiguityWarning, match=words):
        estimate_with(MaximumLikelihood(beams(90)), link, Target(0.1), 20)
