"""Figures from a separate dense-matrix model, and from Lyu and Shi's table, to every digit given."""

import attrs
import numpy as np
import pytest

from bounds import UnidentifiableWarning, crb, fisher_information
from waveforms import AFDM, BandLimitedChannel, ChirpChannel, CyclicChannel, Link, Pilot

from common import AFDM9, DT, GRID, PLAIN, TARGET, at, label, rng


def figures(link, targets=TARGET, **options):
    bound = crb(link, targets, snr_db=15, **options)
    return np.round(bound.delay_std * 1e12, 2).tolist(), np.round(bound.doppler_std, 2).tolist()


@pytest.mark.parametrize(
    ("channel", "delays", "doppler"),
    [
        (ChirpChannel.lyu_shi(), [319.14, 78.75, 37.26], 938.16),
        (ChirpChannel("transmit", "out-of-band"), [319.14, 81.69, 37.76], 939.78),
        (ChirpChannel("receive", "in-band"), [319.14, 212.68, 186.02], 919.24),
        (ChirpChannel("transmit", "in-band"), [319.14] * 3, 919.23),
        (ChirpChannel("none"), [319.14] * 3, 8323.96),
        (CyclicChannel(), [319.14] * 3, 919.23),
        (CyclicChannel("positive"), [319.14] * 3, 919.23),
        (BandLimitedChannel(), [320.19] * 3, 923.18),
        (BandLimitedChannel(0.25), [335.68] * 3, 961.39),
    ],
    ids=label,
)
def test_channels(channel, delays, doppler):
    stds = [figures(Link(waveform, channel)) for waveform in (PLAIN, AFDM9, AFDM.from_wraps(20, **GRID))]
    assert [delay for delay, _ in stds] == delays
    assert stds[1][1] == doppler


@pytest.mark.parametrize(
    ("wraps", "eta", "rho", "delay"),
    [
        (1, 1.13, 0.71, 246),
        (5, 2.17, 0.51, 127),
        (9, 4.66, 0.34, 79),
        (12, 7.53, 0.27, 61),
        (15, 11.24, 0.22, 49),
        (20, 19.30, 0.17, 37),
    ],
)
def test_the_papers_table(wraps, eta, rho, delay):
    link = Link(AFDM.from_wraps(wraps, **GRID), ChirpChannel.lyu_shi())
    information = fisher_information(link, TARGET, snr_db=0).matrix[2, 2]
    assert round(information / (8 * np.pi**2 * 128 / (3 * DT**2)), 2) == eta
    assert round(crb(link, TARGET, snr_db=15, known=("amplitude", "phase")).coupling, 2) == rho
    assert round(figures(link)[0]) == delay


def test_one_pilot():
    assert figures(Link(AFDM9, CyclicChannel()), symbols=Pilot()) == (319.71, 917.27)
    with pytest.warns(UnidentifiableWarning, match="^delay cannot be identified"):
        assert figures(Link(PLAIN, CyclicChannel()), symbols=Pilot()) == (np.inf, 919.23)


def test_four_symbols():
    frame = attrs.evolve(AFDM9, n_symbols=4)
    assert figures(Link(frame, CyclicChannel())) == (159.57, 111.63)
    assert figures(Link(frame, CyclicChannel(ici=False))) == (159.57, 115.07)


def test_two_targets():
    assert figures(Link(AFDM9, CyclicChannel()), [TARGET, at(1.81, -3.9, 0.7j)])[0] == [743.82, 1062.60]


@pytest.mark.parametrize(
    ("channel", "wanted"), [(ChirpChannel.lyu_shi(), 94.5), (BandLimitedChannel(), 323.7)]
)
def test_mean_per_frame_bound(channel, wanted):
    bound = crb(Link(AFDM9, channel), TARGET, snr_db=15, symbols=AFDM9.random_symbols(rng(), 10_000))
    # Both figures are sampled means; ours has a standard error of 0.4% in the chirp channel.
    assert np.sqrt(np.mean(bound.delay_std**2)) * 1e12 == pytest.approx(wanted, rel=0.015)
