import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bounds import crb, position_crb
from estimators import AmbiguityWarning, Estimate, MaximumLikelihood, SearchWindow, locate
from waveforms import OFDM, CyclicChannel, LinearArray, Link, RadarPair

from common import DT, GRID, close, rng

WAVEFORM = OFDM(**GRID | {"prefix_length": 40})
LINK, ARRAY = Link(WAVEFORM, CyclicChannel()), Link(WAVEFORM, CyclicChannel(), rx_array=LinearArray(4))
NODES = [(50, 0), (-50, 0), (0, 50), (30, -70)]


def pairs_of(link, nodes=NODES):
    return [RadarPair(link, (0, -50), rx, carrier=28e9, broadside=np.arctan2(-rx[1], -rx[0])) for rx in nodes]


def exact(pairs, position, velocity=(5, -3)):
    seen = [pair.target(position, velocity) for pair in pairs]
    return seen, [crb(pair.link, target, snr_db=15) for pair, target in zip(pairs, seen, strict=True)]


@pytest.mark.parametrize(("link", "clock"), [(LINK, "known"), (LINK, "unknown"), (ARRAY, "unknown")])
def test_ml_and_locate_are_on_the_bound(link, clock):
    pairs, draw, estimates = pairs_of(link), rng(), []
    seen, bounds = exact(pairs, (20, 10))
    for target in seen:
        x = link.random_symbols(draw, 400)
        ml = MaximumLikelihood(SearchWindow((4 * DT, 11 * DT), (-5e4, 5e4), angle=(-1.2, 1.2)))
        estimates.append(ml.estimate(link, link.receive(x, target, snr_db=15, rng=draw), x))
    location, bound = (
        locate(pairs, estimates, covariances=bounds, clock=clock),
        position_crb(pairs, (20, 10), (5, -3), snr_db=15, clock=clock),
    )
    errors = [
        np.sqrt(2 * np.mean((got - true) ** 2))
        for got, true in ((location.position, (20, 10)), (location.velocity, (5, -3)))
    ]
    assert errors == close([bound.position_std, bound.velocity_std], 0.1)
    assert location.converged.all()
    assert (location.position_std[0], location.velocity_std[0]) == close(
        (bound.position_std, bound.velocity_std), 0.02
    )
    assert location.chi_square.mean() == close((8 if link is LINK else 12) - len(bound.parameters), 0.15)


@given(st.integers(0, 2**32), st.sampled_from([0, 3e-7]))
def test_exact_estimates_give_the_target_back_anywhere(seed, offset):
    draw = rng(seed)
    pairs = [
        RadarPair(LINK, *draw.uniform(-60, 60, (2, 2)), carrier=28e9, delay_offset="baseline")
        for _ in range(5)
    ]
    position, velocity = draw.uniform(-150, 150, 2), draw.uniform(-30, 30, 2)
    seen, bounds = exact(pairs, position, velocity)
    estimates = [Estimate(target.delay + offset, target.doppler) for target in seen]
    with warnings.catch_warnings(action="ignore", category=AmbiguityWarning):
        location = locate(
            pairs,
            estimates,
            covariances=[bound.covariance for bound in bounds],
            clock="unknown" if offset else "known",
        )
    assert [*location.position, *location.velocity, location.clock * 3e8] == pytest.approx(
        [*position, *velocity, offset * 3e8], abs=0.01
    )


def test_it_says_when_two_places_fit():
    pairs = [RadarPair(LINK, node, carrier=28e9) for node in [(-50, 0), (50, 0)]]
    seen, bounds = exact(pairs, (20, 10))
    with pytest.warns(AmbiguityWarning, match="more than one place fits"):
        location = locate(pairs, seen, covariances=bounds)
    assert sorted([location.position[1], location.alternative[1]]) == pytest.approx([-10, 10], abs=1e-4)
    assert locate(pairs, seen, covariances=bounds, area=[(-99, 99), (0, 99)]).position == pytest.approx(
        [20, 10]
    )
    lone = RadarPair(ARRAY, (0, 0), carrier=28e9)
    (target,), (bound,) = exact([lone], (20, 10))
    with pytest.warns(AmbiguityWarning):
        front = locate(lone, target, covariances=bound)
    assert [*front.position, *front.alternative] == pytest.approx([20, 10, -20, 10], abs=1e-4)
    assert np.isinf(front.covariance[2, 2])


def test_a_missed_detection_is_left_out_and_bad_input_refused():
    pairs = pairs_of(LINK)
    seen, bounds = exact(pairs, (20, 10))
    assert locate(pairs, [Estimate(np.nan, np.nan), *seen[1:]], covariances=bounds).position == pytest.approx(
        [20, 10]
    )
    with pytest.warns(AmbiguityWarning):
        assert locate(pairs, [Estimate(np.nan, np.nan)] * 4, covariances=bounds).ambiguous
    for estimates, covariances, message in (
        (5, 3, "There are 1 estimates"),
        (seen[1:], bounds, "There are 3 estimates"),
        (seen, [np.eye(3)] * 4, r"covariances\[0\], of shape"),
        (seen, [-np.eye(2)] * 4, "not a positive definite"),
        ([Estimate([1, 2], [1, 2]), *seen[1:]], bounds, r"estimates\[1\] must hold"),
    ):
        with pytest.raises(ValueError, match=message):
            locate(pairs, estimates, covariances=covariances)


LIGHT = 299_792_458.0
CENTIMETRE = np.diag([(0.01 / LIGHT) ** 2, 1])


def delays_of(pairs, places, clock=0.0, height=0.0):
    def distances(node):
        return np.hypot(np.linalg.norm(places - node, axis=-1), height)

    paths = [
        (distances(pair.tx) + distances(pair.rx)) / LIGHT + clock * (pair.tx != pair.rx) for pair in pairs
    ]
    return [SimpleNamespace(delay=delay, doppler=0 * delay) for delay in paths]


@pytest.mark.parametrize("clock", [0, -3e-6, 1e-2, 30.0])
@pytest.mark.parametrize("monostatic", [False, True])
def test_any_clock_offset_of_the_bistatic_pairs_gives_the_same_places(clock, monostatic):
    generator = np.random.default_rng(3)
    tx, *receivers = generator.uniform(-10, 10, (6, 2))
    pairs = [RadarPair(Link(WAVEFORM), tx, rx, carrier=3.5e9) for rx in [*receivers, *[tx] * monostatic]]
    places = generator.uniform(-25, 25, (30, 2))
    fit = locate(
        pairs, delays_of(pairs, places, clock), covariances=[CENTIMETRE] * len(pairs), clock="unknown"
    )
    assert abs(fit.position - places).max() < 1e-3
    assert fit.clock == pytest.approx(clock, abs=1e-11)
    assert fit.converged.all()


@pytest.mark.filterwarnings("ignore::estimators.AmbiguityWarning")
@pytest.mark.parametrize(("count", "height"), [(3, 20), (4, 5), (2, -1)])
def test_estimates_that_no_place_fits_have_not_converged(count, height):
    pairs = [RadarPair(Link(WAVEFORM), node, carrier=3.5e9) for node in NODES[:count]]
    estimates = delays_of(pairs, np.array([(10, -4), (10, -4)]), height=np.array([0, height]))
    if count == 2:  # two circles that do not cross
        estimates[0].delay[1] /= 2
    with pytest.warns(UserWarning, match="In 1 of 2 frames no place in the plane fits"):
        assert locate(pairs, estimates, covariances=[CENTIMETRE] * count).converged.tolist() == [True, False]
