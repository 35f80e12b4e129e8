import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import dft

from bounds import crb
from waveforms import (
    OCDM,
    OFDM,
    OTFS,
    BandLimitedChannel,
    ChirpChannel,
    CyclicChannel,
    DFTSpreadOFDM,
    LinearChirp,
    Link,
    SingleCarrier,
)

import dense
from common import AFDM9, GRID, TARGET, at, rng

SMALL = {"sample_rate": 1e6, "prefix_length": 2}


def transform(waveform):
    """The modulator's matrix, without prefixes."""
    grids = np.eye(waveform.frame_size).reshape(-1, waveform.n_symbols, waveform.n_subcarriers)
    return waveform.synthesize(grids).reshape(waveform.frame_size, -1).T


def unitary(size):
    return dft(size, "sqrtn")


@pytest.mark.parametrize("size", [8, 9])
def test_ocdm_is_the_inverse_fresnel_transform(size):
    m, n = np.ogrid[:size, :size]
    fresnel = np.exp(-1j * np.pi / 4 + 1j * np.pi * (n - m + size % 2 / 2) ** 2 / size) / np.sqrt(size)
    assert_allclose(transform(OCDM(n_subcarriers=size, **SMALL)), fresnel.conj().T, atol=1e-12)


def test_ocdm_in_the_chirp_channel():
    link = Link(OCDM(n_subcarriers=8, **SMALL), ChirpChannel())
    assert_allclose(
        link.matrix(at(1.3, 0.4, 1, link.waveform)),
        dense.chirp(8, -1 / 16, -1 / 16, 2, 1, 1.3, 0.4),
        atol=1e-12,
    )
    assert_allclose(
        link.matrix(at(2, 0.4, 1, link.waveform)),
        Link(link.waveform).matrix(at(2, 0.4, 1, link.waveform)),
        atol=1e-12,
    )


@pytest.mark.parametrize(
    ("prefix_per", "kept"),
    [("symbol", [2, 3, 0, 1, 2, 3, 6, 7, 4, 5, 6, 7, 10, 11, 8, 9, 10, 11]), ("frame", [10, 11, *range(12)])],
)
def test_otfs_is_the_symplectic_transform_then_ofdm(prefix_per, kept):
    otfs = OTFS(n_subcarriers=4, n_symbols=3, prefix_per=prefix_per, **SMALL)
    wanted = np.kron(np.eye(3), unitary(4).conj()) @ np.kron(unitary(3).conj(), unitary(4))
    assert_allclose(otfs.modulate(np.eye(12)).T, wanted[kept], atol=1e-12)


@pytest.mark.parametrize("channel", [CyclicChannel(), BandLimitedChannel()])
def test_one_prefix_makes_the_whole_frame_circular(channel):
    otfs = OTFS(n_subcarriers=4, n_symbols=3, prefix_per="frame", **SMALL)
    air = np.diag(np.exp(2j * np.pi * 0.3 * np.arange(12) / 4)) @ np.roll(np.eye(12), 2, axis=0)
    wanted = transform(otfs).conj().T @ air @ transform(otfs)
    assert_allclose(Link(otfs, channel).matrix(at(2, 0.3, 1, otfs)), wanted, atol=1e-12)
    with pytest.raises(ValueError, match="ici=False needs a prefix before every symbol"):
        Link(otfs, CyclicChannel(ici=False))


@pytest.mark.parametrize("groups", [1, 3])
def test_dft_spread_ofdm(groups):
    wanted = unitary(12).conj() @ np.kron(np.eye(groups), unitary(12 // groups))
    assert_allclose(transform(DFTSpreadOFDM(n_subcarriers=12, n_groups=groups, **SMALL)), wanted, atol=1e-12)
    with pytest.raises(ValueError, match="n_groups=5 does not divide"):
        DFTSpreadOFDM(n_subcarriers=12, n_groups=5, **SMALL)


def test_single_carrier_sends_its_symbols():
    assert SingleCarrier(n_subcarriers=4, **SMALL).modulate([1, 2, 3, 4]).real.tolist() == [3, 4, 1, 2, 3, 4]


def test_the_linear_chirp_sweeps_the_band_once():
    chirp = LinearChirp(n_subcarriers=16, **SMALL)
    samples = chirp.modulate(chirp.random_symbols(rng()))[2:]
    assert_allclose(np.angle(samples[1:] / samples[:-1]) / (2 * np.pi), (np.arange(15) - 7.5) / 16)
    assert_allclose(transform(chirp), np.diag(np.exp(1j * np.pi * (np.arange(16) - 8) ** 2 / 16)), atol=1e-12)


@pytest.mark.parametrize(("count", "low", "high"), [(1, 0.85, 1), (4, 0, 0.25)])
def test_one_sweep_couples_delay_and_doppler_and_four_barely_do(count, low, high):
    chirp = LinearChirp(**GRID, n_symbols=count)
    sweep = np.exp(1j * np.pi * (np.arange(128) - 64) ** 2 / 128)
    signal = np.tile(sweep, count)
    by_frequency = np.tile(np.fft.ifft(np.fft.fftfreq(128) * np.fft.fft(sweep)), count)
    # The coupling is the correlation between the signal's frequency and its time.
    wanted = np.corrcoef(by_frequency / signal, chirp.sample_times)[0, 1].real
    assert crb(Link(chirp, CyclicChannel()), at(0, 0.2), snr_db=0).coupling == pytest.approx(wanted)
    assert low < wanted < high


@pytest.mark.filterwarnings("ignore:ZeroPadded.prefix is silent")
def test_a_subclass_may_change_the_prefix():
    @attrs.frozen
    class ZeroPadded(OFDM):
        def prefix(self, blocks):
            return np.zeros_like(blocks[..., : self.prefix_length])

    padded = ZeroPadded(**GRID)
    assert not padded.modulate(AFDM9.random_symbols(rng()))[:4].any()
    energy = np.linalg.norm(Link(padded).matrix(TARGET)) ** 2
    assert crb(Link(padded), TARGET, snr_db=0).information.matrix[0, 0] == pytest.approx(2 * energy)
    assert energy == pytest.approx(128 - 1.31, abs=0.5)
