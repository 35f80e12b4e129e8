"""The closed-form probability of detection, against textbook formulas and against simulation."""

import attrs
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import i0e

from estimators import AmbiguityWarning, Detector, SearchWindow
from scenarios import MonteCarlo
from waveforms import (
    AFDM,
    OFDM,
    QAM,
    BandLimitedChannel,
    Clutter,
    CyclicChannel,
    LinearArray,
    Link,
    PilotFrame,
    PlanarArray,
    RappAmplifier,
    Target,
)

from common import close, rng

SHORT = OFDM(n_subcarriers=32, sample_rate=1e6, prefix_length=8)
LONG = attrs.evolve(SHORT, n_symbols=4)
CHIRPED = AFDM.from_wraps(3, n_subcarriers=128, sample_rate=1e6, prefix_length=8)
LINK = Link(SHORT, CyclicChannel())
TARGET = Target(3.3e-6, 1e3)
WINDOW = SearchWindow((0, 8e-6), (-6e4, 6e4))
ONE_CELL = SearchWindow((3.3e-6, 3.3e-6), (1e3, 1e3), angle=(0.3, 0.3), elevation=(0.2, 0.2))
SNRS_DB = np.array([-30, -12, -8, -4, 10])


def marcum(snr, threshold):
    """Q1(√(2S), √(2T)), as the integral of the Rice density."""
    a, b = np.sqrt([2 * snr, 2 * threshold])
    return 1 - quad(lambda x: x * np.exp(-((x - a) ** 2) / 2) * i0e(a * x), 0, b)[0]


def swerling1(snr, threshold):
    return np.exp(-threshold / (1 + snr))


def swerling3(snr, threshold):
    return (1 + 2 * snr * threshold / (2 + snr) ** 2) * np.exp(-2 * threshold / (2 + snr))


FORMULAS = {"steady": marcum, "swerling1": swerling1, "swerling3": swerling3}
FORMULAS |= {"swerling2": swerling1, "swerling4": swerling3}


@pytest.mark.parametrize("fluctuation", FORMULAS)
def test_one_cell_follows_the_textbook(fluctuation):
    detector = Detector(ONE_CELL, false_alarm=1e-4, noise_power="known")
    expected = [FORMULAS[fluctuation](32 * 10 ** (snr_db / 10), np.log(1e4)) for snr_db in SNRS_DB]
    found = detector.detection_probability(LINK, TARGET, snr_db=SNRS_DB, fluctuation=fluctuation)
    assert found == pytest.approx(expected, abs=1e-5)


def test_one_cell_with_estimated_noise_is_a_cell_averaging_detector():
    found = Detector(ONE_CELL, false_alarm=1e-3).detection_probability(
        LINK, TARGET, snr_db=SNRS_DB, fluctuation="swerling1"
    )
    factor = 1e-3 ** (-1 / 31) - 1
    assert found == pytest.approx((1 + factor / (1 + 32 * 10 ** (SNRS_DB / 10))) ** -31, abs=1e-5)


def test_arrays_a_beam_and_a_stated_noise_power_scale_the_snr_and_the_threshold():
    array = LinearArray(4)
    link = Link(SHORT, CyclicChannel(), rx_array=PlanarArray(2, 3), tx_array=array, precoder=array.beam(0.1))
    target = attrs.evolve(TARGET, gain=2j, angle=0.3, elevation=0.2)
    beam_gain = abs(array.steering(0.3, 0.2) @ link.precoder) ** 2
    found = Detector(ONE_CELL, noise_power=600).detection_probability(link, target, snr_db=-20)
    assert found == close(marcum(0.01 * 32 * 6 * beam_gain, 600 / 400 * np.log(100)), 1e-6)


def test_clutter_leaves_the_snr_of_a_dense_whitening():
    link = attrs.evolve(LINK, clutter=Clutter(3e-6, power=50))
    symbols = link.random_symbols(rng())
    echo, clutter = link.echo(symbols, TARGET), link.echo(symbols, Target(3e-6))
    expected = []
    for noise_power in 10 ** (-SNRS_DB / 10):
        covariance = 50 * np.outer(clutter, clutter.conj()) + noise_power * np.eye(32)
        expected.append(marcum(np.vdot(echo, np.linalg.solve(covariance, echo)).real, np.log(100)))
    detector = Detector(ONE_CELL, noise_power="known")
    found = detector.detection_probability(link, TARGET, snr_db=SNRS_DB, symbols=symbols)
    assert found == pytest.approx(expected, abs=1e-6)


