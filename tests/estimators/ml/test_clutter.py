import pytest

from bounds import crb
from estimators import Detector, MaximumLikelihood, PilotAidedML, SearchWindow, UnsuitableLinkError
from waveforms import OFDM, Clutter, CyclicChannel, LinearArray, Link, PilotFrame, Target

from common import AFDM9, DT, FRAME, PLAIN, SPACING, WINDOW, at, close, rng, small, study, window

CLUTTER = Clutter((0, 4 * DT), 1e4, 0.02 * SPACING)
LINK = Link(AFDM9, CyclicChannel(), clutter=CLUTTER)


@pytest.mark.parametrize(("waveform", "doppler"), [(AFDM9, 0.5), (PLAIN, -4.2)])
def test_ml_is_on_the_bound_under_40_db_of_clutter(waveform, doppler):
    link = Link(waveform, CyclicChannel(), clutter=CLUTTER)
    target = at(1.31, doppler)
    results = study(link, targets=target, snr_db=15, trials=400, symbols=FRAME).run()
    bound = crb(link, target, snr_db=15, symbols=FRAME)
    assert results.column("frame_crb") == close([bound.delay_std, bound.doppler_std], 1e-6)
    assert results.column("ratio") == close(1, 0.1)


@pytest.mark.parametrize("noise_power", ["estimated", 0.1])
def test_the_false_alarm_rate_holds(noise_power):
    waveform = small(size=64)
    link = Link(waveform, clutter=Clutter((0, 1.5e-6), 1e4, 300))
    x = link.random_symbols(rng(), 250)
    y = link.receive(x, [], snr_db=10, rng=rng(1))
    detector = Detector(window((0, 3), (-3, 3), waveform), false_alarm=0.1, noise_power=noise_power)
    assert detector.estimate(link, y, x).detected.any(axis=1).mean() == pytest.approx(0.1, abs=0.05)


def test_a_weak_target_beside_a_strong_one_at_any_scale():
    x = 30 * AFDM9.random_symbols(rng(), 5)
    scene = [at(1.3, 2.2, 10), at(2.6, -1.4, 0.05j)]
    y = LINK.receive(x, scene, snr_db=25, rng=rng())
    detections = Detector(WINDOW, false_alarm=1e-4).estimate(LINK, y, x)
    bound = crb(LINK, scene, snr_db=25, symbols=x)
    assert (detections.detected.sum(axis=1) == 2).all()
    for estimate in (detections, MaximumLikelihood(WINDOW, 2).estimate(LINK, y, x)):
        assert (abs(estimate.doppler[:, :2] - [2.2 * SPACING, -1.4 * SPACING]) < 4 * bound.doppler_std).all()
        assert (abs(abs(estimate.gain[:, :2]) - [10, 0.05]) < 4 * bound.amplitude_std).all()


def test_an_array_sees_a_still_target_outside_the_clutters_angles():
    link = Link(small(), rx_array=LinearArray(6), clutter=Clutter((0, 1e-6), 1e4, angle=(-0.6, -0.3)))
    x = link.random_symbols(rng(), 5)
    target = Target(0.6e-6, angle=0.5)
    ml = MaximumLikelihood(SearchWindow((0, 1e-6), (-1e5, 1e5), angle=(-1, 1)))
    estimate = ml.estimate(link, link.receive(x, target, snr_db=20, rng=rng()), x)
    assert (abs(estimate.angle - 0.5) < 4 * crb(link, target, snr_db=20, symbols=x).angle_std).all()


def test_a_frame_of_many_modes_without_noise_and_in_silence():
    ofdm = OFDM(n_subcarriers=128, n_symbols=4, prefix_length=24, sample_rate=128.0)
    link = Link(ofdm, clutter=Clutter((0, 24 / 128), 1e4, 0.005))
    target = Target(0.1, 0.15)
    x = link.random_symbols(rng())
    ml = MaximumLikelihood(SearchWindow((0, 24 / 128), (-0.4, 0.4)))
    estimate = ml.estimate(link, [link.receive(x, target, snr_db=200, rng=rng()), 0 * x], x)
    assert (estimate.delay[0], estimate.doppler[0]) == close((0.1, 0.15), 1e-3)
    assert estimate.converged.tolist() == [True, False]


def test_unknown_data_are_refused():
    frame = PilotFrame.embedded(AFDM9)
    with pytest.raises(UnsuitableLinkError, match="cannot whiten"):
        PilotAidedML(WINDOW, frame=frame, noise_power=1).estimate(LINK, FRAME, frame.pilots)


@pytest.mark.parametrize("targets", [[at(1.3, 2.2)], [at(1.3, 2.2), at(2.6, -1.4, 0.5j)]])
def test_a_curve_of_snrs_gives_what_each_snr_does_alone(targets):
    ml = MaximumLikelihood(WINDOW, len(targets))
    curve = study(LINK, ml, targets=targets, snr_db=[5, 30], trials=2).run()
    for snr_db in (5, 30):
        alone = study(LINK, ml, targets=targets, snr_db=snr_db, trials=2).run()
        assert curve.select(snr_db=snr_db).column("rmse") == close(alone.column("rmse"), 1e-3)
