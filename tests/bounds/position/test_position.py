import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bounds import UnidentifiableWarning, crb, misspecified_crb, position_crb
from estimators import MaximumLikelihood, SearchWindow, locate
from waveforms import (
    OFDM,
    Clutter,
    CyclicChannel,
    LinearArray,
    Link,
    LinkBudget,
    NewRadio,
    PhaseNoise,
    PilotFrame,
    Quantiser,
    RadarPair,
    RappAmplifier,
)

from common import GRID, close, rng

C = 299_792_458.0
WAVEFORM = OFDM(**GRID | {"prefix_length": 24})
LINK = Link(WAVEFORM, CyclicChannel())
ARRAY = attrs.evolve(LINK, rx_array=LinearArray(4))
PAIRS = [RadarPair(LINK, (0, -50), rx, carrier=28e9) for rx in [(50, 0), (-50, 0), (0, 50)]]
BUDGET = LinkBudget(carrier=28e9, power=1)


def test_reference_values():
    known, unknown = (
        position_crb(PAIRS, (20, 10), (5, -3), snr_db=15, clock=c) for c in ("known", "unknown")
    )
    assert (known.position_std, known.velocity_std, unknown.position_std) == close(
        (0.084277, 8.6695, 0.133189), 2e-5
    )
    assert unknown.parameters == ("x", "y", "vx", "vy", "clock")


def by_differences(pairs, state, snr_db, **options):
    total = 0
    for pair, level in zip(pairs, snr_db, strict=True):

        def seen(at, pair=pair):
            target = pair.target(at[:2], at[2:])
            return np.array(
                [target.delay, target.doppler, target.angle][: 2 + (pair.link.rx_array is not None)]
            )

        jacobian = np.transpose(
            [(seen(state + step) - seen(state - step)) / 2e-4 for step in 1e-4 * np.eye(4)]
        )
        pair_covariance = crb(
            pair.link, pair.target(state[:2], state[2:]), snr_db=level, **options
        ).covariance[2:, 2:]
        total = total + jacobian.T @ np.linalg.inv(pair_covariance) @ jacobian
    return np.linalg.inv(total)


@given(st.integers(0, 2**32), st.sampled_from(["known", "unknown", "clutter"]))
def test_it_is_the_crb_carried_through_the_geometry(seed, kind):
    draw, options = (
        rng(seed),
        {"symbols": PilotFrame.comb(WAVEFORM), "data": "unknown"} if kind == "unknown" else {},
    )
    links = [ARRAY, Link(WAVEFORM), LINK]
    if kind == "clutter":
        links = [attrs.evolve(link, clutter=Clutter(1e-7, 100)) for link in links]
        options = {"symbols": WAVEFORM.random_symbols(draw)}
    pairs = [
        RadarPair(link, *draw.uniform(-50, 50, (1 + k % 2, 2)), carrier=28e9, broadside=draw.uniform(-3, 3))
        for k, link in enumerate(links[: 3 - (kind != "known")])
    ]
    state, snr_db = draw.uniform(-60, 60, 4), draw.uniform(0, 20, len(pairs))
    bound, wanted = (
        position_crb(pairs, state[:2], state[2:], snr_db=snr_db, **options),
        by_differences(pairs, state, snr_db, **options),
    )
    scale = np.sqrt(np.outer(wanted.diagonal(), wanted.diagonal()))
    assert abs((bound.covariance - wanted) / scale).max() < 1e-3


