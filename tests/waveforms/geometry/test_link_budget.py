import numpy as np
import pytest

from waveforms import (
    GFDM,
    OFDM,
    QAM,
    Constant,
    LinearArray,
    LinearChirp,
    Link,
    LinkBudget,
    NewRadio,
    Pilot,
    PilotFrame,
    PulseShaped,
    RadarPair,
    SingleCarrier,
    TimeDivision,
)

RADAR = LinkBudget(carrier=1e9, power=1e6, tx_gain_db=20, rx_gain_db=20)


def test_two_published_values():
    assert RADAR.snr_db(range=50e3, rcs=1, bandwidth=5e6) == pytest.approx(5.5868, abs=1e-4)
    for losses in ({"loss_db": 3}, {"loss_db": 1, "noise_figure_db": 2}):
        other = LinkBudget(carrier=10e9, power=1e6, tx_gain_db=40, rx_gain_db=40, temperature=300, **losses)
        assert other.snr_db(range=100e3, rcs=0.5, bandwidth=1e6) == pytest.approx(14.3778, abs=1e-4)


def test_arguments_broadcast():
    snr_db = RADAR.snr_db(range=[50_000, 500_000], rcs=[[1], [100]], bandwidth=5_000_000)
    np.testing.assert_allclose(snr_db - snr_db[0, 0], [[0, -40], [20, -20]], atol=1e-9)


GRID = {"n_subcarriers": 64, "n_symbols": 10, "sample_rate": 5e6, "prefix_length": 4}
FIRST = np.outer(np.arange(10) == 0, np.ones(64))
NR = NewRadio(numerology=0, resource_blocks=24)


@pytest.mark.parametrize(
    ("link", "symbols", "duty_cycle"),
    [
        (Link(OFDM(**GRID)), QAM(64), 1),
        (Link(PulseShaped(OFDM(**GRID))), None, 1),
        (Link(GFDM(**GRID | {"n_symbols": 5})), None, 1),
        (Link(LinearChirp(**GRID, idle=True)), None, 1),
        (Link(LinearChirp(**GRID), tx_array=LinearArray(4)), TimeDivision(), 1),
        (Link(SingleCarrier(**GRID)), PilotFrame.superimposed(SingleCarrier(**GRID)), 1),
        (Link(SingleCarrier(**GRID)), Pilot(), 1 / 64),
        (Link(OFDM(**GRID)), Constant(), 1 / 64),  # all tones in phase are one pulse
        (
            Link(SingleCarrier(**GRID)),
            PilotFrame.comb(SingleCarrier(**GRID), spacing=2, pilot_share=1),
            1 / 2,
        ),
        (Link(OFDM(**GRID)), PilotFrame(0 * FIRST, FIRST + 1e-9), 0.1),
        (Link(PulseShaped(OFDM(**GRID))), PilotFrame(0 * FIRST, FIRST), 0.1),
        (Link(SingleCarrier(**GRID)), FIRST, 1),  # its samples have power 1 while it is on
        (Link(NR), PilotFrame.positioning(NR), 4 / 14 * 5e6 / NR.sample_rate),
    ],
)
def test_a_link_and_its_symbols_give_the_bandwidth_and_the_duty_cycle(link, symbols, duty_cycle):
    wanted = 5.5868 + 10 * np.log10(duty_cycle)
    assert RADAR.snr_db(range=50e3, rcs=1, link=link, symbols=symbols) == pytest.approx(wanted, abs=1e-4)
    by_pair = RadarPair(link, (0, 0), carrier=1e9).snr_db((50e3, 0), budget=RADAR, rcs=1, symbols=symbols)
    assert by_pair == pytest.approx(wanted, abs=1e-4)


def test_the_scale_of_a_pulse_does_not_change_the_transmitters_power():
    """A rectangular pulse of 4 samples holds each symbol's energy times 4·height²."""
    for height in (0.5, 3):
        link = Link(PulseShaped(SingleCarrier(**GRID), 4, pulse=[height] * 4))
        symbol_snr_db = RADAR.snr_db(range=50e3, rcs=1, link=link) + 10 * np.log10(4 * height**2)
        assert symbol_snr_db == pytest.approx(5.5868, abs=1e-3)


def test_refusals():
    with pytest.raises(ValueError, match="follow from link"):
        RADAR.snr_db(range=1, rcs=1, bandwidth=1, link=Link(NR))
    with pytest.raises(ValueError, match="pass link="):
        RADAR.snr_db(range=1, rcs=1, bandwidth=1, symbols=Pilot())
    with pytest.raises(ValueError, match=r"rcs=-10 is not positive.*not dBsm"):
        RADAR.snr_db(range=1, rcs=-10, bandwidth=1)
    with pytest.raises(ValueError, match="broadcast together"):
        RADAR.snr_db(range=[1, 2], rcs=[1, 2, 3], bandwidth=1)
    with pytest.raises(ValueError, match="loss_db=-3"):
        LinkBudget(carrier=1e9, power=1, loss_db=-3)
