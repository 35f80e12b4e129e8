"""The average over symbols: its closed form with a Doppler rate, and the frames that it samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bounds import crb, fisher_information
from waveforms import (
    AFDM,
    OFDM,
    OTFS,
    Allocation,
    BandLimitedChannel,
    ChirpChannel,
    CyclicChannel,
    Gaussian,
    LinearArray,
    Link,
    PulseShaped,
    Target,
)

GRID = {"n_subcarriers": 8, "n_symbols": 4, "prefix_length": 3, "sample_rate": 8.0}
TARGETS = [Target(0.17, 0.3, doppler_rate=0.04), Target(0.29, -0.4, 0.7j, doppler_rate=-0.11)]


@pytest.mark.parametrize("nulls", [(), (2,)], ids=["full", "one null"])
@pytest.mark.parametrize(
    ("waveform", "channel"),
    [
        (OFDM(**GRID), BandLimitedChannel()),
        (OTFS(**GRID, prefix_per="frame"), BandLimitedChannel(0.3)),
        (PulseShaped(OFDM(**GRID), 2, span=4), BandLimitedChannel()),
        (AFDM.from_wraps(3, **GRID), CyclicChannel()),
        (OFDM(**GRID), CyclicChannel(ici=False)),
        (AFDM.from_wraps(3, **GRID | {"n_symbols": 1}), ChirpChannel()),
    ],
)
def test_with_a_doppler_rate_the_average_is_the_sum_over_unit_vectors(waveform, channel, nulls):
    link = Link(waveform, channel, accelerating=True, rx_array=LinearArray(2))
    source = Allocation(nulls=nulls)
    _, variance = source.moments((waveform.n_symbols, 8))
    impulses = np.diag(np.sqrt(np.ravel(variance)) + 0j)[np.ravel(variance) > 0]
    wanted = fisher_information(link, TARGETS, snr_db=0, symbols=impulses).matrix.sum(axis=0)
    found = fisher_information(link, TARGETS, snr_db=0, symbols=source).matrix
    scale = np.sqrt(np.outer(np.diag(wanted), np.diag(wanted)))
    assert_allclose(found / scale, wanted / scale, atol=1e-10)


def test_a_doppler_rate_is_exact_in_a_large_frame():
    link = Link(OFDM(n_subcarriers=1024, n_symbols=14, sample_rate=1e6), accelerating=True)
    assert fisher_information(link, Target(2e-6, 30, doppler_rate=100), snr_db=0).exact


class Flickering(Gaussian):
    """Uncorrelated symbols whose power differs from frame to frame."""

    def draw(self, rng, shape):
        return super().draw(rng, shape) * np.sqrt(rng.uniform(0.9, 1.1, (shape[0], 1, 1)))


def test_few_long_frames_suffice_unless_the_source_is_a_users():
    waveform = OFDM(n_subcarriers=256, n_symbols=256, prefix_length=4, sample_rate=1e6)
    link = Link(waveform, CyclicChannel())
    half = np.tile([0.5, 1.5], 128)
    bound = crb(link, Target(2e-6), snr_db=0, symbols=Allocation(Gaussian(), power=half))
    assert "20 sampled frames" in repr(bound)
    assert bound.delay_std == pytest.approx(crb(link, Target(2e-6), snr_db=0).delay_std, rel=2e-3)
    assert "32 sampled frames" in repr(
        crb(link, Target(2e-6), snr_db=0, symbols=Allocation(Flickering(), power=half))
    )


@pytest.mark.parametrize("delay", [0, 3.3, 8], ids=["at 0", "within the prefix", "at its end"])
def test_a_frame_too_long_for_the_squints_copies_is_averaged_by_element(delay, monkeypatch):
    waveform = OFDM(n_subcarriers=512, n_symbols=16, prefix_length=8, sample_rate=1e8)
    link = Link(waveform, rx_array=LinearArray(4), carrier=1e9)
    target = Target(delay / 1e8, 3000, angle=1.0)
    # Off the carrier, the squint and the stretch change the bounds by a few percent.
    options = {"snr_db": 0, "symbols": Allocation(nulls=range(200, 512))}
    monkeypatch.setattr("bounds._fisher.average._SAMPLED_SYMBOLS", 2**14)
    monkeypatch.setattr("waveforms._link.separated._SAMPLED_SYMBOLS", 2**14)
    wanted = crb(link, target, **options)
    for module in ("model", "squint_echoes"):
        monkeypatch.setattr(f"waveforms._link.{module}.MAX_ARRAY_FRAME", 10_000)
    found = crb(link, target, **options)
    for name in ("delay_std", "doppler_std", "angle_std"):
        assert getattr(found, name) == pytest.approx(getattr(wanted, name), rel=2e-3)
    with pytest.raises(ValueError, match="For beam squint"):
        crb(link, [target, Target(1e-8)], **options)
