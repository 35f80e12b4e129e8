import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bounds import UnidentifiableWarning, crb, fisher_information
from waveforms import (
    OFDM,
    Allocation,
    CyclicChannel,
    LinearArray,
    Link,
    Pilot,
    PilotFrame,
    SymbolSource,
    Target,
)

import dense
from common import AFDM9, CHANNELS, CYCLIC_CHANNELS, PLAIN, TARGET, ResponseOnly, at, label, rng, small

CYCLIC = Link(AFDM9, CyclicChannel())


def assert_same_information(found, wanted):
    scale = np.sqrt(np.outer(np.diag(wanted), np.diag(wanted)))
    assert_allclose(found / scale, wanted / scale, atol=1e-7)


@attrs.frozen
class Uneven(SymbolSource):
    """Symbols with a mean, and with a variance that changes over the whole grid."""

    def moments(self, shape):
        mean, variance = rng(1).normal(size=shape), rng(2).uniform(size=shape)
        level = np.mean(mean**2 + variance)
        return mean * 1j / np.sqrt(level), variance / level

    def draw(self, rng, shape):
        mean, variance = self.moments(shape[1:])
        return mean + np.sqrt(variance) * rng.normal(size=shape)


@attrs.frozen
class Unstated(SymbolSource):
    def draw(self, rng, shape):
        return rng.choice([1, -1, 1j, -1j], shape)


@pytest.mark.parametrize("channel", CHANNELS, ids=label)
def test_equals_dense_central_differences(channel):
    waveform = small(4 if channel in CYCLIC_CHANNELS else 3.37, 15, 2)
    link, x = Link(waveform, channel), waveform.random_symbols(rng(), 2)
    targets = [at(1.313, -1.2, 2j, waveform), at(2.417, 0.4, 0.5 - 0.2j, waveform)]
    mean, variance = Uneven().moments((2, 15))
    cases = [
        (None, np.eye(30)),
        (Uneven(), np.column_stack([mean.ravel(), np.diag(np.sqrt(variance.ravel()))])),
    ]
    for source, root in cases:
        found = fisher_information(link, targets, snr_db=7, symbols=source)
        assert found.exact
        assert_same_information(found.matrix, dense.fisher(link, targets, 7, root))
    found = fisher_information(link, targets, snr_db=7, symbols=x)
    assert_same_information(found.matrix[1], dense.fisher(link, targets, 7, x[1]))


@pytest.mark.parametrize("channel", CHANNELS, ids=label)
def test_closed_forms_equal_the_sum_over_unit_vectors(channel):
    waveform = small(4, 300 if hasattr(channel, "wrap") else 20, 2)
    target = at(1.313, -1.2, 1, waveform)
    fast, slow = (
        fisher_information(Link(waveform, each), target, snr_db=0)
        for each in (channel, ResponseOnly(channel))
    )
    assert slow.exact
    assert_same_information(fast.matrix, slow.matrix)


def test_a_sampled_average_is_seeded_and_knows_its_error():
    link = Link(small(size=32, count=32))
    target = at(1.3, 0.2, 1, link.waveform)
    exact = crb(link, target, snr_db=10)
    runs = [crb(link, target, snr_db=10, symbols=Unstated(), seed=seed) for seed in (0, 0, 1)]
    assert runs[0].delay_std == runs[1].delay_std != runs[2].delay_std
    assert exact.relative_error == 0 < runs[0].relative_error < 2e-3
    assert runs[0].delay_std == pytest.approx(exact.delay_std, rel=4 * runs[0].relative_error, abs=0)
    sampled = runs[0].information
    assert not sampled.exact
    assert np.all(np.abs(sampled.matrix - exact.information.matrix) <= 4 * sampled.standard_error + 1e-12)
    assert "relative standard error" in str(runs[0])


def test_a_large_frame_matches_the_textbook():
    waveform = OFDM(n_subcarriers=4096, sample_rate=1e8, prefix_length=288, n_symbols=14)
    bound = crb(Link(waveform), Target(1.003e-6, 1e3), snr_db=0)
    assert bound.information.exact
    assert bound.delay_std == pytest.approx(np.sqrt(3 / (2 * np.pi**2 * 4096 * 14)) / 1e8, rel=1e-3, abs=0)


@given(st.floats(-20, 40), st.complex_numbers(min_magnitude=1e-9, max_magnitude=1e9))
def test_the_bound_follows_the_snr_and_not_the_gain(snr_db, gain):
    found = crb(CYCLIC, at(1.31, -4.2, gain), snr_db=snr_db)
    wanted = crb(CYCLIC, TARGET, snr_db=0)
    assert found.delay_std == pytest.approx(wanted.delay_std * 10 ** (-snr_db / 20), rel=1e-9, abs=0)
    assert found.amplitude_std == pytest.approx(abs(gain) * 10 ** (-snr_db / 20) / 16, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("known", "free"),
    [
        ((), range(8)),
        ("gain", [2, 3, 6, 7]),
        (["Doppler", "delay[0]"], [0, 1, 4, 5, 6]),
        ("gain[1]", [0, 1, 2, 3, 6, 7]),
    ],
)
def test_known_parameters_leave_the_inverse(known, free):
    bound = crb(CYCLIC, [TARGET, at(1.81, -3.9, 0.7j)], snr_db=15, known=known)
    part = bound.information.matrix[np.ix_(free, free)]
    scale = np.sqrt(np.diag(part))
    wanted = np.zeros(8)
    wanted[list(free)] = np.diag(np.linalg.inv(part / np.outer(scale, scale))) / scale**2
    assert_allclose(np.diag(bound.covariance), wanted)
    assert_allclose(bound.delay_std**2, wanted[2::4])


