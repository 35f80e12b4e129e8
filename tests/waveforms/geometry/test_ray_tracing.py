"""Targets from the paths of Sionna RT, against Sionna's own channel.

`sionna_street.npz` holds a real trace, which benchmarks/sionna_paths.py makes.
"""

from pathlib import Path
from types import SimpleNamespace

import attrs
import numpy as np
import pytest

from waveforms import OFDM, AntennaArray, CyclicChannel, LinearArray, Link, PlanarArray, RadarPair

from common import close

with np.load(Path(__file__).with_name("sionna_street.npz")) as file:
    STREET = dict(file)
WAVEFORM = OFDM(n_subcarriers=16, n_symbols=3, sample_rate=16 * 120e3, prefix_length=4)
CAR, MAST = (-30, -3, 2), (25, 4, 12)
FACING = {"broadside": 2.7, "tilt": -0.2, "tx_broadside": 1.4, "tx_tilt": 0.3}
CAR_TO_MAST = (0, 1)  # the indices of the receiver and the transmitter


def traced(**changes):
    """The stored trace, with the attributes of a `sionna.rt.Paths`."""
    arrays = {
        f"{end}_array": SimpleNamespace(normalized_positions=STREET[f"{end}_elements"])
        for end in ("rx", "tx")
    }
    return SimpleNamespace(**STREET | arrays | changes)


def pair_of(link=None, **options):
    link = link or Link(WAVEFORM, CyclicChannel(), rx_array=PlanarArray(2, 3), tx_array=PlanarArray(2, 2))
    return RadarPair(link, **{"tx": CAR, "rx": MAST, "carrier": 3.5e9} | FACING | options)


def gains_of(targets):
    return np.array([target.gain for target in targets])


@pytest.mark.parametrize("element", [0, 3])
def test_the_echo_is_sionnas_channel_for_a_moving_transmitter_and_tilted_arrays(element):
    arrays = {f"{end}_array": AntennaArray(STREET[f"{end}_elements"].T) for end in ("rx", "tx")}
    pair = pair_of(Link(WAVEFORM, CyclicChannel(), precoder=np.eye(4)[element], **arrays))
    targets = pair.targets_from_sionna(traced())
    # One tone at a time, of which the first sample of each symbol shows the channel at that instant.
    tones = np.tile(np.eye(16), 3)
    echoes = pair.link.echo(tones, targets).reshape(16, 6, 3, 16)
    channel = echoes.sum(axis=-1).transpose(1, 2, 0)
    expected = STREET["channel"][:, element]
    assert np.linalg.norm(channel - expected) < 1e-3 * np.linalg.norm(expected)
    assert np.linalg.norm(expected[:, 2] - expected[:, 0]) > 0.02 * np.linalg.norm(expected[:, 0])


def test_the_direct_path_follows_the_geometry_and_starts_a_frame_that_waits_for_it():
    pair = pair_of(delay_offset="baseline")
    direct = min(pair.targets_from_sionna(traced()), key=lambda target: target.delay)
    between = pair.target(np.add(CAR, MAST) / 2)
    assert direct.delay == 0
    for name in ("angle", "elevation", "departure", "departure_elevation"):
        assert getattr(direct, name) == pytest.approx(getattr(between, name), abs=1e-5)
    baseline = np.subtract(MAST, CAR)
    cycles = np.linalg.norm(baseline) * 3.5e9 / pair.link.wave_speed
    assert direct.doppler == close(np.dot((25, 4, 1), baseline) * cycles / np.dot(baseline, baseline), 1e-5)
    assert np.angle(direct.gain * np.exp(2j * np.pi * cycles)) == pytest.approx(0, abs=2e-3)


def test_the_links_arrays_need_not_be_sionnas():
    expected = pair_of().targets_from_sionna(traced())
    line = pair_of(Link(WAVEFORM, rx_array=LinearArray(8))).targets_from_sionna(traced())
    assert gains_of(line) == close(gains_of(expected), 1e-12)
    for cone, target in zip(line, expected, strict=True):
        assert np.sin(cone.angle) == pytest.approx(np.cos(target.elevation) * np.sin(target.angle))
        assert (cone.elevation, cone.departure) == (0, 0)


def test_the_strongest_paths_are_kept_and_the_lost_power_is_stated():
    everything = pair_of().targets_from_sionna(traced())
    powers = np.sort(np.abs(STREET["a"][0, 0, 0, 1, 0] + 1j * STREET["a"][1, 0, 0, 1, 0]) ** 2)[::-1]
    assert np.abs(gains_of(everything)) ** 2 == close(powers[: len(everything)], 1e-4)
    lost = 100 * powers[3:].sum() / powers.sum()
    with pytest.warns(UserWarning, match=f"{len(everything) - 3} of {len(everything)} paths.*{lost:.3g}%"):
        assert pair_of().targets_from_sionna(traced(), max_paths=3) == everything[:3]

    per_path = ("a", "tau", "doppler", "valid", "theta_r", "phi_r", "theta_t", "phi_t")
    with pytest.warns(UserWarning, match="max_paths=64"):
        many = pair_of().targets_from_sionna(traced(**{name: np.tile(STREET[name], 30) for name in per_path}))
    assert len(many) == 64


