import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import i0e
from scipy.stats import ncx2

from bounds import crb, ziv_zakai
from bounds._ziv_zakai.integral import error_probability
from scenarios import UniformTargets
from waveforms import BandLimitedChannel, CyclicChannel, LinearChirp, Link, Pilot

from common import AFDM9, DT, GRID, PLAIN, SPACING, WINDOW, at, close, label, rng, study, window


def marcum(snr, correlation):
    """The textbook error probability of two correlated signals under noncoherent detection."""
    a, b = (np.sqrt(snr / 2 * (1 + sign * np.sqrt(1 - correlation**2))) for sign in (-1, 1))
    return ncx2.sf(b**2, 2, np.maximum(a**2, 1e-30)) - i0e(a * b) * np.exp(-((a - b) ** 2) / 2) / 2


@pytest.mark.parametrize(("snr", "correlation"), [(0.1, 0.5), (10, 0), (30, 0.6), (500, 0.99), (1e4, 0.9999)])
def test_error_probability_is_the_marcum_form(snr, correlation):
    assert error_probability(np.array(snr), np.array(1 - correlation**2)) == close(
        marcum(snr, correlation), 1e-4
    )


def test_equals_a_direct_integral_for_a_dirichlet_kernel():
    snr, bound = (
        128 * 10**-1.0,
        ziv_zakai(Link(PLAIN, CyclicChannel()), window((0, 4), (0, 1e-6)), snr_db=-10),
    )
    offsets = np.linspace(1e-6, 4, 4000)
    chance = (1 - offsets / 4) * marcum(snr, abs(np.sinc(offsets) / np.sinc(offsets / 128)))
    filled = np.maximum.accumulate(chance[::-1])[::-1]
    wanted = quad(lambda h: h * np.interp(h, offsets, filled), 0, 4, points=[0.3, 1, 2], epsrel=1e-4)[0]
    assert bound.delay_std / DT == close(np.sqrt(wanted), 0.01)


@pytest.mark.parametrize("channel", [CyclicChannel(), BandLimitedChannel()], ids=label)
def test_runs_from_the_prior_to_the_crb_and_stays_under_ml(channel):
    results = study(
        Link(AFDM9, channel),
        targets=UniformTargets(WINDOW),
        snr_db=[-60, -12, -8, -4, 30],
        trials=2000,
    ).run()
    prior = np.array([4 * DT, 10 * SPACING]) / np.sqrt(12)
    assert_allclose(results.select(snr_db=-60).column("ziv_zakai"), prior, rtol=0.01)
    high = results.select(snr_db=30)
    assert_allclose((high.column("ziv_zakai") / high.column("frame_crb")) ** 2, 1, atol=0.1)
    assert np.all(results.column("ziv_zakai") <= results.column("rmse_high"))
    assert np.all((results.column("threshold_snr_db") > -11) & (results.column("threshold_snr_db") < -7))


def test_follows_the_ridge_of_a_single_sweep():
    link = Link(LinearChirp(**GRID), CyclicChannel())
    bound = ziv_zakai(link, window((1.2, 1.4), (-0.1, 0.1)), snr_db=60)
    assert bound.delay_std == close(crb(link, at(1.3, 0), snr_db=60).delay_std, 0.1)


def test_an_unidentifiable_delay_stays_at_the_prior():
    x = PLAIN.random_symbols(rng(), source=Pilot())
    bound = ziv_zakai(Link(PLAIN, CyclicChannel()), WINDOW, snr_db=[0, 40], symbols=x)
    assert_allclose(bound.delay_std, 4 * DT / np.sqrt(12), rtol=0.01)
    assert bound.delay_threshold_db == np.inf
    assert "60.1" in str(bound)
