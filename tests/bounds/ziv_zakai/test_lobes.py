"""Each assumption of an easy case, broken: one main lobe, a full band, a wide window, a modest SNR."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid
from scipy.special import i0e

from bounds import crb, ziv_zakai
from bounds._ziv_zakai.integral import error_probability
from estimators import SearchWindow
from waveforms import OFDM, Allocation, CyclicChannel, LinearArray, Link, PilotFrame, Target

from common import close

WAVEFORM = OFDM(n_subcarriers=32, sample_rate=1.0, prefix_length=16)
LINK = Link(WAVEFORM, CyclicChannel())


def direct(powers, width, snr):
    """The bound on delay alone, on a grid far finer than any lobe at this SNR."""
    h = np.linspace(0, width, 20_001)
    tones = np.exp(2j * np.pi * np.outer(h, np.fft.fftfreq(32)[powers > 0]))
    correlation = abs(tones @ powers[powers > 0]) / powers.sum()
    chance = (1 - h / width) * error_probability(snr * powers.sum(), np.clip(1 - correlation**2, 0, 1))
    return np.sqrt(trapezoid(h * np.maximum.accumulate(chance[::-1])[::-1], h))


@settings(max_examples=6, deadline=None, derandomize=True)
@given(
    st.dictionaries(st.integers(0, 31), st.sampled_from([1e-3, 0.1, 1, 1, 1]), min_size=2, max_size=5),
    st.floats(0.5, 16),
)
def test_any_sparse_band_equals_a_direct_integral(used, width):
    powers, snr_db = np.zeros(32), np.array([0, 15, 30])
    powers[list(used)] = list(used.values())
    bound = ziv_zakai(LINK, SearchWindow((0, width), (0, 0)), snr_db=snr_db, symbols=np.sqrt(powers))
    assert_allclose(bound.delay_std, [direct(powers, width, snr) for snr in 10 ** (snr_db / 10)], rtol=0.02)
    assert (bound.doppler_std.tolist(), bound.doppler_threshold_db) == ([0, 0, 0], -np.inf)


@pytest.mark.parametrize(("spacing", "width"), [(4, 16), (3, 15), (7, 6)])
def test_a_grating_lobe_sets_a_floor_at_every_snr(spacing, width):
    comb = Allocation(power=np.fft.fftfreq(32, 1 / 32) % spacing == 0)
    x = np.sqrt(comb.moments((1, 32))[1][0])
    bound = ziv_zakai(LINK, SearchWindow((0, width), (-0.003, 0.003)), snr_db=[50, 150, 300], symbols=x)
    lobe = 32 / spacing
    assert_allclose(bound.delay_std, lobe / 2 * np.sqrt(1 - lobe / width), rtol=1e-3)
    assert bound.delay_threshold_db == np.inf
    assert bound.doppler_threshold_db < 0  # the lobe says nothing false about Doppler
    assert bound.doppler_std[2] == close(crb(LINK, Target(1), snr_db=300, symbols=x).doppler_std, 0.02)


def test_aliased_doppler():
    link = Link(
        OFDM(n_subcarriers=32, sample_rate=32.0, prefix_length=4, n_symbols=4), CyclicChannel(ici=False)
    )
    bound = ziv_zakai(link, SearchWindow((0, 0), (-1, 1)), snr_db=[40, 300], symbols=np.ones(128))
    # Lobes at 8/9 and 16/9 Hz, which 5/9 and 1/9 of the window can hold.
    assert_allclose(bound.doppler_std**2, (8 / 9) ** 2 / 4 * (5 / 9 + 3 / 9), rtol=2e-3)
    assert bound.doppler_threshold_db == np.inf


def test_a_lobe_off_both_axes():
    """A comb that moves up a subcarrier each symbol repeats at 8 samples and a quarter of the symbol rate."""
    waveform = OFDM(n_subcarriers=32, sample_rate=1.0, prefix_length=16, n_symbols=4)
    x = PilotFrame.comb(waveform, spacing=4, stagger=range(4), pilot_share=1).pilots
    link, window = Link(waveform, CyclicChannel(ici=False)), SearchWindow((0, 11), (0, 0.4 / 48))
    bound = ziv_zakai(link, window, snr_db=[50, 300], symbols=x)
    share = np.sqrt((1 - 8 / 11) * (1 - 0.25 / 0.4)) / 2
    assert_allclose([bound.delay_std / 8, bound.doppler_std * 48 / 0.25], share, rtol=5e-3)


def test_a_faint_tone_ends_an_ambiguity_at_a_high_snr():
    thresholds = []
    for faint in (1e-3, 1e-7):
        x = (np.arange(32) % 4 == 0) + faint * (np.arange(32) == 1)
        bound = ziv_zakai(LINK, SearchWindow((0, 12), (0, 0)), snr_db=[40, 250], symbols=x)
        assert bound.delay_std[0] > 2
        assert bound.delay_std[1] == close(
            crb(LINK, Target(1), snr_db=250, symbols=x, known="doppler").delay_std, 1e-3
        )
        thresholds.append(bound.delay_threshold_db)
    assert thresholds[1] - thresholds[0] == pytest.approx(80, abs=3)


@pytest.mark.parametrize(("width", "scale"), [(4, 1), (1e-6, 1), (4, 1e9)])
def test_it_stays_on_the_crb_up_to_300_db(width, scale):
    x, snr_db = scale * WAVEFORM.random_symbols(np.random.default_rng(0)), [160, 230, 300]
    bound = ziv_zakai(LINK, SearchWindow((1, 1 + width), (0, 0)), snr_db=snr_db, symbols=x)
    assert_allclose(
        bound.delay_std, crb(LINK, Target(1), snr_db=snr_db, symbols=x, known="doppler").delay_std, rtol=3e-3
    )
    assert np.isfinite(bound.delay_threshold_db) == (width > 1)
    assert bound.delay_threshold_db < np.inf


@pytest.mark.parametrize("beam", [False, True])
def test_angle_meets_the_mean_crb_over_the_window(beam):
    tx = LinearArray(2)
    arrays = {"tx_array": tx, "precoder": tx.beam(0.2)} if beam else {}
    link, angles = Link(WAVEFORM, CyclicChannel(), rx_array=LinearArray(4), **arrays), (-0.3, 1.0)
    bound = ziv_zakai(link, SearchWindow((1, 2), (0, 0), angle=angles), snr_db=[-80, 100])
    crbs = [crb(link, Target(1, angle=angle), snr_db=100) for angle in np.linspace(*angles, 61)[1::2]]
    for name in ("delay", "angle"):
        mean = np.mean([getattr(local, f"{name}_std") ** 2 for local in crbs])
        assert getattr(bound, f"{name}_std")[1] == close(np.sqrt(mean), 0.03)
    assert bound.angle_std[0] == close(1.3 / np.sqrt(12), 0.005)
    assert "<th>angle</th>" in bound._repr_html_()


@pytest.mark.parametrize(("spacing", "least"), [(0.3, 0.7), (0.5, 0.25)])  # 0.5 confuses the two ends
def test_angle_from_end_fire_to_end_fire_lies_under_the_best_estimator(spacing, least):
    """With the phase unknown, the posterior of an angle is I0(2·|aᴴy|/N0), and its mean is the best."""
    link, snr_db = Link(WAVEFORM, CyclicChannel(), rx_array=LinearArray(3, spacing=spacing)), [-80, -12, 0]
    window = SearchWindow((1, 1), (0, 0), angle=(-np.pi / 2, np.pi / 2))
    bound = ziv_zakai(link, window, snr_db=snr_db, symbols=np.ones(32))
    angles, draw = (np.arange(200) - 99.5) * np.pi / 200, np.random.default_rng(0)
    steering = np.exp(2j * np.pi * spacing * np.outer(np.sin(angles), range(3)))
    for std, level in zip(bound.angle_std, np.sqrt(32 * 10 ** (np.array(snr_db) / 10)), strict=True):
        y = level * steering + draw.normal(size=(5, 200, 3, 2)) @ [1, 1j] / np.sqrt(2)
        fits = 2 * level * abs(y @ steering.conj().T)
        posterior = i0e(fits) * np.exp(fits - fits.max(axis=2, keepdims=True))
        best = np.sqrt(np.mean((posterior @ angles / posterior.sum(axis=2) - angles) ** 2))
        assert least < std / best < 1
    assert 0.95 < bound.angle_std[0] / (np.pi / np.sqrt(12)) < 1
    assert bound.angle_threshold_db == np.inf


def test_an_arrays_grating_lobe():
    link = Link(WAVEFORM, CyclicChannel(), rx_array=LinearArray(4, spacing=1))
    bound = ziv_zakai(link, SearchWindow((1, 1), (0, 0), angle=(-1, 1)), snr_db=60)
    # The best estimator knows sin θ up to 1, and takes the mean of the candidates.
    sines = np.linspace(1 - np.sin(1), np.sin(1), 1001)
    one, other = (1 / np.sqrt(1 - sine**2) / 2 for sine in (sines, sines - 1))
    best = trapezoid(one * other / (one + other) * (np.arcsin(sines) - np.arcsin(sines - 1)) ** 2, sines)
    assert 0.6 < bound.angle_std / np.sqrt(best) < 1
    assert bound.angle_threshold_db == np.inf


def test_it_follows_any_links_coordinates():
    link, x = (
        Link(WAVEFORM, CyclicChannel(), accelerating=True),
        np.sqrt(32) * np.fft.ifft(np.exp(1j * np.arange(32) ** 2)),
    )
    bound = ziv_zakai(link, SearchWindow((1, 1), (0, 0.01), doppler_rate=(0, 1e-4)), snr_db=120, symbols=x)
    target = Target(1)
    assert bound.doppler_std == close(
        crb(link, target, snr_db=120, symbols=x, known="delay").doppler_std, 0.01
    )
