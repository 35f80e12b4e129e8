import pickle
from fractions import Fraction

import attrs
import numpy as np
import pytest

from bounds import crb, position_crb, tracking_crb
from estimators import MaximumLikelihood, SearchWindow
from waveforms import OFDM, CyclicChannel, LinearArray, Link, LinkBudget, PlanarArray, RadarPair

from common import GRID, close, rng

LINK = Link(OFDM(**GRID | {"prefix_length": 24}), CyclicChannel())
TX = (0, -50, 25)
PAIRS = [RadarPair(LINK, TX, rx, carrier=28e9) for rx in [(50, 0, 10), (-50, 0, 10), (0, 50, 30), TX]]
VELOCITY = (5, -3, 1)
STRAIGHT = np.array([20, 10, 40]) + np.outer(0.1 * np.arange(20), VELOCITY)
MODEL = {"interval": 0.1, "acceleration_density": 1, "prior_std": (10, 10)}


def transition_and_noise(interval, densities):
    transition = np.kron([[1, interval], [0, 1]], np.eye(len(densities), dtype=int))
    noise = [[interval**3 / 3, interval**2 / 2], [interval**2 / 2, interval]]
    return transition, np.kron(noise, np.diag(densities))


def test_reference_values():
    track = tracking_crb(PAIRS, STRAIGHT, np.tile(VELOCITY, (20, 1)), snr_db=15, **MODEL)
    assert track.position_std[[0, -1]] == close([0.170495, 0.114063], 3e-5)
    assert track.velocity_std[[0, -1]] == close([10.8786, 0.726593], 3e-5)
    assert track.position_std == close(np.hypot(track.horizontal_std, track.vertical_std), 1e-12)
    assert track.notes == ()
    assert "After measurement 20: position 114.06 mm (horizontal" in str(track)


def test_a_bound_shows_the_way_to_its_figure_and_its_file():
    track = pickle.loads(pickle.dumps(tracking_crb(PAIRS, STRAIGHT[:2], VELOCITY, snr_db=15, **MODEL)))
    assert "scenarios.Tracking.of(bound)" in str(track)
    for method in ("plot", "save"):
        with pytest.raises(AttributeError, match=rf"scenarios.Tracking.of\(bound\).{method}\("):
            getattr(track, method)
    assert not hasattr(track, "delay_std")


def test_the_value_of_stone_soup():
    """Its `test_pcrbmetric.py` measures x and y with variance 5, from one step after the prior."""

    def blind_off_the_axis(azimuth, _):
        return np.where(np.abs(azimuth) < 1e-3, 0, -np.inf)

    # At so low a carrier the Doppler tells nothing, so each radar measures only its own axis.
    pairs = [
        RadarPair(LINK, node, carrier=1e7, broadside=bearing, pattern=blind_off_the_axis)
        for node, bearing in [((-50, 0), 0), ((0, -50), np.pi / 2)]
    ]
    snr_db = 10 * np.log10(crb(pairs[0].link, pairs[0].target((0, 0)), snr_db=0).range_std ** 2 / 5)
    positions = [(1, 1)] + [(0, 0)] * 20
    track = tracking_crb(
        pairs,
        positions,
        (0, 0),
        snr_db=snr_db,
        interval=1,
        acceleration_density=0.05,
        prior_std=np.sqrt([5, 10]),
    )
    assert track.position_std[[1, 20]] == close([2.73899281, 1.89934607], 1e-7)
    assert track.velocity_std[[1, 20]] == close([3.17148318, 0.63338613], 1e-7)
    assert "pairs[1] adds nothing at 1 of 21 steps, where it does not see" in str(track)


