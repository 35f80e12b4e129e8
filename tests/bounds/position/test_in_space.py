"""Pairs, the position bound and `locate` in three dimensions."""

import attrs
import numpy as np
import pytest

from bounds import UnidentifiableWarning, crb, misspecified_crb, position_crb
from estimators import AmbiguityWarning, MaximumLikelihood, SearchWindow, locate
from waveforms import (
    OFDM,
    AntennaArray,
    CyclicChannel,
    LinearArray,
    Link,
    LinkBudget,
    PilotFrame,
    PlanarArray,
    RadarPair,
    RappAmplifier,
)

from common import GRID, close, rng

LINK = Link(OFDM(**GRID | {"prefix_length": 24}), CyclicChannel())
SHORT = OFDM(n_subcarriers=32, n_symbols=2, sample_rate=20e6, prefix_length=24)
TX = (0, -50, 25)
PAIRS = [RadarPair(LINK, TX, rx, carrier=28e9) for rx in [(50, 0, 10), (-50, 0, 10), (0, 50, 30), TX]]
STATE = ((20, 10, 40), (5, -3, 1))
PANEL = PlanarArray(2, 3)
DEEP = AntennaArray([(0, 0, 0), (0.3, 0.5, 0), (0, 0.1, 0.5), (0.5, 0.4, 0.6)])
LINKS = {
    "panel": Link(SHORT, rx_array=PANEL),
    "line": Link(SHORT, rx_array=LinearArray(4)),
    "depth": Link(SHORT, rx_array=DEEP),
    "both ends": Link(SHORT, rx_array=PANEL, tx_array=PlanarArray(2, 2)),
    "beam": Link(SHORT, rx_array=PANEL, tx_array=LinearArray(4), precoder=LinearArray(4).beam(0.2)),
    "transmit only": Link(SHORT, tx_array=LinearArray(3)),
    "near": Link(SHORT, rx_array=PlanarArray(2, 3, spacing=8), carrier=3e8, near_field=True),
    "accelerating": Link(SHORT, rx_array=PANEL, accelerating=True),
}


def facing(link, draw):
    """Three pairs that look along +x from random places, one of them monostatic."""
    nodes = draw.uniform((-60, -40, 0), (-40, 40, 30), (3, 3))
    return [
        RadarPair(
            link, nodes[0], rx, carrier=link.carrier or 3e9, broadside=turn, tilt=tilt, pattern="38.901"
        )
        for rx, turn, tilt in zip(nodes, *draw.uniform(-0.2, 0.2, (2, 3)), strict=True)
    ]


def test_reference_values():
    link = attrs.evolve(LINK, rx_array=PANEL)
    seen = RadarPair(link, TX, (50, 0, 10), carrier=28e9, broadside=np.pi, tilt=0.2).target(*STATE)
    assert (seen.delay, seen.doppler) == close((362.21388e-9, 414.80232), 1e-7)
    assert (seen.angle, seen.elevation) == pytest.approx((-0.275593, 0.567819), abs=1e-6)
    bound = position_crb(PAIRS, *STATE, snr_db=15)
    assert (bound.position_std, bound.velocity_std) == close((0.170511, 17.5403), 3e-5)
    assert bound.vertical_std**2 == close(bound.covariance[2, 2], 1e-12)
    assert bound.horizontal_std**2 == close(np.trace(bound.covariance[:2, :2]), 1e-12)
    assert bound.information @ bound.covariance == pytest.approx(np.eye(6), abs=1e-9)


