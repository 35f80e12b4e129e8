import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from waveforms import AFDM, OFDM, Link, Target, Waveform

import dense
from common import AFDM9, GRID, PLAIN, rng


@given(st.integers(4, 33), st.floats(-1, 1), st.floats(-1, 1), st.integers(0, 4), st.integers(1, 3))
def test_afdm_is_its_formula_prefix_included(size, c1, c2, prefix, count):
    afdm = AFDM(n_subcarriers=size, sample_rate=1e6, prefix_length=prefix, n_symbols=count, c1=c1, c2=c2)
    x = afdm.random_symbols(rng(), 6).reshape(2, 3, -1)
    assert_allclose(afdm.modulate(x), x @ dense.frame_matrices(size, c1, c2, prefix, count)[0].T, atol=1e-10)
    assert_allclose(afdm.demodulate(afdm.modulate(x)), x, atol=1e-12)


def test_afdm_without_chirps_is_ofdm():
    x = PLAIN.random_symbols(rng(), 3)
    assert_allclose(AFDM(**GRID, c1=0, c2=0).modulate(x), PLAIN.modulate(x), atol=1e-15)


def test_constructors():
    assert AFDM(**GRID, c1=9 / 256) == AFDM9
    assert AFDM9.c2 == -9 / 256
    spacing = AFDM9.subcarrier_spacing
    assert [AFDM.from_max_doppler(k * spacing, **GRID).n_wraps for k in (0, 4, 4.2, 4.6)] == [1, 9, 9, 11]
    assert OFDM(n_subcarriers=128.0, sample_rate=1e6).n_subcarriers == 128


def test_target_from_range():
    target = Target.from_range(299.792458, speed=299.792458, carrier=1e9, gain=2j)
    assert (target.delay, target.doppler, target.gain) == pytest.approx((2e-6, 2e3, 2j))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n_subcarriers": 12.5}, "n_subcarriers=12.5 is not whole"),
        ({"n_subcarriers": "128"}, "n_subcarriers='128' is not a number"),
        ({"n_subcarriers": 2**30}, "past the limit of 8,388,608"),
        ({"sample_rate": 0}, "sample_rate=0 is not positive"),
        ({"sample_rate": np.nan}, "sample_rate=nan is not finite"),
        ({"prefix_length": 129}, "prefix_length=129 is out of range; pass a whole number from 0 to 128"),
        ({"n_symbols": 0}, "n_symbols=0 is out of range"),
        ({"c1": np.inf}, "c1=inf is not finite"),
    ],
)
def test_bad_parameters(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        AFDM(**{**GRID, "c1": 0.1, **change})


def test_bad_frames():
    with pytest.raises(ValueError, match=r"symbols has shape \(128, 3\).* = 128"):
        PLAIN.modulate(np.ones((128, 3)))
    with pytest.raises(ValueError, match=r"samples has shape \(128,\).*prefixes included = 132"):
        PLAIN.demodulate(np.ones(128))
    with pytest.raises(ValueError, match=r"symbols\[5\]=\(nan\+0j\) is not finite"):
        PLAIN.modulate(np.where(np.arange(128) == 5, np.nan, 1))
    with pytest.raises(TypeError, match=r"rng=1 is not a Generator.*default_rng"):
        PLAIN.random_symbols(1)
    with pytest.raises(ValueError, match=r"n_frames=1000000000.*past the limit"):
        PLAIN.random_symbols(rng(), 10**9)
    with pytest.raises(ValueError, match="gain=0 is out of range"):
        Target(0, 0, 0)


def test_a_link_refuses_a_modulator_that_is_not_unitary():
    @attrs.frozen
    class Unscaled(Waveform):
        def synthesize(self, grid):
            return np.fft.ifft(grid)

        def analyze(self, blocks):
            return np.fft.fft(blocks)

    with pytest.raises(
        ValueError, match=r"Unscaled.synthesize multiplies a frame's energy by 0.0078125.*ortho"
    ):
        Link(Unscaled(**GRID))