@pytest.mark.parametrize("clock", ["known", "unknown", "per-receiver"])
@pytest.mark.parametrize("accelerating", [False, True])
def test_it_is_the_last_block_of_the_bound_on_the_whole_track(clock, accelerating):
    draw = rng(len(clock))
    link = Link(OFDM(**GRID | {"n_subcarriers": 32, "prefix_length": 24}), accelerating=accelerating)
    pairs = [attrs.evolve(pair, link=link) for pair in [*PAIRS, attrs.evolve(PAIRS[0], tx=(9, 9, 0))]]
    positions, velocities = draw.uniform(-40, 40, (2, 5, 3))
    intervals, densities, prior = draw.uniform(0.1, 2, 4), draw.uniform(0.1, 9, 3), draw.uniform(1, 9, (2, 3))
    levels = {"budget": LinkBudget(carrier=28e9, power=1e4), "rcs": 1, "clock": clock}
    track = tracking_crb(
        pairs,
        positions,
        velocities,
        interval=intervals,
        acceleration_density=densities,
        prior_std=prior,
        **levels,
    )
    each = position_crb(pairs, positions, velocities, **levels).information
    size = each.shape[1]
    joint = np.zeros((5 * size, 5 * size))
    joint[:6, :6] = np.diag(prior.ravel() ** -2)
    for k in range(5):
        joint[k * size : (k + 1) * size, k * size : (k + 1) * size] += each[k]
        if k:
            transition, noise = transition_and_noise(intervals[k - 1], densities)
            change = np.eye(5 * size)[k * size :][:6] - transition @ np.eye(5 * size)[(k - 1) * size :][:6]
            joint += change.T @ np.linalg.solve(noise, change)
    scales = np.outer(*[joint.diagonal() ** -0.5] * 2)
    last = (np.linalg.inv(joint * scales) * scales)[-size:, -size:][:6, :6]
    assert np.abs((track.covariance[-1] - last) / np.sqrt(np.outer(*[last.diagonal()] * 2))).max() < 1e-6
    assert track.time[-1] == close(intervals.sum(), 1e-9)


def test_one_pair_and_a_vast_prior_against_exact_arithmetic():
    pair = RadarPair(LINK, (0, 0), carrier=28e9)
    positions = np.array([30, 40]) + np.outer(np.arange(4), (6, 8))  # straight away, so no bearing is learnt
    track = tracking_crb(
        pair, positions, (6, 8), snr_db=60, interval=1, acceleration_density=0, prior_std=(1e7, 1e6)
    )
    exact = np.vectorize(Fraction, otypes=[object])
    noise = exact(crb(pair.link, pair.target(positions[0]), snr_db=60).covariance.diagonal()[2:])
    covariance = np.diag([Fraction(10**14)] * 2 + [Fraction(10**12)] * 2)
    transition, _ = transition_and_noise(1, [0, 0])
    for position, found in zip(positions, track.position_std, strict=True):
        for row, variance in zip(exact(pair.linearise(position, (6, 8))[1]), noise, strict=True):
            gain = covariance @ row
            covariance = covariance - np.outer(gain, gain) / (row @ gain + variance)
        assert found == close(float(covariance[0, 0] + covariance[1, 1]) ** 0.5, 1e-4)
        covariance = transition @ covariance @ transition.T


def test_a_kalman_filter_fed_by_ml_from_one_pair_reaches_it():
    waveform = OFDM(n_subcarriers=16, n_symbols=4, sample_rate=10e6, prefix_length=8)
    link = Link(waveform, CyclicChannel(), rx_array=PlanarArray(2, 2))
    pair = RadarPair(link, (0, -30, 10), (0, 0, 10), carrier=28e9, broadside=0.3, tilt=0.4)
    window = SearchWindow((3e-7, 7e-7), (-2e4, 2e4), angle=(-0.4, 0.2), elevation=(-0.3, 0.3))
    draw, n_trials, n_steps, snr_db = rng(), 150, 8, 22
    start, prior = np.array([60, 10, 40, *VELOCITY]), np.array([1, 1, 1, 3, 3, 3])
    transition, noise = transition_and_noise(0.1, [4, 4, 4])
    nominal = start[:3] + np.outer(0.1 * np.arange(n_steps), VELOCITY)
    bound = tracking_crb(
        pair, nominal, VELOCITY, snr_db=snr_db, interval=0.1, acceleration_density=4, prior_std=(1, 3)
    )
    assert np.linalg.matrix_rank(bound.information[0]) == 4

    truths = start + prior * draw.standard_normal((n_trials, 6))
    states = np.tile(start, (n_trials, 1)).astype(float)
    covariances = np.tile(np.diag(prior**2), (n_trials, 1, 1)).astype(float)
    errors = []
    for position in nominal:
        x = pair.link.random_symbols(draw, n_trials)
        targets = [pair.target(truth[:3], truth[3:]) for truth in truths]
        y = [pair.link.receive(x[k], target, snr_db=snr_db, rng=draw) for k, target in enumerate(targets)]
        found = MaximumLikelihood(window).estimate(pair.link, np.array(y), x)
        measured = np.column_stack([found.delay, found.doppler, found.angle, found.elevation])
        accuracy = crb(pair.link, pair.target(position, VELOCITY), snr_db=snr_db).covariance[2:, 2:]
        predicted, slopes = map(np.array, zip(*(pair.linearise(s[:3], s[3:]) for s in states), strict=True))
        weighted = slopes.swapaxes(1, 2) @ np.linalg.inv(accuracy)
        covariances = np.linalg.inv(np.linalg.inv(covariances) + weighted @ slopes)
        states += (covariances @ weighted @ (measured - predicted)[..., None])[..., 0]
        errors.append(np.mean((states - truths) ** 2, axis=0).reshape(2, 3).sum(axis=1) ** 0.5)
        truths = truths @ transition.T + draw.multivariate_normal(np.zeros(6), noise, n_trials)
        states = states @ transition.T
        covariances = transition @ covariances @ transition.T + noise
    assert np.array(errors) == close(np.column_stack([bound.position_std, bound.velocity_std]), 0.15)
    assert bound.velocity_std[-1] < bound.velocity_std[0] / 2  # only the track tells the velocity across


