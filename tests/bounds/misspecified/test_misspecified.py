import warnings

import attrs
import numpy as np
import pytest

from bounds import UnidentifiableWarning, crb, misspecified_crb
from estimators import MaximumLikelihood
from waveforms import (
    AFDM,
    OFDM,
    BandLimitedChannel,
    ChirpChannel,
    CyclicChannel,
    FrequencyOffset,
    Impairment,
    IQImbalance,
    LinearArray,
    LinearChirp,
    Link,
    PhaseNoise,
    PulseShaped,
    Quantiser,
    RappAmplifier,
    Target,
)

from common import AFDM9, DT, FRAME, PLAIN, TARGET, WINDOW, at, close, rng, study, window

CYCLIC, LIMITED = Link(AFDM9, CyclicChannel()), Link(AFDM9)
SHORT = OFDM(n_subcarriers=32, n_symbols=4, sample_rate=1 / DT, prefix_length=4)
ICI, HELD = Link(SHORT, CyclicChannel()), Link(SHORT, CyclicChannel(ici=False))
TABLE = [
    (CYCLIC, CYCLIC, -4.2, (0, 0, 321.41, 916.66)),
    (LIMITED, CYCLIC, -4.2, (-266.17, 736.44, 326.63, 918.54)),
    (Link(AFDM9, BandLimitedChannel(0.25)), LIMITED, -4.2, (-1905.41, 492.76, 372.95, 963.63)),
    (ICI, HELD, 0.02, (-4.863, -54.37, 319.25, 844.41)),
    (ICI, HELD, 0.1, (-16.749, -272.81, 323.67, 857.59)),
]


@pytest.mark.filterwarnings("ignore:.*the estimators assume")
@pytest.mark.parametrize(("link", "assumed", "doppler", "wanted"), TABLE)
def test_reference_values_and_ml_meets_them(link, assumed, doppler, wanted):
    target = at(1.31, doppler, waveform=link.waveform)
    bound = misspecified_crb(link, target, snr_db=15, symbols=FRAME, assumed=assumed)
    figures = bound.delay_bias * 1e12, bound.doppler_bias, bound.delay_std * 1e12, bound.doppler_std
    assert figures == pytest.approx(wanted, rel=1e-4, abs=0.005)
    ml = MaximumLikelihood(WINDOW if link.waveform is AFDM9 else window((0, 4), (-0.4, 0.4), SHORT))
    rows = study(link, ml, targets=target, snr_db=15, symbols=FRAME, assumed=assumed, trials=500).run().rows
    assert [row.rmse for row in rows] == close([bound.delay_rmse, bound.doppler_rmse], 0.1)
    if link is not assumed:
        assert [row.misspecified_rmse for row in rows] == close([bound.delay_rmse, bound.doppler_rmse], 1e-4)


def test_a_right_model_gives_the_crb_with_arrays_several_targets_and_batches():
    link = Link(PulseShaped(SHORT, 2), rx_array=LinearArray(3), tx_array=LinearArray(2))
    scene, x = (
        [Target(50e-9, 1e4, 3, angle=0.9), Target(80e-9, -1e5, 1j, angle=0.2)],
        link.random_symbols(rng(), 2),
    )
    bound, wanted = (
        compute(link, scene, snr_db=[[0], [9], [20]], symbols=x) for compute in (misspecified_crb, crb)
    )
    for name in ("delay", "doppler", "angle"):
        assert getattr(bound, f"{name}_rmse") == close(getattr(wanted, f"{name}_std"), 1e-6)
    assert bound.delay_bias.shape == (3, 2, 2)
    assert "angle[1]" in repr(bound)


def test_a_random_fault_averages_each_draws_error():
    link = attrs.evolve(CYCLIC, impairments=[PhaseNoise(1e3)])
    bound = misspecified_crb(link, TARGET, snr_db=30, symbols=FRAME)
    assert 0.005 < bound.relative_error < 0.015
    slope = np.sqrt(6 / 5 * 2 * np.pi * 1e3 * DT / 128)  # of a line fitted to a random walk, per sample
    assert bound.doppler_rmse == close(np.hypot(slope / (2 * np.pi * DT), 163), 3 * bound.relative_error)


@pytest.mark.parametrize(
    "impairments",
    [
        [RappAmplifier(0)],
        [FrequencyOffset(900), IQImbalance(6, 0.5, at_receiver=True)],
        [PhaseNoise(2e4, shared=True)],
    ],
)
def test_it_predicts_ml_through_hardware(impairments):
    link, x = Link(AFDM9, impairments=impairments), np.tile(FRAME, (1000, 1))
    estimate = MaximumLikelihood(WINDOW).estimate(link, link.receive(x, TARGET, snr_db=15, rng=rng()), x)
    bound = misspecified_crb(link, TARGET, snr_db=15, symbols=FRAME)
    assert (estimate.delay.std(), estimate.doppler.std()) == close((bound.delay_std, bound.doppler_std), 0.07)
    assert estimate.doppler.mean() - TARGET.doppler == pytest.approx(
        bound.doppler_bias, abs=bound.doppler_std / 8
    )


