"""References with side peaks, and captures with a real receiver's faults."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.signal import resample

from bounds import crb
from estimators import AmbiguityWarning
from scenarios import find_occurrences
from waveforms import Link, SingleCarrier, Target

from common import rng


def noise(length, seed=1):
    return rng(seed).normal(size=2 * length).view(complex) / np.sqrt(2)


def received(reference, delay, cells=0.0, length=None):
    """Written out, at a sample rate of 1. `cells` is the Doppler times the reference's duration."""
    times = np.arange(length or 3 * len(reference) + 100) - delay
    echo = np.sinc(times[:, None] - np.arange(len(reference))) @ reference
    return echo * np.exp(2j * np.pi * cells / len(reference) * times)


def find(capture, reference, **options):
    return find_occurrences(capture, reference, sample_rate=1, **options)


def zadoff_chu(root, length):
    return np.exp(-1j * np.pi * root * np.arange(length) * np.arange(1, length + 1) / length)


QPSK = 1j ** rng().integers(0, 4, 128)
KEYED = np.repeat(rng(4).integers(0, 2, 32), 4) + 0j
ZC = zadoff_chu(25, 139)
SYNC = 16 * np.fft.ifft(np.roll(np.pad(zadoff_chu(25, 63) * (np.arange(63) != 31), (0, 65)), -31))
SIDE_PEAKS = {
    "Zadoff-Chu": ZC,
    "root 1": zadoff_chu(1, 139),
    "periodic": np.tile(QPSK[:16], 8),
    "pulse train": np.tile(np.pad(QPSK[:4], (0, 12)), 8),
    "two pulses": np.r_[QPSK[:12], np.zeros(100), QPSK[12:24]],
}


@pytest.mark.filterwarnings("ignore:The window is wider")
@pytest.mark.parametrize("name", SIDE_PEAKS)
@settings(max_examples=6)
@given(delay=st.floats(150, 151), cells=st.floats(-7.9, 7.9))
def test_without_noise_no_side_peak_wins(name, delay, cells):
    reference = SIDE_PEAKS[name]
    (found,) = find(received(reference, delay, cells), reference)
    assert (found.delay, found.doppler * len(reference)) == pytest.approx((delay, cells), abs=1e-4)
    assert (found.converged, found.rival_delay) == (True, None)


def test_a_side_peak_does_not_hide_the_burst_before():
    delays = 100.3 + 144 * np.arange(5)
    found = find(sum(received(ZC, delay, 0.21, 1000) for delay in delays), ZC)
    assert [each.delay for each in found] == pytest.approx(delays, abs=0.05)


def test_in_noise_a_wrong_answer_names_a_rival():
    reference, wrong = zadoff_chu(1, 139), 0
    for seed, (delay, cells) in enumerate(rng().uniform((150, -4), (151, 4), (12, 2))):
        clean = received(reference, delay, cells)
        with warnings.catch_warnings(record=True, action="always") as said:
            (found,) = find(clean + noise(len(clean), seed), reference)
        if abs(found.delay - delay) > 5 * found.delay_std:
            wrong += 1
            assert found.rival_delay is not None
            assert any("a rival fits about as well" in str(each.message) for each in said)
    assert wrong


def test_a_prefix_makes_a_side_peak_a_true_rival():
    capture = np.pad(np.r_[ZC[-12:], ZC], 300)
    with pytest.warns(AmbiguityWarning, match="a rival fits about as well"):
        (found,) = find(capture + 0.1 * noise(len(capture)), ZC)
    assert sorted([found.delay, found.rival_delay]) == pytest.approx([301, 312], abs=0.05)
    (found,) = find(capture + 0.1 * noise(len(capture)), ZC, max_doppler=1 / 139)
    assert (found.delay, found.converged) == (pytest.approx(312, abs=0.05), True)


@pytest.mark.filterwarnings("ignore:The window is wider")
@pytest.mark.parametrize(("reference", "cells"), [(SYNC, 8.67), (SYNC, -11), (ZC, 40.2)])
def test_an_offset_past_the_range_is_flagged_with_a_remedy_that_works(reference, cells):
    capture = received(reference, 200, cells) + 0.1 * noise(3 * len(reference) + 100)
    with pytest.warns(AmbiguityWarning, match="past the Doppler range.*--max-doppler") as said:
        (found,) = find(capture, reference)
    assert not found.converged
    assert (found.rival_delay, found.rival_doppler * len(reference)) == pytest.approx((200, cells), abs=0.05)
    (again,) = find(capture, reference, max_doppler=float(str(said[-1].message).split()[-4]))
    assert (again.delay, again.converged) == (pytest.approx(200, abs=0.05), True)


