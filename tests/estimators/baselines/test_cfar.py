import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

from estimators import CellAveragingCFAR, UnsuitableLinkError, check_estimator
from waveforms import OFDM, CyclicChannel, LinearArray, Link, Target

from common import AFDM9, DT, SPACING, WINDOW, at, rng, study, window

LINK = Link(AFDM9)
LONG_PREFIX = OFDM(n_subcarriers=32, sample_rate=1e6, prefix_length=16)


def test_it_is_the_textbook_loop_over_the_map():
    x = AFDM9.random_symbols(rng(), 20)
    y = LINK.receive(x, [at(1, -4), at(3.4, 2, 0.8)], snr_db=-8, rng=rng(1))
    cfar = CellAveragingCFAR(WINDOW, false_alarm=0.3, max_targets=8, guard=(1, 2), training=(2, 1))
    estimate = cfar.estimate(LINK, y, x)
    maps = LINK.delay_doppler_map(y, x, delays=np.arange(-3, 8) * DT, dopplers=np.arange(-8, 9) * SPACING)
    factor = 34 * ((1 - 0.7 ** (1 / 55)) ** (-1 / 34) - 1)
    for frame, powers in enumerate(maps):
        passed = np.zeros(powers.shape)
        for i, j in np.ndindex(5, 11):
            mean = (powers[i : i + 7, j : j + 7].sum() - powers[i + 2 : i + 5, j + 1 : j + 6].sum()) / 34
            passed[i + 3, j + 3] = powers[i + 3, j + 3] * (powers[i + 3, j + 3] > factor * mean)
        peaks = [
            (i, j)
            for i, j in np.argwhere(passed)
            if passed[i, j] == passed[i - 1 : i + 2, j - 1 : j + 2].max()
        ]
        wanted = np.reshape(sorted(peaks, key=lambda cell: -powers[cell]), (-1, 2)) - (3, 8)
        cells = np.stack([estimate.delay / DT, estimate.doppler / SPACING], axis=-1)[
            frame, estimate.detected[frame]
        ]
        assert_allclose(cells, wanted, atol=1e-9)
    assert estimate.detected.sum() > 25


def test_false_alarms_in_a_study():
    cfar = CellAveragingCFAR(WINDOW, false_alarm=0.05)
    (row,) = study(Link(AFDM9, CyclicChannel()), cfar, targets=[], trials=4000).run().rows
    assert 0.04 < row.false_alarm_rate < 0.058


@pytest.mark.filterwarnings("ignore::scenarios.StudyWarning")
def test_swerling_1_in_one_cell():
    """Whole delays of OFDM are orthogonal, so 8 training cells give (1 + t/(1 + S))^−8."""
    cfar = CellAveragingCFAR(window((8, 8), (0, 0), LONG_PREFIX), guard=0, training=(4, 0))
    options = {"targets": Target(8e-6), "snr_db": -5, "trials": 4000, "fluctuation": "swerling1"}
    rate = study(Link(LONG_PREFIX, CyclicChannel()), cfar, **options).run().rows[0].detection_rate
    assert rate == pytest.approx((1 + (100 ** (1 / 8) - 1) / (1 + 32 * 10**-0.5)) ** -8, abs=0.02)


def test_each_beam_has_its_own_map():
    link = Link(AFDM9, rx_array=LinearArray(8))
    where = attrs.evolve(WINDOW, angle=(-1, 1))
    targets = [Target(DT, gain=gain, angle=np.arcsin(sine)) for gain, sine in ((2j, 0.25), (1, -0.5))]
    x = link.random_symbols(rng())
    estimate = CellAveragingCFAR(where).estimate(link, link.receive(x, targets, snr_db=0, rng=rng(1)), x)
    assert_allclose(np.sin(estimate.angle), [0.25, -0.5, np.nan, np.nan])
    assert_allclose(estimate.gain[:2], [2j, 1], atol=0.2)


def test_it_conforms_and_hears_nothing_in_silence():
    check_estimator(CellAveragingCFAR(WINDOW), LINK, WINDOW, tolerance=0.55)
    assert (
        not CellAveragingCFAR(WINDOW)
        .estimate(LINK, np.zeros(128, int), AFDM9.random_symbols(rng()))
        .detected.any()
    )


@pytest.mark.parametrize(("guard", "side"), [(0, "below"), (5, "above")])
def test_cells_that_are_not_independent(guard, side):
    """A fifth of the band: near cells share the tested one's noise, and far ones each other's."""
    link = Link(attrs.evolve(LONG_PREFIX, n_subcarriers=64))
    x = np.arange(64) < 12
    cfar = CellAveragingCFAR(
        window((8, 8), (0, 0), link.waveform), false_alarm=1e-3, guard=guard, training=(3, 0)
    )
    with pytest.warns(UserWarning, match=f"far {side} false_alarm"):
        cfar.estimate(link, x * 1.0, x * 1.0)


def test_bad_input():
    with pytest.raises(ValueError, match="training=0 leaves no cells"):
        CellAveragingCFAR(WINDOW, training=0)
    with pytest.raises(ValueError, match=r"guard=\(1, 2, 3\) is not a pair"):
        CellAveragingCFAR(WINDOW, guard=(1, 2, 3))
    with pytest.raises(ValueError, match="guard=33 is out of range"):
        CellAveragingCFAR(WINDOW, guard=33)
    x = AFDM9.random_symbols(rng())
    with pytest.raises(UnsuitableLinkError, match="no training cells"):
        CellAveragingCFAR(WINDOW, guard=4, training=(2, 0)).estimate(Link(AFDM9, CyclicChannel()), x, x)