@pytest.mark.parametrize(("channel", "bias"), [(ChirpChannel(), -10.7e-9), (BandLimitedChannel(), -20.6e-9)])
def test_the_papers_receiver_with_a_signal_that_stays_in_its_band(channel, bias):
    link, assumed = Link(AFDM9, channel), Link(AFDM9, ChirpChannel.lyu_shi())
    start = MaximumLikelihood(WINDOW).estimate(assumed, link.echo(FRAME, TARGET), FRAME)
    with warnings.catch_warnings(action="ignore"):
        bound = misspecified_crb(link, TARGET, snr_db=15, symbols=FRAME, assumed=assumed, start=start)
    assert bound.delay_bias == close(bias, 0.005)


def test_warnings_and_refusals():
    with pytest.warns(UserWarning, match="on a jump or a limit"):
        edge = misspecified_crb(LIMITED, at(-0.2, 1), snr_db=15, symbols=FRAME, assumed=CYCLIC)
    assert edge.delay_bias == close(0.2 * DT, 1e-9)
    with pytest.warns(UnidentifiableWarning):
        tone = misspecified_crb(Link(PLAIN, CyclicChannel()), TARGET, snr_db=0, symbols=np.eye(128)[3])
    assert tone.delay_std == np.inf > tone.doppler_std
    with pytest.raises(ValueError, match="acts after the noise"):
        misspecified_crb(Link(AFDM9, impairments=[Quantiser(12)]), TARGET, snr_db=15, symbols=FRAME)
    with pytest.raises(ValueError, match="does not hold 1 targets"):
        misspecified_crb(LIMITED, TARGET, snr_db=15, symbols=FRAME, start=[TARGET] * 2)
    with pytest.raises(ValueError, match="does not take the frames"):
        misspecified_crb(LIMITED, TARGET, snr_db=15, assumed=Link(attrs.evolve(SHORT, n_symbols=2)))


@attrs.frozen
class Late(Impairment):
    """A transmitter that starts its frame some samples late."""

    samples: int
    random = False

    def apply(self, samples, waveform, rng):
        return np.pad(samples, [(0, 0), (0, 0), (self.samples, 0)])[..., : -self.samples]


SWEEPS = LinearChirp(n_subcarriers=32, n_symbols=4, sample_rate=1 / DT, prefix_length=4)


@pytest.mark.parametrize(
    ("link", "count"),
    [
        (Link(SHORT), 1),
        (Link(SWEEPS), 1),
        (Link(AFDM.from_wraps(3, n_subcarriers=64, sample_rate=1 / DT, prefix_length=4), CyclicChannel()), 2),
        (Link(SHORT, rx_array=LinearArray(3)), 3),
    ],
)
@pytest.mark.parametrize("spacings", [1.3, -0.89, 11.4])
def test_the_fit_is_global_so_an_offset_is_every_dopplers_bias(link, count, spacings):
    offset, x = spacings * link.waveform.subcarrier_spacing, link.random_symbols(rng(), 3)
    targets = [Target(0.4 * DT, 1e4, 0.5), Target(2.9 * DT, -3e5, 1j, angle=0.3), Target(1.5 * DT, 5e5, 0.2)]
    impaired = attrs.evolve(link, impairments=[FrequencyOffset(offset)])
    bound = misspecified_crb(impaired, targets[:count], snr_db=30, symbols=x)
    assert bound.doppler_bias == close(np.full((3, count), offset), 1e-6)
    assert abs(bound.delay_bias).max() < 1e-6 * DT


def test_an_offset_in_time_and_frequency_at_once():
    link = Link(SHORT, impairments=[Late(7), FrequencyOffset(2e6)])
    bound = misspecified_crb(link, Target(DT), snr_db=30, symbols=SHORT.random_symbols(rng()))
    assert (bound.delay_bias, bound.doppler_bias) == close((7 * DT, 2e6), 1e-6)


def test_an_alias_that_only_ties_does_not_win(monkeypatch):
    monkeypatch.setattr("bounds._misspecified.bound._DRAWS", (300, 300))
    link = Link(SWEEPS, impairments=[PhaseNoise(2e4)])
    bound = misspecified_crb(link, Target(2 * DT), snr_db=30, symbols=SWEEPS.random_symbols(rng()))
    assert bound.doppler_rmse < 0.1 * SWEEPS.subcarrier_spacing
    assert bound.error_matrix[1, 1] == close(bound.doppler_rmse**2, 1e-9)