TIMES = np.arange(3000)


@pytest.mark.parametrize("reference", [QPSK, KEYED], ids=["zero mean", "on-off"])
@pytest.mark.parametrize(
    "offset", [4, 3j * (TIMES > 1200), 2 + TIMES / 2000], ids=["steady", "step", "drift"]
)
def test_dc_neither_hides_nor_invents(reference, offset):
    quiet = 0.05 * noise(3000) + offset
    assert find(quiet, reference) == []
    (found,) = find(quiet + 0.5j * received(reference, 2000.4, 0.3, 3000), reference)
    assert (found.delay, found.doppler * 128, found.gain) == pytest.approx((2000.4, 0.3, 0.5j), abs=0.06)


@pytest.mark.parametrize("offset", [0, 2 - 1j])
def test_a_mean_of_the_reference_is_not_taken_for_dc(offset):
    for count in (1, 6):
        found = find(0.5 * np.tile(KEYED, count) + offset, KEYED)
        assert [each.gain for each in found] == pytest.approx([0.5] * count, abs=1e-5)


@pytest.mark.filterwarnings("ignore:The window is wider")
def test_a_plain_pulse_is_found_and_dc_beside_it_gets_a_word():
    pulse = np.ones(64)
    (found,) = find(np.pad(0.5 * pulse, 200), pulse)
    with pytest.warns(UserWarning, match="nearly constant"):
        (shifted,) = find(np.pad(0.5 * pulse, 200) + 1j, pulse)
    assert (found.delay, found.gain, shifted.delay, shifted.gain) == pytest.approx((200, 0.5) * 2, abs=1e-5)


def test_error_bars_are_the_crb_and_widen_for_a_dc_term_of_its_own():
    capture = received(KEYED, 0.2, 0.6, 128) + 0.03 * noise(128)
    (plain,), (offset,) = find(capture, KEYED), find(capture + 1, KEYED)
    link, frame = Link(SingleCarrier(n_subcarriers=128, sample_rate=1)), KEYED / np.sqrt(KEYED.mean())
    bound = crb(link, Target(plain.delay, plain.doppler), snr_db=plain.snr_db, symbols=frame)
    assert (plain.delay_std, plain.doppler_std) == pytest.approx((bound.delay_std, bound.doppler_std))

    def model(delay, cells, real, imag, dc_real, dc_imag):
        return ((real + 1j * imag) * received(frame, delay, cells, 128) + dc_real + 1j * dc_imag).view(float)

    at = np.array([offset.delay, offset.doppler * 128, 1, 0, 0, 0])
    slopes = np.array([(model(*at + step) - model(*at - step)) / 2e-5 for step in 1e-5 * np.eye(6)])
    dense = np.sqrt(np.diag(np.linalg.inv(2 * 10 ** (offset.snr_db / 10) * slopes @ slopes.T))[:2])
    assert offset.doppler_std > 1.05 * plain.doppler_std
    assert (offset.delay_std, offset.doppler_std * 128) == pytest.approx(dense, rel=0.1)


def test_later_training_symbols_are_not_packets():
    short, long = np.tile(QPSK[:16], 10), noise(64, 5)
    preamble = np.r_[short, long[32:], long, long]
    packets = [
        np.r_[np.zeros(500), preamble, noise(240, k), short[:80], long[48:], long, noise(800, 9 + k)]
        for k in range(4)
    ]
    capture = np.convolve(np.concatenate(packets), [1, 0, 0, 0, 0.8j])
    with pytest.warns(UserWarning, match="Left out . further matches .* fit only part of the reference"):
        found = find(capture + 0.03 * noise(len(capture)), preamble)
    assert [each.delay for each in found] == pytest.approx(500 + 2020 * np.arange(4), abs=0.2)