@pytest.mark.parametrize("name", LINKS)
def test_it_is_the_crb_carried_through_the_geometry(name):
    draw = rng(len(name))
    pairs = facing(LINKS[name], draw)
    state = draw.uniform(0, 30, 9 if name == "accelerating" else 6)

    def seen(pair, at):
        return pair.target(at[:3], at[3:6], acceleration=at[6:] if len(at) > 6 else None)

    wanted = 0
    for pair in pairs:
        bound = crb(pair.link, seen(pair, state), snr_db=10 + pair.gain_db(state[:3]))
        names = bound.parameters[2:]
        ends = [[seen(pair, state + sign * step) for step in 1e-3 * np.eye(len(state))] for sign in (1, -1)]
        ahead, behind = np.array([[[getattr(t, name) for t in end] for name in names] for end in ends])
        jacobian = (ahead - behind) / 2e-3
        wanted = wanted + jacobian.T @ np.linalg.inv(bound.covariance[2:, 2:]) @ jacobian
        if len(state) == 6:
            scale = np.abs(jacobian).max(axis=1, keepdims=True)
            assert pair.linearise(state[:3], state[3:])[1] / scale == pytest.approx(
                jacobian / scale, abs=1e-6
            )
    acceleration = state[6:] if len(state) > 6 else None
    found = position_crb(pairs, state[:3], state[3:6], acceleration=acceleration, snr_db=10).information
    assert np.abs((found - wanted) / np.sqrt(np.outer(*[wanted.diagonal()] * 2))).max() < 5e-3


@pytest.mark.parametrize("name", LINKS)
def test_many_places_agree_with_each_alone(name):
    draw = rng(len(name))
    pairs = facing(LINKS[name], draw)
    places = draw.uniform(0, 40, (20, 3))
    options = {"budget": LinkBudget(carrier=pairs[0].carrier, power=1), "rcs": 1}
    if name in ("panel", "both ends"):
        options["symbols"] = PilotFrame.comb(SHORT)
    many = position_crb(pairs, places, (5, 0, 1), **options)
    for k in (7, 13):
        one = position_crb(pairs, places[k], (5, 0, 1), **options)
        assert many.covariance[k].diagonal() == close(one.covariance.diagonal(), 0.015)


@pytest.mark.parametrize("name", LINKS)
def test_exact_estimates_give_the_target_back(name):
    draw = rng(len(name))
    pairs = facing(LINKS[name], draw)
    position, velocity = draw.uniform(0, 30, (2, 3))
    targets = [pair.target(position, velocity) for pair in pairs]
    bounds = [crb(pair.link, target, snr_db=40) for pair, target in zip(pairs, targets, strict=True)]
    found = locate(pairs, targets, covariances=bounds, area=[(-30, 99), (-99, 99)])
    assert found.position == pytest.approx(position, abs=1e-4)
    assert found.velocity == pytest.approx(velocity, abs=1e-2)


def two_by_two():
    """Two transmitters, each heard by two receivers with panels."""
    link = Link(SHORT, CyclicChannel(), rx_array=PANEL)
    return [
        RadarPair(link, tx, rx, carrier=28e9, broadside=bearing, tilt=0.3)
        for rx, bearing in [((60, 0, 10), np.pi), ((-40, 0, 5), 0)]
        for tx in [TX, (0, 60, 0)]
    ]


def test_ml_and_locate_reach_the_bound():
    draw, pairs, estimates, bounds = rng(), two_by_two()[1:], [], []
    for pair in pairs:
        target, x = pair.target(*STATE), pair.link.random_symbols(draw, 200)
        delays = (target.delay - 4e-8, target.delay + 5e-8)
        ml = MaximumLikelihood(SearchWindow(delays, (-2e4, 2e4), angle=(-0.4, 0.4), elevation=(0, 0.6)))
        estimates.append(ml.estimate(pair.link, pair.link.receive(x, target, snr_db=20, rng=draw), x))
        bounds.append(crb(pair.link, target, snr_db=20))
    squares = np.mean((locate(pairs, estimates, covariances=bounds).position - STATE[0]) ** 2, axis=0)
    bound = position_crb(pairs, *STATE, snr_db=20)
    assert np.sqrt([squares[:2].sum(), squares[2]]) == close([bound.horizontal_std, bound.vertical_std], 0.15)


