"""Scenes that vary or fade, their bounds, and the notes on them."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import ncx2

from bounds import crb, ziv_zakai
from estimators import Detector, Estimate, Estimator, MaximumLikelihood
from scenarios import StudyWarning, Sweep, UniformTargets
from waveforms import OFDM, Allocation, CyclicChannel, LinearArray, Link, Target

from common import at, close, study, window
from scripted import Scripted, constant, spy

SMALL = OFDM(n_subcarriers=32, sample_rate=1e6, prefix_length=4)
LINK = Link(SMALL, CyclicChannel())
BOX = window((0, 4), (-2, 2), SMALL)
ML = MaximumLikelihood(BOX)
ONE = at(1.3, 0.4, 1, SMALL)
FIXED = constant([0, 0], [0, 0])


def rayleigh(random):
    return attrs.evolve(ONE, gain=complex(*random.normal(size=2)) / 2**0.5)


@pytest.mark.filterwarnings("ignore:.*a few trials dominate")
@pytest.mark.parametrize("kind", ["steady", "swerling1", "swerling3", "function"])
def test_detection_in_one_cell_follows_the_closed_forms(kind):
    cell = window((1.3, 1.3), (0.4, 0.4), SMALL)
    snr_db = np.array([-10, -4])
    alarm = 1e-3
    detector = Detector(cell, false_alarm=alarm, noise_power="known", max_targets=1)
    scene = {"targets": attrs.evolve(ONE, gain=3j), "fluctuation": kind}
    scene = {"targets": rayleigh, "snr_reference": 1} if kind == "function" else scene
    results = study(LINK, detector, snr_db=snr_db, trials=3000, **scene).run()
    snr = 32 * 10 ** (snr_db / 10)
    level = -np.log(alarm)
    wanted = {
        "steady": ncx2.sf(2 * level, 2, 2 * snr),
        "swerling3": np.exp(-level / (1 + snr / 2)) * (1 + level * snr / 2 / (1 + snr / 2) ** 2),
    }.get(kind, np.exp(-level / (1 + snr)))
    assert_allclose(results.select(parameter="delay").column("detection_rate"), wanted, atol=0.027)


def test_a_fading_first_target_takes_the_noise_with_it_and_a_note_says_so():
    with pytest.warns(StudyWarning, match="never fades.*snr_reference="):
        row = study(LINK, ML, targets=rayleigh).run().rows[0]
    assert row.averaged_crb == close(crb(LINK, ONE, snr_db=10).delay_std, 1e-9)
    with pytest.raises(ValueError, match=r"known noise power.*snr_reference="):
        study(LINK, Detector(BOX, noise_power="known"), targets=rayleigh).run()


@pytest.mark.parametrize(
    "strong", [attrs.evolve(ONE, gain=10), UniformTargets(window((1, 2), (0, 0), SMALL), [10])]
)
def test_the_reference_gain_only_renames_the_snr(strong):
    plain = study(LINK, ML, targets=strong, snr_db=10, trials=20).run()
    named = study(LINK, ML, targets=strong, snr_db=-10, trials=20, snr_reference=-1j).run()
    for name in ("rmse", "frame_crb", "averaged_crb", "normalised_rmse"):
        assert_allclose(named.column(name), plain.column(name), rtol=1e-6)
    if isinstance(strong, UniformTargets):
        bound = ziv_zakai(LINK, strong.window, snr_db=10)
        assert named.rows[0].ziv_zakai == close(bound.delay_std, 1e-9)
        assert named.rows[0].threshold_snr_db == close(bound.delay_threshold_db - 20, 1e-9)


def test_bounds_under_fluctuation():
    steady = crb(LINK, ONE, snr_db=40).delay_std
    with pytest.warns(StudyWarning, match="mean CRB diverges.*normalised_rmse"):
        row = study(LINK, ML, targets=ONE, snr_db=40, trials=1000, fluctuation="swerling1").run().rows[0]
    assert (row.averaged_crb, row.normalised_rmse) == (np.inf, close(1, 0.07))
    row = study(LINK, FIXED, targets=ONE, snr_db=40, trials=5000, fluctuation="swerling3").run().rows[0]
    assert (row.averaged_crb, row.frame_crb) == (close(2**0.5 * steady, 1e-9), close(2**0.5 * steady, 0.05))


@pytest.mark.filterwarnings("ignore:.*a few trials dominate")
@pytest.mark.parametrize("seed", range(3))
def test_the_averaged_bound_over_phases_is_good_to_one_percent(seed):
    def pair(turn):
        return [ONE, at(1.7, 0.5, np.exp(2j * np.pi * turn), SMALL)]

    wanted = np.mean([crb(LINK, pair(turn), snr_db=10).delay_std[0] ** 2 for turn in np.arange(48) / 48])
    row = study(LINK, FIXED, targets=pair(0), gain_phase="independent", trials=2, seed=seed).run().rows[0]
    assert row.averaged_crb == close(np.sqrt(wanted), 0.01)


def test_the_averaged_bound_over_angles_is_good_to_one_percent(no_ziv_zakai):
    link = attrs.evolve(LINK, rx_array=LinearArray(4))
    wide = attrs.evolve(BOX, angle=(-1.2, 1.2))
    row = study(link, spy([]), targets=UniformTargets(wide), trials=2).run().rows[2]
    # The mean of 1/cos² over ±a is tan(a)/a.
    assert row.averaged_crb == close(crb(link, ONE, snr_db=10).angle_std * np.sqrt(np.tan(1.2) / 1.2), 0.01)


def test_the_averaged_bound_of_a_function_is_good_to_one_percent():
    def scene(random):
        return attrs.evolve(ONE, gain=random.uniform(1, 2))  # the mean of 1/gain² is 1/2

    row = study(LINK, FIXED, targets=scene, snr_reference=1, trials=2).run().rows[0]
    assert row.averaged_crb == close(crb(LINK, ONE, snr_db=10).delay_std / 2**0.5, 0.01)


def test_targets_that_can_coincide_have_no_mean_bound():
    scene = UniformTargets(BOX, gains=(1, 1))
    with pytest.warns(StudyWarning, match="a few trials dominate frame_crb"):
        row = study(LINK, MaximumLikelihood(BOX, 2), targets=scene, snr_db=50, trials=200).run().rows[0]
    assert (row.averaged_crb, row.normalised_rmse) == (np.inf, close(1, 0.15))
    link = attrs.evolve(LINK, rx_array=LinearArray(2))
    line = attrs.evolve(BOX, angle=(0.3, 0.3))
    with pytest.warns(StudyWarning, match="mean CRB diverges"):  # a known angle keeps no targets apart
        study(link, MaximumLikelihood(line, 2), targets=attrs.evolve(scene, window=line), trials=1).run()
    with pytest.warns(StudyWarning, match="a few trials dominate the mean CRB"):
        study(LINK, FIXED, targets=rayleigh, snr_reference=1, trials=2000).run()


def test_a_known_coordinate_is_known_to_that_estimators_bound():
    pair = [ONE, at(1.9, 0.4, 0.7j, SMALL)]
    known = MaximumLikelihood(window((0, 4), (0.4, 0.4), SMALL), 2)
    link = Link(SMALL, CyclicChannel(ici=False))  # one symbol, so that Doppler cannot be identified
    estimators = {"known": known, "free": FIXED}
    with pytest.warns(StudyWarning, match="doppler of target . cannot be identified"):
        results = study(link, estimators=estimators, targets=pair, snr_db=30, trials=200).run()
    delay, doppler = results.select(estimator="known", target=0).rows
    assert delay.averaged_crb == close(crb(link, pair, snr_db=30, known="doppler").delay_std[0], 1e-9)
    assert delay.ratio == close(1, 0.15)
    assert (doppler.frame_crb, doppler.averaged_crb, doppler.ratio) == (None, None, None)
    assert results.select(estimator="free", parameter="doppler").rows[0].frame_crb == np.inf


def test_estimates_on_the_edge():
    hidden = Scripted(lambda received, symbols: ML.estimate(LINK, received, symbols))
    with pytest.warns(StudyWarning, match="at 20 dB, 100% of a target's estimates lie on the window's edge"):
        row = study(LINK, hidden, targets=at(1, 2.3, 1, SMALL), snr_db=20, trials=10).run().rows[0]
    assert row.edge_rate == 1
    results = study(LINK, estimators={"ML": ML, "mute": FIXED}, targets=ONE, trials=10).run()
    assert results.select(parameter="delay").column("edge_rate").tolist() == [0, None]


def test_an_edge_counts_only_in_its_own_coordinate():
    with pytest.warns(StudyWarning, match="on the window's edge, in delay\\."):
        results = study(LINK, ML, targets=at(0, 0.4, 1, SMALL), trials=200).run()
    assert results.column("edge_rate").tolist() == [pytest.approx(0.5, abs=0.1), 0]
    assert "Doppler: it is on its bound" in results.summary()


def test_no_wider_window_is_advised_for_what_cannot_be_identified():
    link = attrs.evolve(LINK, rx_array=LinearArray(1))
    ml = MaximumLikelihood(attrs.evolve(BOX, angle=(-1, 1)))
    with pytest.warns(StudyWarning):
        text = study(link, ml, targets=ONE, trials=50).run().summary()
    assert "Delay and Doppler: it is on its bound" in text
    assert "widen" not in text


def test_a_noise_power_that_is_not_the_studys():
    case = study(LINK, Detector(BOX, noise_power=0.4), targets=attrs.evolve(ONE, gain=2), trials=2)
    assert case.run().notes == ()
    with pytest.warns(StudyWarning, match="assumes noise_power=0.4, but at 0 dB the noise has 4\\."):
        attrs.evolve(case, snr_db=[0, 10]).run()


def test_a_target_that_moves_during_the_frame():
    fast = Target.from_range(150, speed=2e6, carrier=1e6)  # 2·speed/c × the 31 samples from first to last
    with pytest.warns(
        StudyWarning, match="moves 0.41 samples during the frame, but the cyclic channel is narrow"
    ):
        study(LINK, FIXED, targets=fast, carrier=1e6, trials=1).run()
    study(LINK, FIXED, targets=fast, carrier=1e6, trials=1, snr_db=-5).run()  # it is under the noise there
    row = study(LINK, FIXED, targets=fast, carrier=28e9, trials=1).run().rows[0]
    assert (row.carrier, row.frame_size) == (28e9, 32)


def test_links_of_unequal_bandwidth():
    def build(edge):
        symbols = {"narrow": Allocation(nulls=range(edge, 33 - edge))}
        return study(
            None, FIXED, links={"wide": LINK, "narrow": LINK}, targets=ONE, symbols=symbols, trials=1
        )

    with pytest.warns(StudyWarning):
        (note,) = Sweep(build, {"edge": [8, 16]}).run().notes
    assert note.startswith("edge = 8: The links' RMS bandwidths differ by more than 10%")


def test_each_setting_may_have_its_own_snr():
    def build(distance):
        return study(LINK, FIXED, targets=ONE, snr_db=-40 * np.log10(distance), trials=1)

    near, far = Sweep(build, {"distance": [1, 10]}).run().select(parameter="delay").rows
    assert (far.snr_db, far.frame_crb) == (-40, close(100 * near.frame_crb, 1e-9))


def test_an_estimator_that_keeps_the_noise_power_is_told_before_each_estimate():
    class Keeping(Estimator):
        def with_noise_power(self, noise_power):
            self.power = noise_power
            return self

        def estimate(self, link, received, symbols):
            return Estimate(np.full(len(received), self.power), np.zeros(len(received)))

    results = study(LINK, Keeping(), targets=Target(0), snr_db=[0, 10], trials=2).run()
    assert_allclose(results.select(parameter="delay").column("bias"), [1, 0.1])