def test_what_the_geometry_cannot_tell_spoils_nothing_else():
    pair = RadarPair(ARRAY, (0, 0), carrier=28e9)
    with pytest.warns(UnidentifiableWarning, match="velocity is infinite: each pair's Doppler"):
        one = position_crb(pair, (40, 0), (3, 9), snr_db=15)
    pair_bound = crb(ARRAY, pair.target((40, 0), (3, 9)), snr_db=15)
    assert one.position_std == close(np.hypot(pair_bound.range_std, 40 * pair_bound.angle_std), 1e-9)
    assert one.velocity_std == np.inf > one.covariance[2, 2]
    with pytest.warns(UnidentifiableWarning, match="position is infinite: on a baseline"):
        across = position_crb(attrs.evolve(PAIRS[0], link=ARRAY, broadside=3), (15, -35), snr_db=15)
    assert across.position_std == np.inf
    helped = position_crb(PAIRS, (15, -35), snr_db=15)
    assert helped.position_std == close(position_crb(PAIRS[1:], (15, -35), snr_db=15).position_std, 1e-9)
    with pytest.warns(UnidentifiableWarning, match="takes 3 independent"):
        assert position_crb(PAIRS[:2], (20, 10), snr_db=15, clock="unknown").position_std == np.inf
    with pytest.warns(UnidentifiableWarning, match="takes 2 independent"):
        assert position_crb(PAIRS, (20, 10), snr_db=15, symbols=np.eye(128)[5]).position_std == np.inf


def test_the_bistatic_radar_equation_and_a_frame_that_is_mostly_silent():
    nr = NewRadio(numerology=3, resource_blocks=4)
    pair = RadarPair(Link(nr), (0, -50), (50, 0), carrier=28e9)
    echo = (C / 28e9) ** 2 * 0.1 / (4 * np.pi) ** 3 / (20**2 + 60**2) / (30**2 + 10**2)
    wanted = 10 * np.log10(echo / (1.380649e-23 * 290 * nr.sample_rate))
    assert pair.snr_db((20, 10), budget=BUDGET, rcs=0.1) == pytest.approx(wanted)
    pairs = [pair, attrs.evolve(pair, rx=(0, 50))]
    with pytest.warns(UserWarning, match="outside the prefix of 9"):
        pair.target((100, 100))
    short, long = (
        position_crb(
            pairs,
            (20, 10),
            budget=BUDGET,
            rcs=0.1,
            symbols=PilotFrame.positioning(nr, comb=2, symbols=range(n)),
        )
        for n in (2, 12)
    )
    assert short.position_std / long.position_std == close(6**0.5, 0.01)
    assert attrs.evolve(pair, delay_offset="baseline").target((25, -25)).delay == pytest.approx(0, abs=1e-20)