def test_paths_behind_an_array_with_depth_are_left_out():
    cube = AntennaArray(np.indices((2, 2, 2)).reshape(3, -1).T / 2)
    pair = pair_of(Link(WAVEFORM, tx_array=cube))
    with pytest.warns(UserWarning, match="behind an array with depth"):
        targets = pair.targets_from_sionna(traced())
    zenith, azimuth = (STREET[name][CAR_TO_MAST] for name in ("theta_t", "phi_t"))
    ahead = np.cos(0.3) * np.sin(zenith) * np.cos(azimuth - 1.4) + np.sin(0.3) * np.cos(zenith)
    assert len(targets) == np.count_nonzero((ahead > 0) & STREET["valid"][CAR_TO_MAST])


def test_a_pattern_is_applied_only_on_request():
    plain = gains_of(pair_of().targets_from_sionna(traced()))
    pair = pair_of(pattern=lambda azimuth, elevation: 10 + 0 * azimuth)
    assert gains_of(pair.targets_from_sionna(traced(), apply_pattern=False)) == close(plain, 1e-12)
    assert gains_of(pair.targets_from_sionna(traced(), apply_pattern=True)) == close(10 * plain, 1e-12)


DUAL = {"a": np.concatenate([STREET["a"], 0.5 * STREET["a"]], axis=2)}
TWO_ON_THE_CAR = {"sources": STREET["sources"][:, [1, 1]]}


def test_a_polarization_and_a_device_can_be_chosen():
    plain = gains_of(pair_of().targets_from_sionna(traced()))
    assert gains_of(pair_of().targets_from_sionna(traced(**DUAL), rx_polarization=1)) == close(
        plain / 2, 1e-9
    )
    assert gains_of(pair_of().targets_from_sionna(traced(**TWO_ON_THE_CAR), transmitter=1)) == close(
        plain, 1e-9
    )


def test_nodes_that_no_path_joins_have_no_targets():
    assert pair_of().targets_from_sionna(traced(valid=np.zeros_like(STREET["valid"]))) == []


@pytest.mark.parametrize(
    ("of_pair", "of_paths", "options", "message"),
    [
        ({"rx": (25, 4, 13)}, {}, {}, r"receiver is at \(25.0, 4.0, 13.0\)"),
        ({"tx": CAR[:2], "rx": MAST[:2]}, {}, {}, "in a plane"),
        ({"tilt": 0.2}, {}, {}, r"receiver does not face.*\[2.7, -0.2, 0.0\]"),
        ({"tx_broadside": 1.3}, {}, {}, "transmitter does not face"),
        ({"pattern": "38.901"}, {}, {}, "apply_pattern=True if"),
        ({"link": Link(WAVEFORM, carrier=3.5e9, wave_speed=1500)}, {}, {}, "wave_speed=1500"),
        ({}, {"_frequency": [3.6e9]}, {}, r"traced at 3.6e\+09 Hz"),
        ({}, {"tau": np.zeros(STREET["a"].shape[1:])}, {}, "synthetic_array=False"),
        ({}, {"tau": STREET["tau"] * np.nan}, {}, "not finite"),
        ({}, DUAL, {}, "pass rx_polarization=0 or 1"),
        ({}, TWO_ON_THE_CAR, {}, r"transmitter=None .* \[0, 1\]"),
        ({}, {}, {"transmitter": 0}, r"transmitter=0 .* \[1\]"),
        ({}, {}, {"tx_polarization": 1}, "tx_polarization=1"),
        ({}, {}, {"max_paths": 65}, "max_paths=65"),
    ],
)
def test_a_trace_that_does_not_fit_the_pair_is_refused(of_pair, of_paths, options, message):
    with pytest.raises(ValueError, match=message):
        pair_of(**of_pair).targets_from_sionna(traced(**of_paths), **options)


def test_a_monostatic_link_must_tell_departure_from_arrival():
    single = SimpleNamespace(normalized_positions=np.zeros((3, 1)))
    paths = traced(
        a=STREET["a"][:, :, :1, :, :1], targets=STREET["sources"][:, ::-1], rx_array=single, tx_array=single
    )
    link = Link(WAVEFORM, rx_array=LinearArray(2), tx_array=LinearArray(2))
    with pytest.raises(ValueError, match="bistatic=True"):
        RadarPair(link, CAR, carrier=3.5e9).targets_from_sionna(paths)
    targets = RadarPair(attrs.evolve(link, bistatic=True), CAR, carrier=3.5e9).targets_from_sionna(paths)
    assert targets[0].departure != targets[0].angle


def test_what_is_not_a_trace_is_refused():
    with pytest.raises(TypeError, match="that a PathSolver returns"):
        pair_of().targets_from_sionna("street.xml")