def test_profiling_is_the_schur_complement():
    information = fisher_information(Link(AFDM9, CyclicChannel("positive")), TARGET, snr_db=15)
    full = information.matrix
    wanted = full[2:, 2:] - full[2:, :2] @ np.linalg.inv(full[:2, :2]) @ full[:2, 2:]
    assert_same_information(information.profile("gain"), wanted)


def test_shapes_units_and_printing():
    x = AFDM9.random_symbols(rng(), 6).reshape(2, 3, 128)
    assert crb(CYCLIC, TARGET, snr_db=0, symbols=x).delay_std.shape == (2, 3)
    assert crb(CYCLIC, [TARGET], snr_db=[0, 1, 2], symbols=x).coupling.shape == (2, 3, 1)
    assert crb(CYCLIC, TARGET, snr_db=range(4)).doppler_std.shape == (4,)
    bound = crb(CYCLIC, TARGET, snr_db=15)
    assert isinstance(bound.delay_std, float)
    assert bound.range_std == pytest.approx(0.047838, rel=1e-4)
    assert bound.speed_std(carrier=28e9) == pytest.approx(4.9210, rel=1e-4)
    for text in ("AFDM (C = 9), cyclic channel", "319.14 ps", "919.23 Hz", "47.837 mm"):
        assert text in str(bound)


def test_a_pilot_off_dc_also_hides_the_phase():
    with pytest.warns(UnidentifiableWarning, match="^phase, delay cannot"):
        bound = crb(Link(PLAIN, CyclicChannel()), TARGET, snr_db=15, symbols=Pilot(5))
    assert bound.delay_std == bound.phase_std == np.inf
    assert bound.doppler_std == pytest.approx(919.23, abs=0.005)
    assert not np.isnan(bound.covariance).any()
    assert bound.coupling == 0


def test_one_symbol_without_ici_cannot_see_doppler():
    with pytest.warns(UnidentifiableWarning, match="^doppler cannot"):
        bound = crb(Link(PLAIN, CyclicChannel(ici=False)), TARGET, snr_db=15)
    assert (round(bound.delay_std * 1e12, 2), bound.doppler_std) == (319.14, np.inf)


@pytest.mark.parametrize("gain", [1, 0.7j])
def test_coincident_targets_leave_a_third_its_bound(gain):
    third = at(3.2, 2.0, 0.1)
    with pytest.warns(UnidentifiableWarning, match=r"delay\[0\].*delay\[1\], doppler\[1\] cannot"):
        bound = crb(CYCLIC, [TARGET, at(1.31, -4.2, gain), third], snr_db=15)
    assert np.isinf(bound.delay_std[:2]).all()
    assert bound.delay_std[2] == pytest.approx(
        crb(CYCLIC, [TARGET, third], snr_db=15).delay_std[1], rel=1e-3, abs=0
    )


def test_only_the_singular_frames_of_a_batch_are_infinite():
    x = np.stack([PLAIN.random_symbols(rng()), PLAIN.random_symbols(rng(), source=Pilot())])
    with pytest.warns(UnidentifiableWarning):
        assert np.isinf(
            crb(Link(PLAIN, CyclicChannel()), TARGET, snr_db=0, symbols=x).delay_std
        ).tolist() == [False, True]


def test_band_edges_carry_the_delay_information():
    edges = Allocation(nulls=[k for k in range(128) if k not in (63, 65)])
    bound = crb(Link(PLAIN, CyclicChannel()), TARGET, snr_db=0, symbols=edges)
    assert bound.delay_std * PLAIN.sample_rate == pytest.approx(1 / (16 * 2 * np.pi * 63 / 128))


def test_bad_input():
    with pytest.raises(ValueError, match="known holds 'range'; pass names from 'gain'"):
        crb(CYCLIC, TARGET, snr_db=0, known=["range"])
    with pytest.raises(ValueError, match=r"targets=\[\] is empty"):
        crb(CYCLIC, [], snr_db=0)
    with pytest.raises(ValueError, match="symbols is all zeros in frame 0"):
        crb(CYCLIC, TARGET, snr_db=0, symbols=np.zeros(128))
    with pytest.raises(ValueError, match=r"snr_db has shape \(2,\)"):
        crb(CYCLIC, TARGET, snr_db=[0, 1], symbols=np.ones((3, 128)))
    with pytest.raises(TypeError, match=r"link=AFDM.* is not a Link"):
        crb(AFDM9, TARGET, snr_db=0)


@pytest.mark.parametrize("data", ["known", "unknown"])
def test_a_target_in_a_beams_null_has_no_angle(data):
    array, frame = LinearArray(4), PilotFrame.comb(small())
    link = Link(small(), CyclicChannel(), rx_array=array, tx_array=array, precoder=array.beam(0))

    def bound(offset):
        return crb(link, Target(6e-7, angle=np.pi / 6 + offset), snr_db=0, symbols=frame, data=data)

    for offset in (0, 1e-12, 1e-8):
        with pytest.warns(UnidentifiableWarning, match="angle cannot be identified"):
            assert bound(offset).angle_std == np.inf
    if data == "known":  # the echo, and with it the accuracy, falls with the distance from the null
        assert bound(2e-4).angle_std / bound(2e-3).angle_std == pytest.approx(10, rel=0.01)