def test_notes_say_why_a_filter_may_not_reach_it():
    assert "below 13 dB for pairs[1] at 20 of 20 steps" in str(
        tracking_crb(PAIRS[:2], STRAIGHT, VELOCITY, snr_db=[0, -12], **MODEL)
    )
    assert "strays from straight" in str(tracking_crb(PAIRS, STRAIGHT[::-1], VELOCITY, snr_db=0, **MODEL))
    assert not tracking_crb(PAIRS, STRAIGHT, VELOCITY, snr_db=0, **MODEL | {"acceleration_density": 0}).notes


def test_without_an_echo_the_prior_only_spreads():
    pair = RadarPair(attrs.evolve(LINK, rx_array=LinearArray(2)), (0, 0), carrier=28e9)
    with pytest.warns(UserWarning, match="outside the prefix"):
        track = tracking_crb(pair, [(900, 0)] * 3, (0, 0), snr_db=0, **MODEL | {"interval": 1.5})
    assert track.position_std[-1] ** 2 == close(2 * (100 + 100 * 3**2 + 3**3 / 3), 1e-12)
    assert "models no echo" in str(track)


def test_a_track_of_one_step():
    assert tracking_crb(PAIRS, STRAIGHT[:1], VELOCITY, snr_db=15, **MODEL).position_std == close(
        [0.170495], 3e-5
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"velocities": np.ones((19, 3))}, r"positions has shape \(20, 3\), but velocities has \(19, 3\)"),
        ({"velocities": np.ones((1, 3))}, r"velocities has \(1, 3\)"),
        ({"velocities": (1, 2)}, "velocities=.* has 2 coordinates, but tx has 3"),
        ({"positions": [(1, 2, 3), (1, 2)]}, "positions=.* mixes two and three"),
        ({"positions": (1, 2, 3)}, r"shaped \(steps, 3\)"),
        ({"positions": [(1, 2, 3), (-50, 0, 10)]}, r"positions\[1\]=\[-50.0, 0.0, 10.0\] lies on a node"),
        ({"interval": [0.1] * 20}, "20 steps, but interval has shape"),
        ({"interval": 0}, "interval=0 is out of range"),
        ({"interval": 1e-6}, "interval=1e-06 is shorter than a frame"),
        ({"acceleration_density": -1}, "acceleration_density=-1"),
        ({"prior_std": 10}, "prior_std=10 is not a prior"),
        ({"prior_std": (10, 0)}, r"prior_std=\(10, 0\)"),
        ({"accelerations": (1, 0, 0)}, "accelerating=True"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(ValueError, match=message):
        tracking_crb(PAIRS, **{"positions": STRAIGHT, "velocities": VELOCITY, "snr_db": 0} | MODEL | change)
