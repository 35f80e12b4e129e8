"""The search for a design: which classic frames it starts from, and the rounds that it descends for."""

from collections.abc import Iterator, Sequence
from itertools import count
from math import ceil

import numpy as np

from bounds._core import BlockFrame
from scenarios._communication.evaluator import Evaluator
from scenarios._design.descent import Round, State, descend, merits
from scenarios._design.frame_space import normalised
from scenarios._design.problem import FIRST_TRAINING, Problem
from scenarios._design.share_curve import FINE, FrameLayout, SettledFrame, ShareCurve, settled, share_curves
from waveforms._core import complex_normal, tracked

DESIGNED = "designed"
# Many short rounds on few draws found better optima than fewer long ones, or than Adam.
# The rounds, and how many there are of each. The first explore. Later ones go a part of their way, to
# average.
_SCHEDULE = {Round(2, 12, 1): 30, Round(3, 10, 0.5): 20, Round(4, 8, 0.3): 20}
_REPAIR = Round(12, 15, 1)  # for a frame that is still over a limit
_REPAIR_ROUNDS = 3
_SCREENING_ROUNDS = 3  # of the first kind of round, before the worse half of the starts is dropped
_STARTS = 4
_DISTURBANCE = 0.1  # of a start, since zero is a stationary point of each power
_MOST_MULTIPLIER = 3  # for a start: a classic frame's curve ends far more steeply than a design's
_NEGLIGIBLE = 1e-3  # of the mean power: weaker data are dropped
_STEPS = (
    -3,
    -1.5,
    -0.5,
    -0.15,
    0,
    0.15,
    0.5,
    1.5,
)  # of a design's pilot share, which is nearly right already


def optimised(classics: Sequence[ShareCurve], min_rate: float, effort: float) -> SettledFrame:
    """Return the best design that the rough curves of some `classics` lead to. It may have a `fault`."""
    streams = count(FIRST_TRAINING)
    problem, state = _best_start(classics, min_rate, effort, streams)
    return _descended(problem, state, min_rate, effort, streams, None)


def moved(design: SettledFrame, min_rate: float, effort: float) -> SettledFrame:
    """Return a design for another rate, starting from `design`."""
    return _descended(
        design.problem,
        _start(design.curve, min_rate),
        min_rate,
        effort,
        count(FIRST_TRAINING),
        design.evaluator,
    )


def better_of(design: SettledFrame, classic: SettledFrame | None) -> SettledFrame:
    """Return `design`, unless it breaks a limit or costs more than the `classic` frame."""
    if classic is None:
        return design
    if design.fault is not None or classic.curve.rank(classic.min_rate) < design.curve.rank(design.min_rate):
        return classic
    return design


def _best_start(
    classics: Sequence[ShareCurve], min_rate: float, effort: float, streams: Iterator[int]
) -> tuple[Problem, State]:
    """Choose by successive halving: the starts descend a little, and the better half goes on.

    The starts are the best layouts of the best few families, each on its own link and chirp rate.
    """
    by_family: dict[tuple[Problem, str], ShareCurve] = {}
    for curve in sorted(classics, key=lambda curve: curve.rank(min_rate)):
        by_family.setdefault((curve.layout.problem, curve.layout.family), curve)
    candidates = [
        (curve.layout.problem, _start(curve, min_rate)) for curve in list(by_family.values())[:_STARTS]
    ]
    exploring = next(iter(_SCHEDULE))
    while len(candidates) > 1:
        for _ in range(ceil(_SCREENING_ROUNDS * effort * candidates[0][0].work_share)):
            stream = next(streams)
            candidates = [
                (problem, descend(problem, min_rate, state, stream, exploring))
                for problem, state in tracked(candidates, "starts")
            ]
        order = np.argsort(merits(candidates, min_rate, next(streams)))
        candidates = [candidates[index] for index in order[: ceil(len(candidates) / 2)]]
    return candidates[0]


def _start(curve: ShareCurve, min_rate: float) -> State:
    """Return the curve's best frame at `min_rate`, disturbed, with the multiplier that its rate has there."""
    problem = curve.layout.problem
    unknowns = curve.unknowns(curve.best(min_rate))
    rng = np.random.default_rng(problem.goal.conditions.seed)
    noise = BlockFrame(*(problem.space.used * complex_normal(rng, part.shape) for part in unknowns))
    noise = BlockFrame(noise.pilots * problem.space.has_pilots, np.abs(noise.amplitudes))
    # At an optimum, the multiplier is the cost of a little more rate.
    here = curve.best(min_rate)
    below = curve.best(0.99 * min_rate)
    multiplier = np.clip((curve.costs[here] - curve.costs[below]) / 0.01, 0, _MOST_MULTIPLIER)
    return State(normalised(unknowns.plus(noise, _DISTURBANCE)), np.array([multiplier, 0, 0]))


def _descended(
    problem: Problem,
    state: State,
    min_rate: float,
    effort: float,
    streams: Iterator[int],
    evaluator: Evaluator | None,
) -> SettledFrame:
    rounds = [
        kind
        for kind, repeats in _SCHEDULE.items()
        for _ in range(ceil(repeats * effort * problem.work_share**1.5))
    ]
    for this_round in tracked(rounds, "design"):
        state = descend(problem, min_rate, state, next(streams), this_round)
    design = _settled(problem, state.unknowns, min_rate, evaluator)
    for _ in range(_REPAIR_ROUNDS):
        if design.fault is None:
            break
        state = descend(problem, min_rate, state._replace(unknowns=design.unknowns), next(streams), _REPAIR)
        design = _settled(problem, state.unknowns, min_rate, design.evaluator)
    return design


def _settled(
    problem: Problem, unknowns: BlockFrame, min_rate: float, evaluator: Evaluator | None
) -> SettledFrame:
    amplitudes = np.where(unknowns.amplitudes**2 > _NEGLIGIBLE, np.abs(unknowns.amplitudes), 0)
    layout = FrameLayout(problem, DESIGNED, "", normalised(BlockFrame(unknowns.pilots, amplitudes)), _STEPS)
    return settled(share_curves([layout], FINE)[0], min_rate, evaluator)