def test_a_clock_for_each_receiver():
    pairs = two_by_two()
    targets = [pair.target(*STATE) for pair in pairs]
    bounds = [crb(pair.link, target, snr_db=20) for pair, target in zip(pairs, targets, strict=True)]
    offsets = [2e-3, 2e-3, -1e-7, -1e-7]
    late = [attrs.evolve(t, delay=t.delay + offset) for t, offset in zip(targets, offsets, strict=True)]
    found = locate(pairs, late, covariances=bounds, clock="per-receiver")
    assert (*found.position, *found.clock) == close((*STATE[0], 2e-3, -1e-7), 1e-5)
    known, common, each = (
        position_crb(pairs, *STATE, snr_db=20, clock=clock) for clock in ("known", "unknown", "per-receiver")
    )
    assert known.position_std < common.position_std < each.position_std == close(found.position_std, 1e-3)
    assert each.parameters[6:] == ("clock[0]", "clock[1]")


def test_nodes_at_one_height_cannot_tell_up_from_down():
    pairs = [RadarPair(LINK, (*node, 10), carrier=28e9) for node in [(0, 0), (80, 0), (0, 80), (70, 70)]]
    targets = [pair.target(*STATE) for pair in pairs]
    bounds = [crb(pair.link, target, snr_db=10) for pair, target in zip(pairs, targets, strict=True)]
    with pytest.warns(AmbiguityWarning):
        found = locate(pairs, targets, covariances=bounds)
    assert (found.position[2], found.alternative[2]) == close((40, -20), 1e-6)
    below = locate(pairs, targets, covariances=bounds, area=[(-np.inf, np.inf)] * 2 + [(-np.inf, 10)])
    assert below.position[2] == close(-20, 1e-6)
    with pytest.warns(UnidentifiableWarning):
        level = position_crb(pairs, (20, 10, 10), snr_db=10)
    assert level.horizontal_std < level.vertical_std == np.inf


def test_the_departure_is_in_the_transmitters_own_axes():
    link = Link(SHORT, tx_array=PANEL)
    pair = RadarPair(link, (0, 0, 0), (9, 0, 0), carrier=1e9, tx_broadside=np.pi / 2, tx_tilt=0.1)
    seen = pair.target((0, 30, 30))
    assert (seen.departure, seen.departure_elevation) == pytest.approx((0, np.pi / 4 - 0.1), abs=1e-12)
    assert attrs.evolve(pair, tx_tilt=0).target((-30, 30, 0)).departure == close(np.pi / 4, 1e-12)


def test_a_changed_pair_keeps_nothing_of_the_old_geometry():
    pair = RadarPair(LINKS["both ends"], TX, (9, 0, 0), carrier=1e9)
    moved = attrs.evolve(pair, rx=TX, carrier=2e9)
    assert (pair.link.bistatic, moved.link.bistatic, moved.link.carrier) == (True, False, 2e9)


def test_an_impaired_panel_at_many_places_against_the_misspecified_bound():
    link = Link(SHORT, CyclicChannel(), rx_array=PANEL, impairments=[RappAmplifier(2)])
    pair = RadarPair(link, (0, 0, 0), carrier=28e9, tilt=0.2)
    draw = rng()
    places, frame = draw.uniform((10, -60, 0), (60, 60, 60), (12, 3)), link.random_symbols(draw)
    with pytest.warns(UnidentifiableWarning):
        found = position_crb(pair, places, snr_db=20, symbols=frame).information
    for k in (1, 5, 8):
        errors = misspecified_crb(pair.link, pair.target(places[k]), snr_db=20, symbols=frame).error_matrix
        _, jacobian = pair.linearise(places[k])
        wanted = jacobian.T @ np.linalg.inv(errors[-4:, -4:]) @ jacobian
        assert np.abs((found[k] - wanted) / np.sqrt(np.outer(*[wanted.diagonal()] * 2))).max() < 0.01


