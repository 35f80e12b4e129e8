import numpy as np
import pytest

from waveforms import LinkBudget

RADAR = LinkBudget(carrier=1e9, power=1e6, tx_gain_db=20, rx_gain_db=20)


def test_two_published_values():
    assert RADAR.snr_db(range=50e3, rcs=1, bandwidth=5e6) == pytest.approx(5.5868, abs=1e-4)
    for losses in ({"loss_db": 3}, {"loss_db": 1, "noise_figure_db": 2}):
        other = LinkBudget(carrier=10e9, power=1e6, tx_gain_db=40, rx_gain_db=40, temperature=300, **losses)
        assert other.snr_db(range=100e3, rcs=0.5, bandwidth=1e6) == pytest.approx(14.3778, abs=1e-4)


def test_arguments_broadcast():
    found = RADAR.snr_db(range=[50_000, 500_000], rcs=[[1], [100]], bandwidth=5_000_000)
    np.testing.assert_allclose(found - found[0, 0], [[0, -40], [20, -20]], atol=1e-9)


def test_refusals():
    with pytest.raises(ValueError, match=r"rcs=-10 is not positive.*not dBsm"):
        RADAR.snr_db(range=1, rcs=-10, bandwidth=1)
    with pytest.raises(ValueError, match="broadcast together"):
        RADAR.snr_db(range=[1, 2], rcs=[1, 2, 3], bandwidth=1)
    with pytest.raises(ValueError, match="loss_db=-3"):
        LinkBudget(carrier=1e9, power=1, loss_db=-3)
