"""The rate of a link with impairments, against closed forms and a dense measurement of the distortion."""

import attrs
import numpy as np
import pytest

from bounds import achievable_rate, crb, ziv_zakai
from estimators import PilotAidedML, SearchWindow
from scenarios import tradeoff
from waveforms import (
    FBMC,
    OFDM,
    PSK,
    CyclicChannel,
    FrequencyOffset,
    Gaussian,
    IQImbalance,
    LinearArray,
    Link,
    Multipath,
    PhaseNoise,
    PilotFrame,
    Quantiser,
    RappAmplifier,
    SingleCarrier,
    Target,
)

from common import close, rng

WAVEFORM = OFDM(n_subcarriers=128, sample_rate=1e6, prefix_length=4)
OVERHEAD = 128 / 132
PATH = Target(1e-6)


def rate(stages, paths=PATH, waveform=WAVEFORM, arrays=None, **options):
    link = Link(waveform, CyclicChannel(), impairments=stages, **arrays or {})
    return achievable_rate(link, paths, **{"snr_db": 60} | options)


@pytest.mark.parametrize(("bits", "distortion"), [(1, 0.363380), (2, 0.117482)])
def test_a_quantiser_at_any_snr(bits, distortion):
    snr_db = np.array([-40, -10, 5, 60])
    snr = 10 ** (snr_db / 10)
    wanted = np.log2(1 + (1 - distortion) * snr / (1 + distortion * snr))
    assert rate([Quantiser(bits)], snr_db=snr_db) == close(OVERHEAD * wanted, 0.02)


@pytest.mark.parametrize("receiver", ["optimal", "lmmse"])
def test_neither_an_array_nor_fading_changes_what_an_amplifier_leaves(receiver):
    wanted = OVERHEAD * np.log2(1 + 10**1.481)
    arrayed = rate([RappAmplifier(0)], arrays={"rx_array": LinearArray(4)}, receiver=receiver)
    selective = rate([RappAmplifier(0)], [PATH, Target(3e-6, gain=0.8)], receiver=receiver)
    assert (arrayed, selective) == close((wanted, wanted), 0.025)


def test_phase_noise_costs_its_interference_alone():
    lags = np.arange(-127, 128)
    common = np.sum((128 - abs(lags)) * np.exp(-np.pi * 300e-6 * abs(lags))) / 128**2
    assert rate([PhaseNoise(300)]) == close(OVERHEAD * np.log2(1 / (1 - common)), 0.02)


def test_an_image_is_noise_and_what_belongs_to_the_channel_is_free():
    image = IQImbalance(1, np.radians(5), at_receiver=True)
    assert rate([image]) == close(OVERHEAD * np.log2(1 + 10**2.2829), 0.02)
    assert rate([FrequencyOffset(3e3)]) == rate([])
    assert rate([PhaseNoise(0)], snr_db=[-30, 10]) == close(rate([], snr_db=[-30, 10]), 1e-9)


def test_one_bit_passes_a_single_carriers_qpsk():
    carrier = SingleCarrier(n_subcarriers=128, sample_rate=1e6, prefix_length=4)
    assert rate([Quantiser(1)], waveform=carrier, constellation=PSK(4)) == close(2 * OVERHEAD, 1e-3)


@pytest.mark.parametrize("stages", [[RappAmplifier(2)], [RappAmplifier(4), PhaseNoise(200), Quantiser(4)]])
def test_against_the_whole_covariance_of_the_remainder(stages):
    waveform = attrs.evolve(WAVEFORM, n_subcarriers=32)
    link = Link(waveform, rx_array=LinearArray(2), impairments=stages)
    paths = [Target(0.4e-6, 2e3, angle=0.2), Target(2.3e-6, -5e3, 0.7j, angle=-0.5)]
    x = waveform.random_symbols(rng(), 3000, Gaussian())
    y, echo = (
        each.reshape(3000, -1)
        for each in (link.receive(x, paths, snr_db=20, rng=rng(1)), link.echo(x, paths))
    )
    gains = np.sum(echo.conj() * y, axis=1) / np.sum(abs(echo) ** 2, axis=1)
    remainder = (y - gains[:, None] * echo) / gains[:, None]
    h, covariance = link.matrix(paths), remainder.T @ remainder.conj() / 3000
    wanted = np.linalg.slogdet(np.eye(32) + h.conj().T @ np.linalg.solve(covariance, h))[1] / np.log(2) / 36
    assert achievable_rate(link, paths, snr_db=20) == close(wanted, 0.03)


@pytest.mark.parametrize(
    ("receiver", "csi"), [("optimal", "perfect"), ("optimal", "estimated"), ("lmmse", "perfect")]
)
def test_probes_give_the_same(monkeypatch, receiver, csi):
    options = {"receiver": receiver, "csi": csi, "snr_db": 20, "symbols": PilotFrame.comb(WAVEFORM)}
    case = [RappAmplifier(0)], [PATH, Target(3e-6, gain=0.6)]
    exact = rate(*case, **options)
    monkeypatch.setattr("bounds._rate.decoding._COUPLED", 0)
    monkeypatch.setattr("bounds._fisher.method.QUICK", 0)
    monkeypatch.setattr(
        "bounds._rate.decoding.Method.run",
        lambda self, exact, probed: (
            probed(self.operator, np.inf) if "Decoding" in probed.__qualname__ else exact(self.blocks)
        ),
    )
    assert rate(*case, **options) == close(exact, 0.015)


def test_real_symbols_and_a_random_scene():
    fbmc = FBMC(n_subcarriers=16, n_symbols=8, sample_rate=1e6)
    ideal, coarse = (
        achievable_rate(Link(fbmc, impairments=each), Target(0), snr_db=30) for each in ([], [Quantiser(2)])
    )
    assert 0.25 < coarse / ideal < 0.45  # about 3.1 bits of 10
    small = attrs.evolve(WAVEFORM, n_subcarriers=32)
    fading = rate([Quantiser(2)], Multipath([0]), small, tolerance=0.01)
    assert fading == close(32 / 36 * np.log2(1 / 0.117482), 0.04)


def test_a_trade_offs_simulated_rate_meets_the_trials_own_phase():
    """The oscillator's phase differs from frame to frame, and is all but constant within one."""
    waveform = attrs.evolve(WAVEFORM, n_subcarriers=32)
    link = Link(waveform, CyclicChannel(), impairments=[PhaseNoise(spectrum={1: -10, 3: -10, 10: -150})])
    estimator = PilotAidedML(SearchWindow((0, 3e-6), (-5e3, 5e3)))
    options = {"snr_db": 15, "symbols": PilotFrame.comb(waveform), "pilot_shares": 0.25, "csi": "estimated"}
    with pytest.warns(UserWarning, match="assume|misspecified"):
        result = tradeoff({"a": link}, PATH, estimator=estimator, trials=20, **options)
    assert result.rows[0].simulated_rate == close(result.rows[0].lmmse_rate, 0.05)
    assert "rates include the impairments" in result.notes[0]


def test_the_ideal_links_bounds_say_so():
    link = Link(attrs.evolve(WAVEFORM, n_subcarriers=16), impairments=[Quantiser(1)])
    for bound in (crb(link, PATH, snr_db=0), ziv_zakai(link, SearchWindow((0, 2e-6), (0, 0)), snr_db=0)):
        assert "ideal hardware" in str(bound) and "ideal hardware" in bound._repr_html_()
