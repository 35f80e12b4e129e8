import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import resample

from estimators import SearchWindow
from waveforms import (
    OFDM,
    OTFS,
    Allocation,
    BandLimitedChannel,
    ChirpChannel,
    CyclicChannel,
    LinearArray,
    LinearChirp,
    Link,
    Pilot,
    SingleCarrier,
    ambiguity_function,
    papr,
    spectrum,
)

import dense
from common import AFDM9, DT, GRID, PLAIN, SPACING, label, rng, small


@pytest.mark.parametrize(
    "link",
    [Link(small(count=2)), Link(small(), CyclicChannel()), Link(small(), ChirpChannel.lyu_shi())],
    ids=label,
)
def test_one_frames_ambiguity_equals_the_dense_one(link):
    x = link.waveform.random_symbols(rng())
    surface = ambiguity_function(link, SearchWindow((0, 1e-6), (-1e5, 1e5)), symbols=x, oversampling=3)
    wanted = [
        [abs(np.vdot(dense.matrix(link, d * 2e6, v / 125e3) @ x, x) / len(x)) ** 2 for v in surface.dopplers]
        for d in surface.delays
    ]
    assert_allclose(surface.values, wanted, atol=1e-10)


def test_ofdm_has_the_sidelobes_of_a_sinc():
    wide = OFDM(n_subcarriers=128, sample_rate=1 / DT, prefix_length=64)
    surface = ambiguity_function(
        Link(wide, CyclicChannel()), SearchWindow((0, 64 * DT), (0, SPACING)), oversampling=32, n_frames=2
    )
    assert surface.resolution("delay") / DT == pytest.approx(0.8859, abs=1e-3)
    assert surface.sidelobes("delay") == pytest.approx((-13.26, -9.68), abs=0.02)


def test_the_average_has_the_floor_of_random_symbols():
    surface = ambiguity_function(Link(SingleCarrier(**GRID), CyclicChannel()), oversampling=2, n_frames=400)
    assert surface.values[2::2].mean() == pytest.approx(1 / 128, rel=0.03)
    fine = ambiguity_function(Link(SingleCarrier(**GRID), CyclicChannel()), oversampling=32, n_frames=1)
    assert fine.resolution("doppler") / SPACING == pytest.approx(0.8859, abs=1e-3)
    assert surface.sidelobes().integrated_db > surface.sidelobes("doppler").integrated_db


def test_one_ofdm_pilot_has_no_delay_resolution():
    surface = ambiguity_function(Link(PLAIN, CyclicChannel()), symbols=Pilot(), n_frames=1)
    assert surface.resolution("delay") == np.inf
    assert surface.sidelobes().peak_db == pytest.approx(0, abs=1e-6)


def test_bad_ambiguity_requests():
    with pytest.raises(ValueError, match="does not hold the origin"):
        ambiguity_function(Link(AFDM9), SearchWindow((DT, 2 * DT), (-1, 1)))
    with pytest.raises(ValueError, match="only the main lobe"):
        ambiguity_function(Link(AFDM9), SearchWindow((0, DT / 2), (-1, 1))).sidelobes()
    with pytest.raises(ValueError, match="past the limit"):
        ambiguity_function(Link(AFDM9), oversampling=10_000)


def test_papr_of_known_signals():
    assert papr(PLAIN, symbols=np.ones(128)) == pytest.approx(10 * np.log10(128))
    assert papr(LinearChirp(**GRID), oversampling=1, n_frames=1) == pytest.approx(0, abs=1e-9)
    odd = small(size=15)
    x = odd.random_symbols(rng(), 5)
    fine = np.abs(resample(odd.modulate(x)[:, 3:], 60, axis=-1)) ** 2
    assert_allclose(papr(odd, symbols=x), 10 * np.log10(fine.max(axis=1) / fine.mean(axis=1)))


def test_ofdm_papr_follows_the_textbook_distribution():
    share = np.mean(papr(PLAIN, oversampling=1, n_frames=10_000) > 8)
    assert share == pytest.approx(1 - (1 - np.exp(-(10**0.8))) ** 128, rel=0.1)


