import numpy as np
import pytest
from scipy.special import erfc

from scenarios import Multipath, bit_error_rate
from waveforms import AFDM, OFDM, QAM, CyclicChannel, Link

from common import close, small

GRID = {"n_subcarriers": 64, "sample_rate": 64e3, "prefix_length": 2}
LINKS = {"OFDM": Link(OFDM(**GRID)), "AFDM": Link(AFDM.from_wraps(9, **GRID))}


def q(x):
    return erfc(x / np.sqrt(2)) / 2


def test_qpsk_in_white_noise():
    for row in bit_error_rate(LINKS, snr_db=[0, 4, 8], trials=3000).rows:
        assert row.rate == pytest.approx(q(10 ** (row.snr_db / 20)), abs=row.high - row.low)
        assert row.high - row.low < 0.1 * row.rate


def test_16_qam_in_white_noise():
    row, a = bit_error_rate(LINKS, snr_db=8, trials=2000, symbols=QAM(16)).rows[0], np.sqrt(10**0.8 / 5)
    assert row.rate == close((3 * q(a) + 2 * q(3 * a) - q(5 * a)) / 4, 0.02)


def test_the_interval_covers_flat_rayleigh_fading():
    links, wanted = {"a": Link(small(size=8), CyclicChannel())}, (1 - np.sqrt(5 / 6)) / 2
    rows = [
        bit_error_rate(links, Multipath([0]), snr_db=10, trials=150, seed=seed).rows[0] for seed in range(60)
    ]
    assert np.mean([row.low < wanted < row.high for row in rows]) > 0.85
    assert np.mean([row.rate for row in rows]) == close(wanted, 0.06)


def test_afdm_has_the_diversity_that_ofdm_lacks(tmp_path):
    found = bit_error_rate(LINKS, Multipath([0, 1 / 64e3, 2 / 64e3], 2e3), snr_db=20, trials=2500, workers=2)
    ofdm, afdm = found.rows
    assert ofdm.low < 1.9e-3 < ofdm.high
    assert afdm.low < 5e-4 < afdm.high < ofdm.low
    assert "AFDM, band-limited channel" in str(found)
    assert found.plot().get_yscale() == "log"
    found.to_csv(tmp_path / "ber.csv")
    assert (tmp_path / "ber.csv").read_text().startswith("link,waveform,channel,snr_db,bits,errors,rate")


def test_no_errors_still_gives_an_upper_limit():
    row = bit_error_rate(LINKS, snr_db=40, trials=10).rows[0]
    assert row.rate == row.low == 0 < row.high


def test_bad_input():
    with pytest.raises(ValueError, match="if you meant 1 samples"):
        bit_error_rate(LINKS, Multipath([0, 1, 2]), snr_db=0, trials=10)
    with pytest.raises(ValueError, match="one positive power for each of the 2 delays"):
        Multipath([0, 1e-6], powers=[0, -3])
    with pytest.raises(ValueError, match="past the limit of 2,048"):
        bit_error_rate({"big": Link(small(size=4096))}, snr_db=0, trials=10)
