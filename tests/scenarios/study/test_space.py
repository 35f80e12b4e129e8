"""Studies, trade-offs and designs with elevation, departure and distance."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bounds import achievable_rate, crb, misspecified_crb
from estimators import Estimate, MaximumLikelihood, SearchWindow
from scenarios import Results, StudyWarning, tradeoff
from scenarios._communication.conditions import user_link
from scenarios._design.goal import Goal
from scenarios._design.problem import Problem
from waveforms import OFDM, CyclicChannel, LinearArray, Link, PilotFrame, PlanarArray, Target, UniformTargets

from common import close, study
from scripted import Scripted

SMALL = OFDM(n_subcarriers=16, sample_rate=1e6, prefix_length=2)
PLAIN = Link(SMALL, CyclicChannel())
PANEL = attrs.evolve(PLAIN, rx_array=PlanarArray(3, 4))
BISTATIC = attrs.evolve(PLAIN, rx_array=LinearArray(3), tx_array=PlanarArray(2, 2), bistatic=True)
LINE = LinearArray.from_positions(0.5 * (np.arange(16) - 7.5))
NEAR = attrs.evolve(PLAIN, rx_array=LINE, carrier=3e9, near_field=True)
DIRECTIONS = dict.fromkeys(("angle", "elevation", "departure", "departure_elevation"), (-0.9, 0.9))
BOX = SearchWindow((0, 2e-6), (-2e4, 2e4), distance=(0.7, 20), **DIRECTIONS)
CLOSE = Target(1.3e-6, 9e3, angle=0.35, distance=1.5)
SCENES = {
    "panel": (PANEL, {"angle": 0.35, "elevation": 0.5}, {"angle": -0.4, "elevation": -0.2}),
    "bistatic": (
        BISTATIC,
        {"angle": 0.35, "departure": -0.5, "departure_elevation": 0.3},
        {},
    ),
    "near": (NEAR, {"angle": 0.35, "distance": 1.5}, {"angle": -0.2, "distance": 1.0}),
}


@pytest.mark.parametrize(("name", "n_targets"), [("panel", 2), ("bistatic", 1), ("near", 2)])
def test_ml_attains_the_bound_in_every_coordinate(name, n_targets):
    link, first, second = SCENES[name]
    targets = [Target(1.3e-6, 9e3, **first), Target(0.7e-6, -4e3, 0.7j, **second)][:n_targets]
    trials = 200  # three standard errors of a ratio are 15%
    box = attrs.evolve(BOX, departure=(-0.7, -0.3), departure_elevation=(0.1, 0.5))
    results = study(link, MaximumLikelihood(box, n_targets), targets=targets, snr_db=20, trials=trials).run()
    assert [row.parameter for row in results.select(target=0).rows] == ["delay", "doppler", *first]
    assert_allclose(results.column("ratio"), 1, atol=0.15)
    assert not results.column("outlier_rate").any()
    bound = crb(link, targets, snr_db=20)
    for row in results.rows:
        assert row.averaged_crb == close(getattr(bound, f"{row.parameter}_std")[row.target], 1e-6)


def test_results_show_the_new_coordinates_in_their_units(tmp_path):
    link = attrs.evolve(BISTATIC, rx_array=LINE, carrier=3e9, near_field=True)
    target = attrs.evolve(CLOSE, departure=0.2)
    box = attrs.evolve(BOX, angle=(0.2, 0.5), departure=(0, 0.4), departure_elevation=(-0.2, 0.2))
    results = study(link, MaximumLikelihood(box), targets=target, snr_db=20, trials=4).run()
    assert results.column("unit").tolist() == ["s", "Hz", "rad", "m", "rad", "rad"]
    assert "Departure elevation |" in results.table()
    assert "distance RMSE" in results.summary()
    results.save(tmp_path / "r.json")
    assert Results.load(tmp_path / "r.json") == results


@pytest.mark.filterwarnings("ignore::scenarios.StudyWarning")
def test_a_far_field_receiver_has_rows_for_what_it_measures():
    """The distance stands before the departure, so the receiver's coordinates are not the link's first."""
    link = attrs.evolve(NEAR, tx_array=LinearArray(2), bistatic=True)
    far = attrs.evolve(link, near_field=False)
    target = attrs.evolve(CLOSE, distance=4, departure=-0.4)
    box = attrs.evolve(BOX, angle=(0.2, 0.5))
    results = study(link, MaximumLikelihood(box), assumed=far, targets=target, snr_db=20, trials=50).run()
    assert results.column("parameter").tolist() == ["delay", "doppler", "angle", "departure"]
    departure = results.rows[3]
    assert departure.averaged_crb == close(crb(link, target, snr_db=20).departure_std, 1e-6)
    far_start = attrs.evolve(target, distance=np.inf)
    expected = misspecified_crb(link, target, snr_db=20, assumed=far, start=far_start).departure_rmse
    assert departure.misspecified_rmse == close(expected, 0.05)
    assert departure.rmse == close(expected, 0.3)


class Tilted(LinearArray):
    """A phase error that grows along the line moves the beam by `shift` in sin θ."""

    def __init__(self, shift):
        super().__init__(4)
        self.shift = shift

    def steering(self, angle):
        return super().steering(angle) * np.exp(2j * np.pi * self.shift * self.positions)


@pytest.mark.filterwarnings("ignore::scenarios.StudyWarning")
def test_a_calibration_error_is_the_error_floor_of_a_calibrated_receiver():
    def calibrated(shift):
        link = attrs.evolve(PLAIN, rx_array=Tilted(shift))
        assumed = attrs.evolve(PLAIN, rx_array=LinearArray(4))
        target = Target(1.3e-6, angle=0.35)
        return study(link, MaximumLikelihood(BOX), assumed=assumed, targets=target, snr_db=50, trials=8)

    angle = calibrated(0.05).run().rows[2]
    bias = np.arcsin(np.sin(0.35) + 0.05) - 0.35
    assert (angle.error_floor, angle.bias) == (close(bias, 1e-5), close(bias, 0.01))
    assert calibrated(0.05)._plan().identity != calibrated(0.06)._plan().identity


def test_an_estimate_in_the_far_field_spoils_only_its_distance():
    def guess(received, symbols):
        ones = np.ones(len(received))
        return Estimate(1.4e-6 * ones, 9e3 * ones, angle=0.35 * ones, distance=np.inf * ones)

    with pytest.warns(StudyWarning, match="put a target in the far field"):
        results = study(NEAR, Scripted(guess), targets=attrs.evolve(CLOSE, distance=5), trials=2).run()
    assert_allclose(results.column("rmse"), [1e-7, 0, 0, np.inf], atol=1e-15)
    assert not results.column("failures").any()
    assert "distance" in results.summary()


@pytest.mark.filterwarnings("ignore:.*window")
def test_a_distance_that_the_noise_hides_earns_a_note():
    with pytest.warns(StudyWarning, match="target 0 is in the far field"):
        study(NEAR, MaximumLikelihood(BOX), targets=attrs.evolve(CLOSE, distance=1e4), trials=2).run()


def test_an_estimate_on_the_edge_in_azimuth_is_counted_there_at_any_elevation():
    narrow = attrs.evolve(BOX, angle=(-0.3, 0.3))
    target = Target(1.3e-6, 9e3, angle=0.35, elevation=0.5)
    with pytest.warns(StudyWarning, match="outside the search window"):
        results = study(PANEL, MaximumLikelihood(narrow), targets=target, snr_db=30, trials=4).run()
    assert results.column("edge_rate").tolist() == [0, 0, 1, 0]


def test_a_narrow_band_channel_notes_the_squint_that_it_leaves_out():
    link = attrs.evolve(PLAIN, rx_array=LINE, carrier=1e7)
    # Half of the 7.5 wavelengths, at ten wavelengths per sample.
    with pytest.warns(StudyWarning, match="the elements differ by 0.3[78] samples"):
        study(link, MaximumLikelihood(BOX), targets=Target(1e-6, angle=np.pi / 6), trials=2).run()


def test_the_wavelength_identifies_a_near_field_study_in_any_channel():
    links = [NEAR, attrs.evolve(NEAR, carrier=4e9), attrs.evolve(NEAR, wave_speed=2e8)]
    assert len({next(study(link, targets=CLOSE)._cases({})).key() for link in links}) == 3


def test_bit_errors_of_a_far_field_receiver():
    link = attrs.evolve(NEAR, rx_array=None, tx_array=LINE, precoder=LINE.beam(0.35, distance=5))
    links = {"near": link, "far": link}
    options = {"links": links, "assumed": {"far": attrs.evolve(link, near_field=False)}, "estimators": {}}
    target = attrs.evolve(CLOSE, distance=0.5)
    near, far = study(None, targets=target, snr_db=5, trials=20, bit_errors=True, **options).run().rows
    assert near.bit_errors == 0 < far.bit_errors


def test_a_users_link_keeps_the_transmit_side():
    assert user_link(NEAR) == attrs.evolve(PLAIN, carrier=3e9)
    assert user_link(attrs.evolve(NEAR, tx_array=LINE)).near_field
    assert not user_link(attrs.evolve(NEAR, tx_array=LINE, bistatic=True)).near_field


def test_a_tradeoff_of_a_bistatic_near_field_link():
    tx = LinearArray(4)
    link = attrs.evolve(NEAR, tx_array=tx, precoder=tx.beam(0.3), bistatic=True)
    frame = PilotFrame.comb(SMALL, spacing=2, pilot_share=0.3)
    target = attrs.evolve(CLOSE, departure=0.3)
    user = Target(0, departure=0.2)
    options = {"snr_db": 15, "user_snr_db": 10, "pilot_shares": [0.3], "known": "departure", "csi": "perfect"}
    table = tradeoff({"a": link}, target, symbols=frame, user_paths=user, **options)
    row = table.select(parameter="distance", target=0).rows[0]
    bound = crb(link, target, snr_db=15, symbols=frame, data="unknown", known="departure")
    assert row.unknown_data_crb == close(bound.distance_std, 1e-3)
    assert row.optimal_rate == close(achievable_rate(user_link(link), user, snr_db=10, symbols=frame), 1e-3)
    with pytest.raises(ValueError, match=r"angle=0\.2.*departure="):
        tradeoff({"a": link}, target, symbols=frame, user_paths=Target(0, angle=0.2), **options)


def test_a_designs_window_holds_its_scene_in_azimuth_and_elevation():
    link = attrs.evolve(PLAIN, rx_array=PlanarArray(4, 4, spacing=0.7))
    extent = SearchWindow((0, 2e-6), (0, 0), angle=(-0.8, 0.6), elevation=(-0.2, 1.1))
    window = Problem("", link, Goal.of({"": link}, UniformTargets(extent), snr_db=10, data="known")).window
    assert_allclose([window.angle, window.elevation], [extent.angle, extent.elevation], atol=1e-12)