def test_spectrum_holds_the_power_where_the_symbols_are():
    frequencies, density = spectrum(PLAIN, symbols=Allocation(nulls=range(32, 128)))
    power = density * (frequencies[1] - frequencies[0])
    assert power.sum() == pytest.approx(1, rel=0.01)
    assert power[(frequencies > -SPACING) & (frequencies < 32 * SPACING)].sum() > 0.98
    frequencies, density = spectrum(SingleCarrier(**GRID), rolloff=0.5)
    assert density.sum() * (frequencies[1] - frequencies[0]) == pytest.approx(1 - 0.5 / 4, rel=0.01)


def dirichlet_sidelobe_db(count):
    t = np.linspace(1, 2, 4000) / count
    return 20 * np.log10(abs(np.sin(np.pi * count * t) / count / np.sin(np.pi * t)).max())


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(3, 64), st.integers(0, 8), st.integers(0, 63))
def test_the_default_window_reaches_the_sidelobes_of_any_band(count, prefix, first):
    link = Link(OFDM(n_subcarriers=256, sample_rate=1e6, prefix_length=prefix), CyclicChannel())
    used = np.isin(np.arange(256), first + np.arange(count))
    surface = ambiguity_function(link, symbols=Allocation(power=used), n_frames=1, oversampling=4)
    assert surface.sidelobes("delay").peak_db == pytest.approx(dirichlet_sidelobe_db(count), abs=0.1)
    assert surface.resolution("delay") * 1e6 == pytest.approx(0.886 * 256 / count, rel=0.06)


@pytest.mark.parametrize("channel", [BandLimitedChannel(), CyclicChannel()], ids=label)
def test_the_default_window_reaches_the_sidelobes_of_a_short_burst(channel):
    link, burst = Link(SingleCarrier(**GRID), channel), Allocation(nulls=range(6, 128))
    surface = ambiguity_function(link, symbols=burst, n_frames=1, oversampling=2)
    assert surface.sidelobes("doppler").peak_db == pytest.approx(dirichlet_sidelobe_db(6), abs=0.05)


@pytest.mark.parametrize("reach", [0, 2, 4, 5])  # the null is at 4 samples, and the sidelobe's top at 5.7
def test_a_window_without_the_top_of_a_sidelobe_is_refused(reach):
    narrow = SearchWindow((0, reach * DT), (0, 0))
    surface = ambiguity_function(
        Link(PLAIN, CyclicChannel()), narrow, symbols=Allocation(nulls=range(32, 128))
    )
    for along in ("delay", "doppler", None):
        with pytest.raises(ValueError, match="only the main lobe"):
            surface.sidelobes(along)


def test_a_main_lobe_that_never_ends_has_no_level_over_the_window():
    surface = ambiguity_function(Link(small(wraps=0)), symbols=Pilot(), n_frames=1)
    assert surface.sidelobes("doppler").peak_db == pytest.approx(-13.2, abs=0.2)
    with pytest.raises(ValueError, match="only the main lobe"):
        surface.sidelobes()


def test_a_lobe_behind_a_shallow_dip_is_a_sidelobe():
    x = np.zeros(128)
    x[[0, 32]] = 3, 1  # the cut dips to 0.64, and is back at 1 after 4 samples
    surface = ambiguity_function(Link(PLAIN, CyclicChannel()), symbols=x, oversampling=2)
    assert surface.sidelobes("delay").peak_db == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    "waveform", [small(size=16), OTFS(**GRID | {"n_subcarriers": 8}, n_symbols=2, prefix_per="frame")]
)
def test_the_periodic_ambiguity_over_all_lags(waveform):
    x, dt, spacing = waveform.random_symbols(rng()), 1 / waveform.sample_rate, waveform.subcarrier_spacing
    s, link, levels = waveform.modulate(x)[-16:], Link(waveform, CyclicChannel()), []
    for lags in [(-8, 8), (0, 16), (-16, 16)]:
        window = SearchWindow(np.multiply(lags, dt), (0, spacing))
        surface = ambiguity_function(link, window, symbols=x, oversampling=2)
        tones = np.exp(2j * np.pi * np.outer(np.arange(16), surface.dopplers * dt))
        wanted = [abs(np.roll(s, lag) * s.conj() @ tones / 16) ** 2 for lag in range(lags[0], lags[1] + 1)]
        assert_allclose(surface.values[::2], wanted, atol=1e-12)
        levels.append(surface.sidelobes("delay"))
    assert_allclose(levels, [levels[0]] * 3)


def test_an_array_is_refused():
    with pytest.raises(ValueError, match="measures angle too"):
        ambiguity_function(Link(AFDM9, rx_array=LinearArray(2)))