def test_most_of_the_reference_is_a_match_unless_another_signal_takes_the_rest():
    for rest in (0 * QPSK[:28], 0.2 * QPSK[:28], QPSK[:28] + noise(28)):
        assert len(find(np.pad(np.r_[rest, QPSK[28:]], 200) + 0.03 * noise(528), QPSK)) == 1
    with pytest.warns(UserWarning, match=r"correlation 0.[78].*only part of the reference"):
        assert find(np.pad(np.r_[QPSK[-28:], QPSK[28:]], 200) + 0.03 * noise(528), QPSK) == []


@pytest.mark.filterwarnings("ignore:.*(The window is wider|a rival fits)")
@pytest.mark.parametrize("reference", [KEYED, SIDE_PEAKS["pulse train"], SIDE_PEAKS["two pulses"]])
@pytest.mark.parametrize("level", [0.7, 1.2])
def test_noise_in_the_silences_of_a_reference_is_no_other_signal(reference, level):
    capture = received(reference, 150.3, 1.2)
    (found,) = find(capture + level * np.sqrt(np.mean(abs(reference) ** 2)) * noise(len(capture)), reference)
    assert found.delay == pytest.approx(150.3, abs=0.5)


LONG = resample(noise(2000, 2), 4000)


def with_clock_error(ppm):
    fine = resample(np.pad(LONG, 200), 8 * 4400)
    times = 200 + (np.arange(4400) - 200) / (1 + 1e-6 * ppm)
    return CubicSpline(np.arange(len(fine)) / 8, fine)(times) + 0.05 * noise(4400)


@pytest.mark.parametrize(
    ("capture", "cause"),
    [
        (with_clock_error(1200), r"sample clock is about 1(19|20|21)\d ppm fast; resample"),
        (np.pad(LONG * np.exp(9j * np.linspace(-1, 1, 4000) ** 2), 200), "the frequency drifts"),
        (np.pad(np.delete(LONG, np.s_[2400:2450]), 200), "loses samples"),
        (np.pad(LONG * np.exp(23j * np.pi * np.arange(4000) / 4000), 200), "past the Doppler range"),
        (np.pad(LONG, (900, 0))[:4400], "at sample 900.0.* an end of the capture cuts off"),
    ],
    ids=["clock", "phase", "slip", "range", "end"],
)
def test_a_strong_candidate_is_left_out_with_its_cause(capture, cause):
    with pytest.warns(UserWarning, match=f"Left out 1 further .*{cause}"):
        assert find(capture, LONG) == []


def test_a_clock_error_that_only_biases_the_delay_is_named():
    with pytest.warns(UserWarning, match=r"about (19|20)\d ppm slow. The reported delay .* differs by 0.4"):
        (found,) = find(with_clock_error(-200), LONG)
    assert found.delay == pytest.approx(200 - 0.4, abs=0.02)


def test_a_short_reference_must_pass_the_noise_whatever_its_correlation():
    """With 16 samples in 20,000, that takes 0.89."""
    reference, other = QPSK[:16], noise(16, 3)
    other -= np.vdot(reference, other) / 16 * reference
    for correlation, count in ((0.86, 0), (0.92, 1)):
        capture = 0.5 * noise(20_000)
        capture[5000:5016] = correlation * reference + np.sqrt(1 - correlation**2) * other / other.std()
        assert len(find(capture, reference)) == count


def test_the_search_goes_past_missing_samples_and_says_where():
    capture = 0.01 * noise(130_000) + 2
    for start in (1000, 100_000):
        capture[start : start + 484] += 0.5 * received(QPSK, 150.3, 1)
    capture[100:200], capture[60_000:66_000], capture[100_180:100_220] = np.nan, np.inf, np.nan
    with pytest.warns(UserWarning, match="6140 samples .* at 100 to 199, 60000 to 65999, 100180 to 100219"):
        whole, holed = find(capture, QPSK)
    assert (whole.delay, holed.delay, holed.gain) == pytest.approx((1150.3, 100_150.3, 0.5), abs=0.01)
    assert holed.delay_std > whole.delay_std


@pytest.mark.parametrize("dtype", [int, np.int8, np.int16, np.uint8, float])
def test_an_array_of_integers_is_numbers(dtype):
    code = rng().choice([0, 1, 3], 127)
    (found,) = find(np.pad(0.5 * code, 400), code.astype(dtype))
    assert found.gain == pytest.approx(0.5)


def test_a_search_shows_progress(capsys):
    find(noise(1000), QPSK, progress=True)
    assert "sample/s" in capsys.readouterr().err
