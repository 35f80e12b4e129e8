"""The joint bound on delay, Doppler and angle: reference values, outside values and a dense model."""

import attrs
import numpy as np
import pytest

from bounds import UnidentifiableWarning, crb, fisher_information
from waveforms import (
    OFDM,
    Allocation,
    BandLimitedChannel,
    Constant,
    CyclicChannel,
    LinearArray,
    Link,
    Pilot,
    Target,
)

import dense
from common import AFDM9, TARGET, at, close, rng, small

AT_20 = attrs.evolve(TARGET, angle=np.radians(20))
EIGHT = Link(AFDM9, CyclicChannel(), rx_array=LinearArray(8))


def stds(bound):
    return np.ravel([bound.delay_std * 1e12, bound.doppler_std, bound.angle_std * 1e3], order="F").tolist()


@pytest.mark.parametrize(
    ("changes", "wanted"),
    [
        ({}, [112.83, 325.00, 0.5809]),
        ({"channel": BandLimitedChannel()}, [113.20, 326.39, 0.5824]),
        ({"rx_array": LinearArray.from_positions([0, 0.5, 2, 3])}, [159.57, 459.61, 0.7893]),
        ({"rx_array": LinearArray(4), "tx_array": LinearArray(2, spacing=2)}, [159.57, 459.61, 0.8216]),
    ],
)
def test_reference_values(changes, wanted):
    assert stds(crb(attrs.evolve(EIGHT, **changes), AT_20, snr_db=15)) == close(wanted, 1e-4)


def test_two_targets_in_one_cell():
    bound = crb(EIGHT, [AT_20, attrs.evolve(AT_20, angle=np.radians(27), gain=0.7j)], snr_db=15)
    assert stds(bound) == close([151.00, 434.93, 4.154, 215.71, 621.34, 6.259], 1.3e-4)


@pytest.mark.parametrize(("degrees", "wanted"), [(0, 0.175885), (30, 0.203094)])
def test_the_deterministic_bound_of_doatools(degrees, wanted):
    bound = crb(EIGHT, attrs.evolve(TARGET, angle=np.radians(degrees)), snr_db=0)
    assert np.degrees(bound.angle_std) == close(wanted, 1e-5)


def test_the_classical_ofdm_radar():
    waveform = OFDM(n_subcarriers=128, n_symbols=14, sample_rate=128 * 15e3)
    link = Link(waveform, CyclicChannel(ici=False), rx_array=LinearArray(8))
    bound = crb(link, Target(0, angle=np.radians(30)), snr_db=-10, symbols=Constant())
    assert stds(bound) == close([5362.83, 11.0600, 2.99579], 1e-5)


@pytest.mark.parametrize("precoder", [None, [1, 1j], [[1, 2j, 0], [1, -1, 3]]])
@pytest.mark.parametrize("source", ["frame", Allocation(nulls=[1, 2, 5]), Pilot(3)], ids=str)
def test_against_central_differences(precoder, source):
    waveform = small(size=8, count=2)
    link = Link(waveform, rx_array=LinearArray(3), tx_array=LinearArray(2, 1.3), precoder=precoder)
    scene = [
        attrs.evolve(at(d, v, g, waveform), angle=a) for d, v, g, a in ((1.2, 0.3, 2j, 0.4), (1.5, 0, 1, -1))
    ]
    x, rows = link.random_symbols(rng()), []
    if source == "frame":
        root = x.reshape(-1, 1)
    else:
        mean, variance = (np.resize(moment, x.size) for moment in source.moments((2, 8)))
        root = np.column_stack([mean, np.diag(np.sqrt(variance))])
    for target in scene:
        here, gain = np.array(dense.position(link, target)), target.gain
        rows += [factor * dense.array_matrix(link, *here) for factor in (gain / abs(gain), 1j * gain)]
        for step, unit in zip(1e-6 * np.eye(3), (1 / 2e6, 2e6 / 8, 1), strict=True):
            change = dense.array_matrix(link, *(here + step)) - dense.array_matrix(link, *(here - step))
            rows.append(gain * change / 2e-6 / unit)
    rows = np.array([(row @ root).ravel() for row in rows])
    wanted = 2 / 4 * (rows.conj() @ rows.T).real
    matrix = fisher_information(link, scene, snr_db=0, symbols=x if source == "frame" else source).matrix
    assert np.abs((matrix - wanted) / np.sqrt(np.outer(*[np.diag(wanted)] * 2))).max() < 1e-7


@pytest.mark.parametrize(
    ("changes", "angle"),
    [
        ({}, np.pi / 2),
        ({}, -np.pi / 2),
        ({"rx_array": LinearArray(1)}, 0.3),
        ({"rx_array": None, "tx_array": LinearArray(4), "precoder": LinearArray(4).beam(0.2)}, 0.3),
    ],
)
def test_an_infinite_bound_is_named(changes, angle):
    link, target = attrs.evolve(EIGHT, **changes), attrs.evolve(TARGET, angle=angle)
    with pytest.warns(UnidentifiableWarning, match="angle cannot be identified.*end-fire.*single element"):
        bound = crb(link, target, snr_db=[5, 15])
    known = crb(link, target, snr_db=[5, 15], known="angle")
    assert np.isinf(bound.angle_std).all() and not known.angle_std.any()
    assert bound.delay_std.tolist() == close(known.delay_std.tolist(), 1e-9)
    assert not np.isnan([bound.covariance, known.covariance, bound.information.matrix]).any()
    assert "inf rad" in repr(bound)


def test_one_antenna_has_no_angle():
    bound = crb(Link(AFDM9), AT_20, snr_db=15)
    with pytest.raises(AttributeError, match="no array"):
        _ = bound.angle_std
    assert bound.delay_std == crb(Link(AFDM9), TARGET, snr_db=15).delay_std