@pytest.mark.filterwarnings("ignore:.*outside the prefix")
@pytest.mark.parametrize("beam", [False, True])
def test_many_places_agree_with_each_alone(beam):
    array, short = LinearArray(4), OFDM(**GRID | {"n_subcarriers": 32})
    link = Link(short, rx_array=array, **({"tx_array": array, "precoder": array.beam(0.3)} if beam else {}))
    pairs = [RadarPair(link, node, carrier=28e9) for node in [(-60, 0), (-50, 40)]]
    places = rng().uniform(-40, 40, (15, 20, 2))
    many = position_crb(pairs, places, (5, 0), budget=BUDGET, rcs=1)
    for index in zip(range(15), range(3, 18), strict=True):
        one = position_crb(pairs, places[index], (5, 0), budget=BUDGET, rcs=1)
        assert (many.position_std[index], many.velocity_std[index]) == close(
            (one.position_std, one.velocity_std), 0.005
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: RadarPair(LINK, (0, 0, 0, 0), carrier=1e9), "tx=.* is not in a plane or in space"),
        (lambda: RadarPair(LINK, (0, 0), carrier=1e9, broadside=90), "broadside=90"),
        (lambda: position_crb(PAIRS, (50, 0), snr_db=0), "lies on a node"),
        (lambda: position_crb(PAIRS, (500, 0), snr_db=0), "the target's delay=.* Lengthen prefix_length"),
        (lambda: position_crb(PAIRS, (5, 0), snr_db=[0, 1]), "snr_db holds 2 entries"),
        (lambda: position_crb(PAIRS, (5, 0), budget=BUDGET), "pass snr_db, or budget and rcs"),
        (lambda: position_crb(PAIRS, (5, 0), budget=LinkBudget(carrier=1e9, power=1), rcs=1), "carrier=1e"),
        (lambda: PAIRS[0].snr_db((50, 0), budget=BUDGET, rcs=1), "holds a node"),
        (lambda: position_crb([], (5, 0), snr_db=0), "number of pairs"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def impaired_pairs(*stages):
    link = Link(
        OFDM(**GRID | {"n_subcarriers": 32, "prefix_length": 24}), CyclicChannel(), impairments=stages
    )
    return [attrs.evolve(pair, link=link) for pair in PAIRS]


def test_with_hardware_it_is_what_ml_and_locate_reach(monkeypatch):
    monkeypatch.setattr("bounds._misspecified.bound._DRAWS", (1000, 1000))
    pairs, state = impaired_pairs(RappAmplifier(2), PhaseNoise(1e3)), ((20, 10), (5, -3))
    ml, generator, estimates, errors = (
        MaximumLikelihood(SearchWindow((0, 1.2e-6), (-2e5, 2e5))),
        rng(),
        [],
        [],
    )
    for pair in pairs:
        x, target = pair.link.random_symbols(generator, 400), pair.target(*state)
        estimates.append(ml.estimate(pair.link, pair.link.receive(x, target, snr_db=35, rng=generator), x))
        errors.append(misspecified_crb(pair.link, target, snr_db=35))
    fit, bound = locate(pairs, estimates, covariances=errors), position_crb(pairs, *state, snr_db=35)
    rmse = np.sqrt(np.mean(np.square([fit.position - state[0], fit.velocity - state[1]]).sum(axis=2), axis=1))
    assert (bound.position_std, bound.velocity_std) == close(tuple(rmse), 0.1)
    assert bound.velocity_std > 10 * position_crb(impaired_pairs(), *state, snr_db=35).velocity_std
    assert "includes the hardware's errors" in str(bound)


def test_a_map_follows_a_shared_oscillator_over_the_delays(monkeypatch):
    monkeypatch.setattr("bounds._misspecified.bound._DRAWS", (400, 400))
    pairs = impaired_pairs(PhaseNoise(1e3, shared=True))
    pairs = [
        attrs.evolve(pair, link=attrs.evolve(pairs[0].link, channel=Link(WAVEFORM).channel)) for pair in pairs
    ]
    pairs = [attrs.evolve(pair, link=pairs[0].link) for pair in pairs]
    places = np.linspace((10, 5), (110, 60), 40)
    many = position_crb(pairs, places, snr_db=40)
    assert many.velocity_std[17] == close(position_crb(pairs, places[17], snr_db=40).velocity_std, 0.1)


def test_hardware_that_the_misspecified_bound_does_not_cover_is_refused():
    with pytest.raises(ValueError, match="Quantiser"):
        position_crb(impaired_pairs(Quantiser(3)), (20, 10), snr_db=15)
    with pytest.raises(ValueError, match="has impairments, but the misspecified bound is for known symbols"):
        position_crb(impaired_pairs(PhaseNoise(9)), (20, 10), snr_db=15, data="unknown")
    with pytest.raises(ValueError, match="fixed frame"):
        position_crb(PAIRS, (20, 10), snr_db=15, data="unknown", symbols=WAVEFORM.random_symbols(rng()))


def test_a_monostatic_pair_has_no_clock_offset():
    pairs = [RadarPair(LINK, node, carrier=28e9) for node in [(50, 0), (-50, 0)]]
    known, unknown = (position_crb(pairs, (20, 10), snr_db=15, clock=clock) for clock in ("known", "unknown"))
    assert unknown.position_std == close(known.position_std, 1e-9)


@pytest.mark.filterwarnings("ignore:From tx")
def test_places_without_an_echo_are_named_as_such():
    with pytest.warns(UnidentifiableWarning, match="at 1 of 2 places: a pair's channel models no echo"):
        bound = position_crb(PAIRS, [(20, 10), (900, 0)], snr_db=15)
    assert "different sides" not in str(bound)
