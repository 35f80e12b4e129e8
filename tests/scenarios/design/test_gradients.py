"""The designer's own bound, rate and gradients, against the public functions and finite differences."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bounds import achievable_rate, crb
from bounds._core import Distortion
from scenarios._design.descent import Lagrangian, State
from scenarios._design.designer import goal_of
from scenarios._design.problem import Amplitudes, Problem
from waveforms import (
    OFDM,
    OTFS,
    CyclicChannel,
    LinearArray,
    Link,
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


def problem_and_block(link, seed, **options):
    problem = Problem("it", link, goal_of({"it": link}, PATHS, **{"snr_db": 35, "min_rate": 20} | options))
    pilots, amplitudes = complex_normal(rng(seed), (2, len(problem.used)))
    return problem, Amplitudes(pilots * (problem.goal.data == "unknown"), abs(amplitudes)).normalised()


def assert_public(problem, block, tolerance):
    (found,), goal, link = problem.outcomes([block], problem.scenes(0, 1)), problem.goal, problem.link
    options = {"snr_db": goal.snr_db, "symbols": problem.frame(block)}
    bound, csi = crb(link, PATHS, data=goal.data, **options), {"known": "perfect", "unknown": "estimated"}
    cells = [each.cell * each.scale for each in problem.model.coordinates]
    wanted = np.log([bound.delay_std / cells[0], bound.doppler_std / cells[1]]).mean(axis=1)
    assert found.log_stds[0, :2] == pytest.approx(wanted, abs=tolerance)
    rate = achievable_rate(link, PATHS, receiver=goal.receiver, csi=csi[goal.data], **options)
    assert found.rates[0] == close(rate, tolerance)


@settings(max_examples=16)
@given(
    link=st.sampled_from(LINKS),
    data=st.sampled_from(["known", "unknown"]),
    receiver=st.sampled_from(["lmmse", "optimal"]),
    seed=st.integers(0, 99),
)
def test_the_figures_are_the_public_ones_and_the_gradient_is_theirs(link, data, receiver, seed):
    """Every limit is broken, so that each penalty adds its gradient."""
    limits = {"max_papr_db": 1, "max_sidelobe": 0.05, "weights": {"delay": 1, "doppler": 2}}
    problem, block = problem_and_block(link, seed, data=data, receiver=receiver, **limits)
    assert_public(problem, block, 1e-3)
    function = Lagrangian(problem, problem.channels(problem.scenes(0, 1), rough=True), State(block))
    point = 1.7 * function.pack(block)
    _, gradient, multipliers = function.expand(point)
    assert multipliers.all()
    for step in 1e-6 * rng(seed).normal(size=(2, len(point))):
        assert function(point + step)[0] - function(point - step)[0] == close(2 * gradient @ step, 1e-4)


@pytest.mark.parametrize(
    ("data", "receiver"), [("known", "lmmse"), ("unknown", "optimal"), ("unknown", "lmmse")]
)
def test_with_hardware_the_rate_is_the_public_one_and_the_gradient_is_its_own(data, receiver, monkeypatch):
    monkeypatch.setattr("scenarios._design.problem._HARDWARE_ACCURACY", 0.005)
    link = attrs.evolve(LINKS[0], rx_array=LinearArray(2), impairments=[RappAmplifier(3), Quantiser(4)])
    problem, block = problem_and_block(link, 0, data=data, receiver=receiver, max_sidelobe=1)
    assert_public(problem, block, 0.015)
    function = Lagrangian(problem, problem.channels(problem.scenes(0, 1), rough=True), State(block))
    function.distortion = Distortion(snr_factor=0.4, share=0.03, matched_factor=0.1)
    point = function.pack(block)
    for step in 1e-6 * rng().normal(size=(2, len(point))):
        assert function(point + step)[0] - function(point - step)[0] == close(
            2 * function(point)[1] @ step, 1e-4
        )


def test_a_known_coordinate_is_known_to_the_bound_and_the_rate():
    problem, block = problem_and_block(LINKS[0], 0, known="doppler")
    (found,) = problem.outcomes([block], problem.scenes(0, 1))
    options = {"snr_db": 35, "symbols": problem.frame(block), "known": "doppler"}
    wanted = crb(LINKS[0], PATHS, data="unknown", **options).delay_std * GRID["sample_rate"]
    assert problem.cost(found) == pytest.approx(np.log(wanted).mean(), abs=1e-3)
    assert found.rates[0] == close(
        achievable_rate(LINKS[0], PATHS, receiver="lmmse", csi="estimated", **options), 1e-3
    )


@pytest.mark.parametrize("data", ["known", "unknown"])
def test_a_long_frame_repeats_one_symbol(data):
    link = Link(attrs.evolve(small(size=16), n_symbols=17), CyclicChannel())
    problem, block = problem_and_block(link, 0, data=data, snr_db=10)
    assert block.pilots.shape == (16,)
    assert_public(problem, block, 5e-3)


def test_sidelobes_against_the_echoes_themselves():
    link = Link(OFDM(n_subcarriers=16, sample_rate=16.0, prefix_length=4))
    problem = Problem("it", link, goal_of({"it": link}, [Target(0, -1.5), Target(3 / 16, 1.5)], 10, 1))
    pilots = complex_normal(rng(), (16,)) * np.fft.fftfreq(16) ** 2
    levels = [
        abs(np.vdot(link.echo(pilots, Target(d / 16, v)), own)) / np.vdot(own, own).real
        for first in (0, 0.5)
        for own in [link.echo(pilots, Target(first / 16, 0))]
        for d in np.arange(19) / 6
        for v in np.arange(-18, 19) / 6
        if np.hypot(d - first, v) > 0.999
    ]
    assert problem.sidelobe(Amplitudes(pilots, np.ones(16))) == close(max(levels), 1e-9)
