"""The search for a design: which classic frames it starts from, and the rounds that it descends for."""

from collections.abc import Iterator, Sequence
from itertools import count
from math import ceil

import numpy as np

from bounds._core import BlockFrame
from scenarios._design.descent import Round, State, descend, merits
from scenarios._design.frame_space import normalised
from scenarios._design.problem import FIRST_TRAINING, Problem
from scenarios._design.share_curve import FINE, Layout, SettledFrame, ShareCurve, settled, share_curves
from waveforms._core import complex_normal, tracked

DESIGNED = "designed"
# The rounds, and how many there are of each. The first explore. Later ones go a part of their way, to
# average.
_SCHEDULE = {Round(3, 20, 1): 10, Round(4, 15, 0.5): 7, Round(4, 15, 0.25): 7}
_REPAIR = Round(12, 15, 1)  # for a frame that is still over a limit
_REPAIR_ROUNDS = 3
_SCREENING_ROUNDS = 2  # of the first kind of round, before the worse half of the starts is dropped
_STARTS = 4
_DISTURBANCE = 0.1  # of a start, since zero is a stationary point of each power
_NEGLIGIBLE = 1e-3  # of the mean power: weaker data are dropped
_STEPS = (-3, -1.5, -0.5, -0.1, 0.1, 0.5, 1.5)  # of a design's pilot share, which is nearly right already


def optimised(classics: Sequence[ShareCurve], min_rate: float, effort: float) -> SettledFrame:
    """Return the best design that the rough curves of some `classics` lead to. It may still have a `fault`."""
    streams = count(FIRST_TRAINING)
    problem, state = _best_start(classics, min_rate, effort, streams)
    return _descended(problem, state, min_rate, effort, streams)


def moved(design: SettledFrame, min_rate: float, effort: float) -> SettledFrame:
    """Return a design for another rate, starting from `design`."""
    start = _disturbed(design.problem, design.curve.unknowns(design.curve.best(min_rate)))
    return _descended(design.problem, State(start), min_rate, effort, count(FIRST_TRAINING))


def better_of(design: SettledFrame, classic: SettledFrame | None) -> SettledFrame:
    """Return `design`, unless it breaks a limit that the `classic` frame keeps, or costs more than that does."""
    if classic is None:
        return design
    if design.fault is not None or classic.curve.rank(classic.min_rate) < design.curve.rank(design.min_rate):
        return classic
    return design


def _best_start(
    classics: Sequence[ShareCurve], min_rate: float, effort: float, streams: Iterator[int]
) -> tuple[Problem, State]:
    """Choose by successive halving: the starts descend a little on the same draws, and the better half goes on.

    The starts are the best layouts of the best few families, each on its own link and chirp rate.
    """
    by_family: dict[tuple[Problem, str], ShareCurve] = {}
    for curve in sorted(classics, key=lambda curve: curve.rank(min_rate)):
        by_family.setdefault((curve.layout.problem, curve.layout.family), curve)
    candidates = [
        (curve.layout.problem, State(_disturbed(curve.layout.problem, curve.unknowns(curve.best(min_rate)))))
        for curve in list(by_family.values())[:_STARTS]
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


def _disturbed(problem: Problem, unknowns: BlockFrame) -> BlockFrame:
    rng = np.random.default_rng(problem.goal.conditions.seed)
    noise = BlockFrame(*(problem.space.used * complex_normal(rng, part.shape) for part in unknowns))
    noise = BlockFrame(noise.pilots * problem.space.has_pilots, np.abs(noise.amplitudes))
    return normalised(unknowns.plus(noise, _DISTURBANCE))


def _descended(
    problem: Problem, state: State, min_rate: float, effort: float, streams: Iterator[int]
) -> SettledFrame:
    rounds = [
        kind
        for kind, repeats in _SCHEDULE.items()
        for _ in range(ceil(repeats * effort * problem.work_share))
    ]
    for this_round in tracked(rounds, "design"):
        state = descend(problem, min_rate, state, next(streams), this_round)
    design = _settled(problem, state.unknowns, min_rate)
    for _ in range(_REPAIR_ROUNDS):
        if design.fault is None:
            break
        state = descend(problem, min_rate, state._replace(unknowns=design.unknowns), next(streams), _REPAIR)
        design = _settled(problem, state.unknowns, min_rate)
    return design


def _settled(problem: Problem, unknowns: BlockFrame, min_rate: float) -> SettledFrame:
    amplitudes = np.where(unknowns.amplitudes**2 > _NEGLIGIBLE, np.abs(unknowns.amplitudes), 0)
    layout = Layout(problem, DESIGNED, "", normalised(BlockFrame(unknowns.pilots, amplitudes)), _STEPS)
    return settled(share_curves([layout], FINE)[0], min_rate)