KNOWN = {"noise_power": "known", "max_targets": 1}
SLOW = SearchWindow((0, 8e-6), (-2e3, 2e3))
SIMULATED = {
    "a wide window": (LINK, Detector(WINDOW, **KNOWN), TARGET, -6, {}),
    "a corner": (LINK, Detector(WINDOW, **KNOWN), Target(0, 6e4), -6, {"symbols": QAM(64)}),
    "many false alarms": (
        LINK,
        Detector(SearchWindow((2.5e-6, 4e-6), (0, 2e4)), false_alarm=0.4, max_targets=2, noise_power="known"),
        TARGET,
        -20,
        {},
    ),
    "an array, and fading": (
        attrs.evolve(LINK, rx_array=LinearArray(3)),
        Detector(attrs.evolve(SLOW, angle=(-1, 1)), **KNOWN),
        attrs.evolve(TARGET, angle=0.3),
        -9,
        {"fluctuation": "swerling3"},
    ),
    "superimposed pilots": (
        Link(CHIRPED, CyclicChannel()),
        Detector(SLOW, frame=PilotFrame.superimposed(CHIRPED, pilot_share=0.15), max_targets=1),
        TARGET,
        -1,
        {},
    ),
    "comb pilots": (
        Link(LONG, CyclicChannel()),
        Detector(SearchWindow((0, 6e-6), (-2e3, 2e3)), frame=PilotFrame.comb(LONG), max_targets=1),
        TARGET,
        -5,
        {},
    ),
}


@pytest.mark.filterwarnings("ignore::scenarios.StudyWarning")
@pytest.mark.parametrize("name", SIMULATED)
def test_it_predicts_the_simulated_rate(name):
    link, detector, target, snr_db, options = SIMULATED[name]
    predicted = detector.detection_probability(link, target, snr_db=snr_db, **options)
    if detector.frame is not None:
        options = {"symbols": detector.frame, "data": "unknown"}
    study = MonteCarlo(
        links={"a": link}, estimators={"b": detector}, targets=target, snr_db=snr_db, trials=1000, **options
    )
    assert 0.2 < predicted < 0.8
    assert study.run().rows[0].detection_rate == pytest.approx(predicted, abs=0.05)


@pytest.mark.parametrize("false_alarm", [1e-100, 1e-6, 0.5])
@pytest.mark.parametrize("fluctuation", ["steady", "swerling1"])
def test_it_rises_from_under_the_false_alarm_rate_to_one(false_alarm, fluctuation):
    snr_db = np.linspace(-300, 300, 60).reshape(3, 20)
    found = Detector(WINDOW, false_alarm=false_alarm).detection_probability(
        LINK, TARGET, snr_db=snr_db, fluctuation=fluctuation
    )
    assert found.shape == (3, 20)
    assert np.diff(found.ravel()).min() >= -1e-12
    assert 0 <= found[0, 0] <= false_alarm
    assert found[-1, -1] == close(1, 1e-9)


@pytest.mark.parametrize("target", [Target(8.1e-6), Target(1.0), Target(3e-6, -6.1e4)])
def test_a_target_outside_the_window_is_not_detected(target):
    assert Detector(WINDOW).detection_probability(LINK, target, snr_db=[0, 40]).tolist() == [0, 0]


def test_an_ambiguous_window_warns():
    with pytest.warns(AmbiguityWarning):
        Detector(SLOW).detection_probability(
            LINK, TARGET, snr_db=0, symbols=PilotFrame.comb(SHORT, spacing=8).pilots
        )


@pytest.mark.parametrize(
    ("of_link", "of_detector", "of_call", "message"),
    [
        ({"impairments": RappAmplifier(backoff_db=3)}, {}, {}, "has impairments"),
        ({}, {"channel": BandLimitedChannel()}, {}, "assumes channel="),
        ({}, {"noise_power": 0.01}, {}, "false alarms would fill"),
        ({}, {"false_alarm": 0.3, "max_targets": 1}, {}, "max_targets=1"),
        ({}, {"frame": QAM(4)}, {}, "knows none of the symbols"),
        ({}, {"frame": PilotFrame.comb(SHORT)}, {"symbols": QAM(4)}, "not the detector's frame"),
        ({}, {}, {"fluctuation": "swerling5"}, "fluctuation='swerling5'"),
        ({"clutter": Clutter(0, 10)}, {"noise_power": 3}, {}, "whiten the clutter wrongly"),
        ({"clutter": Clutter(0, 10)}, {"frame": PilotFrame.comb(SHORT)}, {}, "unknown data"),
    ],
)
def test_what_has_no_closed_form_is_refused(of_link, of_detector, of_call, message):
    with pytest.raises(ValueError, match=message):
        Detector(SLOW, **of_detector).detection_probability(
            attrs.evolve(LINK, **of_link), TARGET, snr_db=0, **of_call
        )
