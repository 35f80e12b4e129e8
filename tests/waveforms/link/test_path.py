"""The one path from symbols to samples, and its stages."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

from estimators import MaximumLikelihood
from scenarios import StudyWarning, bit_error_rate
from waveforms import BandLimitedChannel, ChirpChannel, CyclicChannel, Impairment, LinearArray, Link, Target

from common import ResponseOnly, at, close, family, label, rng, small, study, window

WAVEFORM = small(count=2)
SCENE = [at(1.3, 0.4, 0.5j, WAVEFORM), Target(1e-6, -2e4, angle=0.4)]


@attrs.frozen
class Stage(Impairment):
    act: object = lambda samples, rng: samples
    at_receiver: bool = False

    def apply(self, samples, waveform, rng):
        return self.act(samples, rng)


def receive(link, x, targets=SCENE, snr_db=10):
    return link.receive(x, targets, snr_db=snr_db, rng=rng(1))


@pytest.mark.parametrize("at_receiver", [False, True])
@pytest.mark.parametrize(
    "link",
    [
        Link(WAVEFORM, channel)
        for channel in (BandLimitedChannel(0.3), CyclicChannel(), ChirpChannel(), ResponseOnly())
    ]
    + [Link(waveform) for waveform in family(8, 2)]
    + [
        Link(WAVEFORM, rx_array=LinearArray(3), tx_array=LinearArray(2), precoder=precoder)
        for precoder in (None, [1, 1j])
    ],
    ids=label,
)
def test_a_stage_that_does_nothing_changes_nothing(link, at_receiver):
    x, scene = (
        link.random_symbols(rng(), 3),
        [attrs.evolve(target, delay=target.delay / 10) for target in SCENE],
    )
    impaired = attrs.evolve(link, impairments=Stage(at_receiver=at_receiver))
    assert_allclose(receive(impaired, x, scene), receive(link, x, scene), atol=1e-9)


def test_stages_act_in_order_on_whole_frames():
    """Against a dense model. The first stage spoils the prefixes, and the last moves samples out of them."""
    taper = np.linspace(0.5, 1.5, WAVEFORM.n_samples)
    stages = [
        Stage(lambda s, _: np.roll(s, 2, axis=-1), True),
        Stage(lambda s, _: s * taper),
        Stage(lambda s, _: s.conj()),
    ]
    x, times = WAVEFORM.random_symbols(rng()), np.arange(WAVEFORM.n_samples) - 3
    echo = np.exp(0.8j * np.pi * times / 16) * (
        np.sinc(times[:, None] - times - 1.3) @ (WAVEFORM.modulate(x) * taper).conj()
    )
    link = Link(WAVEFORM, impairments=stages)
    assert_allclose(receive(link, x, SCENE[0], 300), WAVEFORM.demodulate(np.roll(0.5j * echo, 2)), atol=1e-9)
    assert np.array_equal(link.echo(x, SCENE), Link(WAVEFORM).echo(x, SCENE))
    noise = receive(link, np.zeros((3000, 32)), [], 0)
    assert_allclose(np.mean(abs(noise) ** 2, axis=0), 1, 0.08)


@pytest.mark.parametrize(
    ("stage", "message"),
    [
        (Stage(lambda s, rng: s * rng.random(s.shape)), "assumes that each prefix continues its block"),
        (Stage(lambda s, _: s[..., 1:]), "Stage.apply returned shape"),
        (Stage(lambda s, _: s * np.nan, True), "Stage.apply's result.*is not finite"),
    ],
)
def test_what_a_channel_cannot_carry_is_refused(stage, message):
    with pytest.raises(ValueError, match=message):
        receive(Link(WAVEFORM, CyclicChannel(), impairments=[stage]), np.ones(32))


def test_the_snr_may_be_that_of_another_gain():
    link, x = Link(WAVEFORM), WAVEFORM.random_symbols(rng())
    assert_allclose(
        link.receive(x, SCENE, snr_db=10, rng=rng(1), snr_reference=5), receive(link, x, snr_db=-10)
    )


@pytest.mark.parametrize("at_receiver", [False, True])
def test_studies_and_bit_errors_go_through_the_stages(at_receiver):
    """A frequency offset is a bias, and a half turn makes every bit wrong."""
    offset = np.exp(0.2j * np.pi * np.arange(WAVEFORM.n_samples) / 16)
    link = Link(WAVEFORM, impairments=[Stage(lambda s, _: s * offset, at_receiver)])
    ml = MaximumLikelihood(window((0, 3), (-1, 1), WAVEFORM))
    with pytest.warns(StudyWarning, match="with no impairments"):
        results = study(link, ml, targets=at(1, 0.4, 1, WAVEFORM), snr_db=[50, 60], trials=20).run()
    assert_allclose(
        results.select(parameter="doppler").column("bias"), 0.1 * WAVEFORM.subcarrier_spacing, 0.01
    )
    turned = Link(WAVEFORM, impairments=[Stage(lambda s, _: -s, at_receiver)])
    assert bit_error_rate({"a": turned}, snr_db=30, trials=5).rows[0].rate == close(1, 0)


def test_a_random_stage_is_seeded_and_the_same_at_every_snr():
    link = Link(
        WAVEFORM, impairments=[Stage(lambda s, rng: s * np.exp(0.3j * rng.normal(size=s.shape)), True)]
    )
    case = study(
        link, MaximumLikelihood(window((0, 3), (-1, 1), WAVEFORM)), targets=SCENE[0], snr_db=[200, 250]
    )
    with pytest.warns(StudyWarning):
        results, again = case.run(), case.run(2)
    first, second = results.select(parameter="delay").rows
    assert results == again
    assert first.rmse > 1e-9
    assert_allclose(first.errors, second.errors, atol=1e-12)
