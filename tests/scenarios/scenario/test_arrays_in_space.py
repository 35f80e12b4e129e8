"""Panels, arrays of any shape, bistatic links and the near field, in scenario files and flags."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bounds import crb
from scenarios import Scenario
from waveforms import OFDM, AntennaArray, LinearArray, Link, PlanarArray, Target
from waveforms._core import quantity

BASE = {
    "snr_db": 10,
    "trials": 2,
    "grid": {"N": 16, "P": 2, "sample_rate": 1e8, "carrier": 2.99792458e9},  # the wavelength is 0.1 m
    "waveforms": ["ofdm"],
    "targets": [{"range": 2}],
    "window": {"doppler": [0, 0]},
}
OWN_ARRAY = """
import numpy as np
from waveforms import LinearArray

class Tilted(LinearArray):
    def __init__(self, n_elements, shift=0.0):
        super().__init__(n_elements)
        self.shift = shift

    def steering(self, angle):
        return super().steering(angle) * np.exp(2j * np.pi * self.shift * self.positions)
"""


def builders(**keys):
    return [variant.builder for variant in Scenario(BASE | keys)._builders()]


def link_of(builder):
    (link,) = builder.links.links.values()
    return link


@pytest.mark.parametrize(
    ("table", "array"),
    [
        ("4x8", PlanarArray(4, 8)),
        ({"rows": 2, "columns": 3, "spacing": 0.4}, PlanarArray(2, 3, 0.4)),
        ({"positions": [0, 0.5, 2]}, LinearArray.from_positions([0, 0.5, 2])),
        ({"positions": [[0, 0, 0], [0.5, 1, 2]]}, AntennaArray([(0, 0, 0), (0.5, 1, 2)])),
    ],
)
def test_each_way_to_give_an_array(table, array):
    assert link_of(*builders(rx_array=table)).rx_array == array


def test_a_beam_is_focused_in_metres():
    beam = {"beam_deg": [10, 20], "beam_elevation_deg": 30, "beam_distance": 3}
    link = link_of(*builders(tx_array={"rows": 2, "columns": 3, **beam}))
    expected = PlanarArray(2, 3).beam(np.radians([10, 20]), np.pi / 6, 30)
    assert_allclose(link.precoder, expected / np.sqrt(2), atol=1e-12)


def test_targets_and_default_windows():
    first = {"range": 2, "distance": 1, "elevation_deg": 70, "departure_deg": -10}
    second = {"relative_to": 0, "distance": 4, "departure_elevation": 0.1}
    tx = {"rows": 2, "columns": 2, "spacing": 1}
    (builder,) = builders(
        rx_array="4x4", tx_array=tx, bistatic=True, near_field=True, targets=[first, second]
    )
    target = builder.targets()[1]
    assert_allclose([target.elevation, target.departure], np.radians([70, -10]))
    assert (target.distance, target.departure_elevation) == (5, 0.1)
    window = builder.window()
    assert_allclose(np.degrees(window.angle), [-60, 60])
    assert window.elevation[1] > target.elevation
    # Grating lobes are 1 apart in the sine, so that window is half as wide.
    assert_allclose(np.sin([window.departure, window.departure_elevation]), [[-(3**0.5) / 4, 3**0.5 / 4]] * 2)
    assert_allclose(window.distance, [2 * 0.15 * 2**0.5, 10])


def test_a_targets_distance_follows_its_range():
    targets = [{"range": 2}, {"relative_to": 0, "range": 0.5}]
    variants = builders(rx_array=8, near_field=True, targets=targets, sweep={"targets.0.range": [1, 2]})
    assert_allclose(
        [[target.distance for target in each.targets()] for each in variants], [[1, 1.5], [2, 2.5]]
    )


def test_sweeps_of_a_panel_and_a_direction():
    variants = builders(rx_array="2x2", sweep={"rows": [2, 3], "elevation_deg": [30]})
    assert [link_of(builder).rx_array for builder in variants] == [PlanarArray(2, 2), PlanarArray(3, 2)]
    assert_allclose(variants[0].targets()[0].elevation, np.pi / 6)


def test_clutter_has_its_span_in_space():
    clutter = {"delay": [0, 0], "power": 1, "elevation_deg": [-30, 0]}
    assert_allclose(link_of(*builders(rx_array="2x2", clutter=clutter)).clutter.elevation, [-np.pi / 6, 0])


@pytest.mark.filterwarnings("ignore::scenarios.StudyWarning")
def test_a_users_array_is_swept_against_a_calibrated_receiver(tmp_path):
    (tmp_path / "my_arrays.py").write_text(OWN_ARRAY)
    array = {"type": "my_arrays:Tilted", "n_elements": 4}
    keys = {"rx_array": array, "assumed_rx_array": 4, "sweep": {"rx_array.shift": [0.02, 0.05]}}
    scenario = Scenario(BASE | keys | {"channels": ["cyclic"]}, tmp_path / "study.toml")
    floors = scenario.run().select(parameter="angle").column("error_floor")
    assert_allclose(floors, np.arcsin([0.02, 0.05]), rtol=1e-5)


def test_a_far_field_receiver():
    (builder,) = builders(rx_array=8, near_field=True, assumed_without=["near-field"])
    (assumed,) = builder.monte_carlo().assumed.values()
    assert link_of(builder).near_field and not assumed.near_field


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rx_array": {"rows": 2}}, "both rows and columns"),
        ({"rx_array": {"rows": 2, "columns": 2, "n_elements": 4}}, "n_elements does not go"),
        ({"rx_array": {"positions": [[0, 0], [0, 1]]}}, r"\[x, y, z\]"),
        ({"rx_array": {"type": "panel"}}, "module:Class"),
        ({"tx_array": {"n_elements": 2, "beam_distance": 3}}, "beam_distance needs the beam's angle"),
        ({"rx_array": 4, "targets": [{"elevation_deg": 5}]}, "elevation would be ignored.*rows = 4"),
        ({"rx_array": "2x2", "targets": [{"elevation_deg": 95}]}, "elevation_deg=95"),
        ({"tx_array": 4, "targets": [{"departure": 0.1}]}, "departure would be ignored.*bistatic = true"),
        ({"rx_array": 4, "targets": [{"distance": 3}]}, "distance would be ignored.*near_field = true"),
        ({"rx_array": 4, "window": {"distance": [1, 2]}}, "window's distance would be ignored"),
        ({"rx_array": 4, "tx_array": 2, "near_field": True, "bistatic": True}, "add distance"),
        ({"rx_array": 4, "assumed_rx_array": 5}, "assumed_rx_array: it has 5 elements"),
        ({"rx_array": 4, "assumed_without": ["near_field"]}, "does not state near_field"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(ValueError, match=message):
        Scenario(BASE | keys).run()


def test_the_bound_from_flags(wavebound):
    grid = "-N 16 -P 2 --sample-rate 1e8 --carrier 3e9 --waveform ofdm --channel band-limited"
    arrays = "--rx 4x8 --tx 2x2 --bistatic --near-field"
    place = "--delay 1e-8 --doppler 0 --elevation-deg 30 --departure -0.4 --distance 2"
    done = wavebound("bound", *f"{grid} {arrays} {place}".split())
    assert done.status == 0, done.err
    ends = {
        "rx_array": PlanarArray(4, 8),
        "tx_array": PlanarArray(2, 2),
        "bistatic": True,
        "near_field": True,
    }
    link = Link(OFDM(n_subcarriers=16, prefix_length=2, sample_rate=1e8), carrier=3e9, **ends)
    bound = crb(link, Target(1e-8, elevation=np.pi / 6, departure=-0.4, distance=2), snr_db=15)
    assert quantity(bound.distance_std, "m", 5) in done.out
    assert f"{np.degrees(bound.departure_elevation_std):#.5g}°" in done.out