def test_the_pattern_of_tr_38901_and_a_users_own():
    pair = RadarPair(LINK, (0, 0, 0), carrier=28e9, pattern="38.901")
    half_power = np.radians(32.5)
    places = [(9, 0, 0), (np.cos(half_power), np.sin(half_power), 0), (1, 0, np.tan(half_power)), (-9, 0, 0)]
    assert pair.gain_db(places) == pytest.approx([16, 10, 10, -44])  # the pattern counts at both ends
    front = attrs.evolve(pair, pattern=lambda azimuth, _: np.where(np.abs(azimuth) < np.pi / 2, 3, -np.inf))
    assert front.gain_db(places).tolist() == [6, 6, 6, -np.inf]
    with pytest.warns(UnidentifiableWarning, match="does not see the target"):
        assert not position_crb(front, (-9, 0, 0), snr_db=0).information.any()


def test_the_curvature_counts_near_a_large_array_with_no_jump_where_it_stops():
    link = Link(OFDM(n_subcarriers=16, sample_rate=5e6, prefix_length=8), rx_array=LinearArray(64))
    pair = RadarPair(link, (0, 0), carrier=28e9)
    curved = attrs.evolve(pair, link=attrs.evolve(pair.link, near_field=True))
    distances = [1, 5, 0.999 * pair.near_field_distance, 1.001 * pair.near_field_distance, 100]
    with pytest.warns(UnidentifiableWarning):
        found, wanted = (
            position_crb(each, np.outer(distances, (1, 0)), snr_db=0).covariance[:, 0, 0] ** 0.5
            for each in (pair, curved)
        )
    assert found == close(wanted, 0.02)
    assert found[0] < found[-1] / 20
    assert [pair.for_position(place).target(place).distance for place in [(5, 0), (100, 0)]] == [5, np.inf]


def test_a_target_near_an_array_suits_the_link_of_its_pair():
    link = Link(SHORT, rx_array=LinearArray(32))
    pair = RadarPair(link, (0, -50), (0, 0), carrier=3.5e9)
    with pytest.warns(UserWarning, match=r"Within 41.2 m .* pair.for_position\(position\)"):
        target = pair.target((20, 10), (5, -3))
    bound = crb(link, target, snr_db=0)
    predicted, _ = pair.linearise((20, 10), (5, -3))
    assert predicted.tolist() == [getattr(target, name) for name in bound.parameters[2:]]

    near = pair.for_position((20, 10))
    curved = near.target((20, 10), (5, -3))
    assert curved == attrs.evolve(target, distance=np.hypot(20, 10))
    _, jacobian = near.linearise((20, 10), (5, -3))
    measured = np.linalg.inv(crb(near.link, curved, snr_db=0).covariance[2:, 2:])
    with pytest.warns(UnidentifiableWarning):  # one pair sees only one component of the velocity
        information = position_crb(pair, (20, 10), (5, -3), snr_db=0).information
    assert information == close(jacobian.T @ measured @ jacobian, 1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: RadarPair(LINK, TX, (1, 2), carrier=1e9),
            r"rx=\(1.0, 2.0\) has 2 coordinates, but tx has 3",
        ),
        (lambda: position_crb(PAIRS, (20, 10), snr_db=0), r"position=\(20, 10\) has 2 coordinates"),
        (lambda: position_crb(PAIRS, (20, 10, 5), (1, 0), snr_db=0), r"velocity=\(1, 0\) has 2"),
        (lambda: position_crb([*PAIRS, RadarPair(LINK, (0, 0), carrier=1e9)], TX, snr_db=0), r"pairs\[4\]"),
        (lambda: position_crb(PAIRS, TX, snr_db=0), "lies on a node, a pair's transmitter"),
        (lambda: PAIRS[0].target((50, 0, 10)), "lies on a node, a pair's receiver"),
        (lambda: RadarPair(LINKS["depth"], TX, carrier=1e9).target((-9, 0, 0)), "lies behind"),
        (lambda: RadarPair(LINK, TX, carrier=1e9, tilt=10), "tilt=10"),
        (lambda: RadarPair(LINK, TX, carrier=1e9, pattern="dipole"), "pattern='dipole'"),
        (lambda: RadarPair(LINK, TX, carrier=1e9, pattern=lambda a, e: a * np.nan), "one real gain"),
        (lambda: position_crb(PAIRS, *STATE, snr_db=0, clock="each"), "per-receiver"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
