"""The designer's own bound, rate and gradients, against the public functions and finite differences."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bounds import achievable_rate, crb
from bounds._core import BlockFrame, Distortion
from estimators import PilotAidedML, SearchWindow
from scenarios import MonteCarlo
from scenarios._design.descent import Lagrangian, State
from scenarios._design.frame_space import normalised
from scenarios._design.goal import Goal
from scenarios._design.problem import Problem
from waveforms import (
    OFDM,
    OTFS,
    QAM,
    CyclicChannel,
    Gaussian,
    LinearArray,
    Link,
    PilotFrame,
    PulseShaped,
    Quantiser,
    RappAmplifier,
    Target,
)
from waveforms._core import complex_normal

from common import Hadamard, ResponseOnly, close, rng, small

GRID = {"n_subcarriers": 8, "sample_rate": 2e6, "prefix_length": 3}
PATHS = [Target(2e-7, 5e4, 0.5 - 0.2j, angle=0.3), Target(9e-7, -9e4, 0.4j, angle=-0.4)]
LINKS = [
    Link(small(size=8, count=2)),
    Link(Hadamard(**GRID), ResponseOnly()),
    Link(OTFS(**GRID, n_symbols=2), CyclicChannel(), rx_array=LinearArray(2), tx_array=LinearArray(2)),
    Link(PulseShaped(OFDM(**GRID), oversampling=2, span=4)),
]


USER = {"user_paths": [Target(1e-7, 2e4, angle=0.1), Target(8e-7, 0, 0.5j, angle=0.5)], "user_snr_db": 34}


def problem_and_frame(link, seed, **options):
    problem = Problem("it", link, Goal.of({"it": link}, PATHS, **{"snr_db": 35} | options))
    space = problem.space
    pilots, amplitudes = complex_normal(rng(seed), (2, space.period, len(space.used)))
    amplitudes = abs(amplitudes[: 1 if space.spread else None])
    return problem, normalised(BlockFrame(pilots * space.has_pilots, amplitudes))


def assert_public(problem, unknowns, tolerance):
    """Without samples of the data, the cost is that of the bound itself."""
    link, goal, conditions = problem.link, problem.goal, problem.goal.conditions
    scenes = [batch._replace(data=batch.data[:, :0]) for batch in problem.scenes(0, 1)]
    (cost, rate), _ = problem.outcome(unknowns, scenes, problem.distortion(unknowns))
    frame = problem.frame(unknowns)
    options = {"snr_db": conditions.sensed.snr_db, "symbols": frame, "known": conditions.known}
    bound = crb(link, PATHS, data=conditions.data, **options)
    variances = np.mean(np.square([bound.delay_std, bound.doppler_std]), axis=1) / np.square(
        link.resolution[:2]
    )
    assert cost == pytest.approx(np.log(variances @ problem.criteria.weights[:2]) / 2, abs=tolerance)
    paths = PATHS
    if conditions.user:
        link, paths = attrs.evolve(link, rx_array=None), USER["user_paths"]
        options |= {"snr_db": USER["user_snr_db"], "known": ()}
    options |= {"receiver": goal.receiver, "csi": conditions.csi, "constellation": goal.source}
    assert rate == close(achievable_rate(link, paths, **options), tolerance)


def assert_gradient(function, seed=0):
    point = 1.7 * function.pack(function.state.unknowns)
    gradient = function(point)[1]
    for step in 1e-6 * rng(seed).normal(size=(2, len(point))):
        assert function(point + step)[0] - function(point - step)[0] == close(2 * gradient @ step, 1e-4)


@settings(max_examples=24)
@given(
    link=st.sampled_from(LINKS),
    data=st.sampled_from(["known", "unknown"]),
    receiver=st.sampled_from(["lmmse", "optimal"]),
    source=st.sampled_from([Gaussian(), QAM(256)]),
    has_user=st.booleans(),
    seed=st.integers(0, 99),
)
def test_the_figures_are_the_public_ones_and_the_gradient_is_theirs(
    link, data, receiver, source, has_user, seed
):
    """Every limit is broken, so that each penalty adds its gradient."""
    options = {"max_papr_db": 1, "max_sidelobe": 0.05, "weights": {"delay": 1, "doppler": 2}}
    options |= USER if has_user and link.tx_array is None else {}
    problem, unknowns = problem_and_frame(link, seed, data=data, receiver=receiver, source=source, **options)
    assert_public(problem, unknowns, 1e-3)
    function = Lagrangian(problem, 20, State(unknowns), 0, 1)
    assert function.expand(function.pack(unknowns))[2].all()
    assert_gradient(function, seed)


@pytest.mark.parametrize(
    ("data", "receiver"), [("known", "lmmse"), ("unknown", "optimal"), ("unknown", "lmmse")]
)
def test_with_hardware_the_rate_is_the_public_one_and_the_gradient_is_its_own(data, receiver, monkeypatch):
    monkeypatch.setattr("scenarios._design.problem._HARDWARE_ACCURACY", 0.005)
    link = attrs.evolve(LINKS[0], rx_array=LinearArray(2), impairments=[RappAmplifier(3), Quantiser(4)])
    problem, unknowns = problem_and_frame(link, 0, data=data, receiver=receiver, max_sidelobe=1)
    assert_public(problem, unknowns, 0.015)
    function = Lagrangian(problem, 20, State(unknowns), 0, 1)
    function.distortion = Distortion(snr_factor=0.4, share=0.03, matched_factor=0.1)
    assert_gradient(function)


def test_a_known_coordinate_is_known_to_the_bound_and_the_rate():
    assert_public(*problem_and_frame(LINKS[0], 0, known="doppler"), 1e-3)


@pytest.mark.parametrize(
    ("kind", "data"), [(OFDM, "known"), (OFDM, "unknown"), (OTFS, "known"), (OTFS, "unknown")]
)
def test_a_long_frame_is_taken_one_symbol_at_a_time(kind, data, monkeypatch):
    monkeypatch.setattr("bounds._rate.decoding._COUPLED", 0)  # as in a frame of over 512 symbols
    link = Link(kind(**GRID | {"n_subcarriers": 16}, n_symbols=9), CyclicChannel())
    problem, unknowns = problem_and_frame(link, 0, data=data, max_papr_db=1, max_sidelobe=0.05)
    assert unknowns.pilots.shape == (9 if data == "unknown" else 1, 16)
    assert_public(problem, unknowns, 5e-3)
    assert_gradient(Lagrangian(problem, 20, State(unknowns), 0, 1))


def test_the_cost_is_the_error_that_maximum_likelihood_has_where_few_data_carry_the_information(monkeypatch):
    """The gaps beside a few data symbols measure the Doppler, and the pilot is too weak to."""
    monkeypatch.setattr("scenarios._design.problem._DATA_SAMPLES", 500)
    link, target = Link(OFDM(n_subcarriers=24, sample_rate=24.0), CyclicChannel()), Target(0, 0.2)
    frame = PilotFrame(0.3 * np.eye(24)[0], np.arange(24) % 4 == 2, source=Gaussian())
    problem = Problem("it", link, Goal.of({"it": link}, target, snr_db=25, known="delay"))
    expected = np.exp(problem.outcomes([problem.space.unknowns(frame)], 0, 1)[0, 0])
    ml = PilotAidedML(SearchWindow((0, 0), (0, 0.4)))
    options = {"targets": target, "snr_db": 25, "trials": 4000, "symbols": frame, "data": "unknown"}
    row = (
        MonteCarlo(links={"it": link}, estimators={"ML": ml}, **options)
        .run()
        .select(parameter="doppler")
        .rows[0]
    )
    assert row.rmse_low > 1.05 * row.unknown_data_crb
    assert expected == close(row.rmse, 0.04)


def test_sidelobes_against_the_echoes_themselves():
    link = Link(OFDM(n_subcarriers=16, sample_rate=16.0, prefix_length=4))
    problem = Problem("it", link, Goal.of({"it": link}, [Target(0, -1.5), Target(3 / 16, 1.5)], snr_db=10))
    pilots = complex_normal(rng(), (16,)) * np.fft.fftfreq(16) ** 2
    levels = [
        abs(np.vdot(link.echo(pilots, Target(d / 16, v)), own)) / np.vdot(own, own).real
        for first in (0, 0.5)
        for own in [link.echo(pilots, Target(first / 16, 0))]
        for d in np.arange(19) / 6
        for v in np.arange(-18, 19) / 6
        if np.hypot(d - first, v) > 0.999
    ]
    assert problem.sidelobe(BlockFrame(pilots[None], np.ones((1, 16)))) == close(max(levels), 1e-9)
