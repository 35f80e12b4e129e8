import numpy as np
import pytest
from numpy.testing import assert_allclose

from bounds import crb
from waveforms import QAM, Allocation, DFTSpreadOFDM, Link, Pilot, PilotFrame, check_waveform, papr

from common import GRID, PLAIN, TARGET, close, rng

USED = np.arange(-32, 32) % 128
MASK = np.isin(np.arange(128), USED)
HALF = DFTSpreadOFDM(**GRID, subcarriers=64)


def test_it_is_a_short_dft_in_front_of_ofdm():
    check_waveform(HALF)
    x = HALF.random_symbols(rng(), 3)
    by_hand = np.zeros((3, 128), complex)
    by_hand[:, USED] = np.fft.fft(x[:, USED], norm="ortho")
    assert_allclose(HALF.modulate(x), PLAIN.modulate(by_hand), atol=1e-12)
    assert (
        HALF == DFTSpreadOFDM(**GRID, subcarriers=MASK) == DFTSpreadOFDM(**GRID, subcarriers=range(-32, 32))
    )


def test_it_has_ofdms_bound_and_a_lower_papr():
    bound = crb(Link(HALF), TARGET, snr_db=15).delay_std
    assert bound == close(crb(Link(PLAIN), TARGET, snr_db=15, symbols=Allocation(power=MASK)).delay_std, 1e-9)
    assert bound == close(crb(Link(HALF), TARGET, snr_db=15, symbols=QAM(16)).delay_std, 1e-9)
    per_frame = crb(Link(HALF), TARGET, snr_db=15, symbols=HALF.random_symbols(rng(), 500)).delay_std
    assert np.sqrt(np.mean(per_frame**2)) == close(652e-12, 0.01)
    assert np.median(papr(HALF, n_frames=500)) == pytest.approx(5.3, abs=0.1)


@pytest.mark.parametrize(
    "source", [QAM(16), Allocation(nulls=~MASK), PilotFrame.comb(HALF), PilotFrame.embedded(HALF, guard=3)]
)
def test_every_source_stays_in_the_band(source):
    samples = HALF.modulate(HALF.random_symbols(rng(), 200, source))[:, 4:]
    assert abs(np.fft.fft(samples)[:, ~MASK]).max() < 1e-12
    assert np.mean(abs(samples) ** 2) == close(1, 0.02)


def test_masks_are_indices():
    wanted = Allocation(nulls=range(32, 96)).moments((1, 128))
    for source in (Allocation(nulls=~MASK), Allocation(nulls=(~MASK).tolist()), Allocation(power=MASK)):
        assert_allclose(source.moments((1, 128)), wanted)


def test_refusals():
    with pytest.raises(ValueError, match="nulls has 128 entries; pass one for each of 256"):
        Allocation(nulls=MASK).moments((1, 256))
    with pytest.raises(ValueError, match=r"fills places that DFT-s-OFDM \(64 subcarriers\) leaves empty"):
        HALF.random_symbols(rng(), 1, PilotFrame.comb(PLAIN))
    for subcarriers, message in [(129, "out of range"), ([1, -127], "twice"), (MASK[1:], "mask of shape")]:
        with pytest.raises(ValueError, match=message):
            DFTSpreadOFDM(**GRID, subcarriers=subcarriers)


def test_a_pilot_outside_the_band_is_refused():
    with pytest.raises(ValueError, match=r"Pilot\(index=64.* leaves empty.* used_columns are \[96, 97"):
        HALF.random_symbols(rng(), source=Pilot(64))
