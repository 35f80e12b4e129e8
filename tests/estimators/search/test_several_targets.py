import numpy as np
import pytest
from numpy.testing import assert_allclose

from estimators import Detector, MaximumLikelihood
from waveforms import BandLimitedChannel, ChirpChannel, CyclicChannel, Link

from common import AFDM9, DT, SPACING, TARGET, WINDOW, at, label, rng, small, study, window

IN_BAND = pytest.mark.parametrize("channel", [CyclicChannel(), BandLimitedChannel()], ids=label)
CLOSE = [TARGET, at(1.81, -3.9, 0.7j)]
APART = [TARGET, at(2.6, 1.3, 10**-0.5), at(0.4, 3.6, 0.1)]


@IN_BAND
@pytest.mark.parametrize(("targets", "snr_db"), [(CLOSE, 20), (APART, 25)], ids=["close", "apart"])
def test_within_15_percent_of_the_joint_bound(channel, targets, snr_db):
    ml = MaximumLikelihood(WINDOW, n_targets=len(targets))
    results = study(Link(AFDM9, channel), ml, targets=targets, snr_db=snr_db, trials=500).run()
    assert_allclose(results.column("ratio"), 1, atol=0.15)
    assert not results.column("failures").any()


@pytest.mark.parametrize(
    ("channel", "targets"),
    [
        (CyclicChannel(), CLOSE),
        (BandLimitedChannel(), CLOSE),
        (BandLimitedChannel(), APART),
        (ChirpChannel.lyu_shi(), APART),
    ],
    ids=label,
)
def test_noise_free_recovery_strongest_first(channel, targets):
    link = Link(AFDM9, channel)
    x = AFDM9.random_symbols(rng(), 12).reshape(2, 6, 128)
    estimate = MaximumLikelihood(WINDOW, n_targets=len(targets)).estimate(
        link, link.echo(x, targets[::-1]), x
    )
    assert estimate.delay.shape == estimate.converged.shape == (2, 6, len(targets))
    assert_allclose((estimate.delay - [target.delay for target in targets]) / DT, 0, atol=1e-6)
    assert_allclose((estimate.doppler - [target.doppler for target in targets]) / SPACING, 0, atol=1e-6)
    assert_allclose(estimate.gain - [target.gain for target in targets], 0, atol=1e-5)


def test_asking_for_too_many_targets_keeps_the_true_one():
    link = Link(AFDM9)
    x = AFDM9.random_symbols(rng(), 20)
    for y in (link.echo(x, TARGET), link.receive(x, TARGET, snr_db=30, rng=rng(1))):
        estimate = MaximumLikelihood(WINDOW, n_targets=2).estimate(link, y, x)
        assert np.isfinite(estimate.gain).all()
        assert np.median(np.abs(estimate.delay[:, 0] / DT - 1.31)) < 0.01


@pytest.mark.parametrize(
    ("channel", "noise_power"), [(CyclicChannel(), "known"), (BandLimitedChannel(), "estimated")], ids=label
)
def test_false_alarm_rate_on_noise_alone(channel, noise_power):
    detector = Detector(WINDOW, false_alarm=1e-2, noise_power=noise_power)
    (row,) = study(Link(AFDM9, channel), detector, targets=[], snr_db=7, trials=8000).run().rows
    assert 1e-2 / 1.5 < row.false_alarm_rate < 1.5e-2
    assert row.false_alarm_low < row.false_alarm_rate < row.false_alarm_high
    assert row.rmse is None


@pytest.mark.parametrize(
    ("delays", "dopplers"), [((1, 1.01), (0, 0.01)), ((0, 3), (0, 0.01)), ((0, 3), (-3, 3))]
)
def test_false_alarm_rate_in_a_point_a_line_and_a_short_frame(delays, dopplers):
    link = Link(small(size=24), CyclicChannel())
    detector = Detector(window(delays, dopplers, link.waveform), false_alarm=0.05, max_targets=1)
    assert 0.05 / 1.5 < study(link, detector, targets=[], trials=4000).run().rows[0].false_alarm_rate < 0.075


@pytest.mark.parametrize("noise_power", ["estimated", 1e-3])
def test_counts_the_targets(noise_power):
    link = Link(AFDM9)
    x = AFDM9.random_symbols(rng(), 4)
    y = np.array([link.echo(x[k], APART[:k]) for k in range(4)])
    estimate = Detector(WINDOW, noise_power=noise_power).estimate(link, y, x)
    assert estimate.detected.sum(axis=1).tolist() == [0, 1, 2, 3]
    assert np.array_equal(np.isnan(estimate.delay), ~estimate.detected)
    assert_allclose(estimate.delay[3, :3] / DT, [1.31, 2.6, 0.4], atol=1e-6)


def test_detection_rate_in_one_cell_is_marcums_q():
    from scipy.stats import ncx2

    detector = Detector(window((1.31, 1.31), (-4.2, -4.2)), noise_power="known", max_targets=1)
    row = study(Link(AFDM9, CyclicChannel()), detector, snr_db=-14, trials=4000).run().rows[0]
    assert row.detection_rate == pytest.approx(ncx2.sf(-2 * np.log(1e-2), 2, 2 * 128 * 10**-1.4), abs=0.025)


def test_bad_input():
    link = Link(small(size=4))
    x = np.ones(4)
    with pytest.raises(ValueError, match="n_targets=0 is out of range"):
        MaximumLikelihood(WINDOW, n_targets=0)
    with pytest.raises(ValueError, match="n_targets=3 is too many for frames of 4 symbols"):
        MaximumLikelihood(WINDOW, n_targets=3).estimate(link, x, x)
    with pytest.raises(ValueError, match="false_alarm=2 is out of range"):
        Detector(WINDOW, false_alarm=2)
    with pytest.raises(ValueError, match="works only inside MonteCarlo"):
        Detector(WINDOW, noise_power="known").estimate(link, x, x)
