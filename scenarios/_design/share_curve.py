"""One layout at every pilot share, and the share at which it carries a given rate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bounds._core import BlockFrame
from scenarios._communication.evaluator import Evaluator, MeanFigures
from scenarios._design.frame_space import varied
from scenarios._design.problem import SCREEN, TUNE, Problem
from waveforms._core import Array

_FINE_STEPS = 8001
_SETTLING_ROUNDS = 5
_SPARE_RATE = 1e-4  # of the rate: what is aimed at beyond it, so that rounding leaves it met
_CLOSE_ENOUGH = 2e-3  # of the rate: more than this to spare is worth another round
_SPARE_PAPR_DB = 0.02
_SPARE_SIDELOBE = 0.005  # for the error of interpolating between the steps


class CurveAccuracy(NamedTuple):
    """How well a curve is measured: on so many `draws` of a `stream`, with the PAPR from so many `values`.

    A frame counts as within the PAPR limit up to `papr_error_db` above it.
    """

    stream: int
    draws: int
    values: int
    papr_error_db: float


ROUGH = CurveAccuracy(SCREEN, 8, 2**14, 0.3)
FINE = CurveAccuracy(TUNE, 48, 2**17, 0.0)


class FrameLayout(NamedTuple):
    """A frame whose energy may be shared anew.

    Attributes
    ----------
    problem : Problem
        The link and the goal.
    family, details : str
        What kind of frame it is, such as "comb", and its spacing or guard in words.
    unknowns : BlockFrame
        The frame at step 0.
    steps : sequence of float
        The steps of `varied` at which it is evaluated. They span the shares that are worth trying.
    """

    problem: Problem
    family: str
    details: str
    unknowns: BlockFrame
    steps: Sequence[float]


class ShareCurve(NamedTuple):
    """The `costs`, `rates`, `paprs` and `sidelobes` of a `layout`, interpolated to a fine grid of `steps`.

    The pilots' sidelobes are the same at every share, and are left at zero.
    """

    layout: FrameLayout
    steps: Array
    costs: Array
    rates: Array
    paprs: Array
    sidelobes: Array

    @property
    def allowed(self) -> Array:
        """The steps that keep to the limits, or all of them if none does."""
        problem = self.layout.problem
        within = (self.paprs <= problem.max_papr_db) & (
            self.sidelobes <= problem.goal.max_sidelobe - _SPARE_SIDELOBE
        )
        return within if within.any() else ~within

    @property
    def highest_rate(self) -> float:
        """The highest rate among the `allowed` steps."""
        return float(self.rates[self.allowed].max())

    def best(self, min_rate: float) -> int:
        """Return the index of the cheapest allowed step at `min_rate` or more, or else of the fastest."""
        feasible = self.allowed & (self.rates >= min_rate)
        if feasible.any():
            return int(np.argmin(np.where(feasible, self.costs, np.inf)))
        return int(np.argmax(np.where(self.allowed, self.rates, -np.inf)))

    def rank(self, min_rate: float) -> tuple[bool, float, float]:
        """Return a key that sorts curves from the best at `min_rate`. Those that miss a limit come last."""
        index = self.best(min_rate)
        problem = self.layout.problem
        cost_in_si = self.costs[index] + problem.criteria.weights @ np.log(problem.link.resolution)
        return bool(self.paprs[index] > problem.max_papr_db), max(min_rate - self.rates[index], 0), cost_in_si

    def unknowns(self, index: int) -> BlockFrame:
        """Return the frame at the step of this `index`."""
        return varied(self.layout.unknowns, self.steps[index])


def share_curves(layouts: Sequence[FrameLayout], accuracy: CurveAccuracy) -> list[ShareCurve]:
    """Evaluate layouts of one problem at their steps, all on the same draws, and interpolate."""
    from scipy.interpolate import CubicSpline  # slow to import

    problem = layouts[0].problem
    frames = [varied(layout.unknowns, step) for layout in layouts for step in layout.steps]
    paprs = np.zeros(len(frames))
    if problem.max_papr_db < np.inf:
        paprs = (
            np.array([problem.papr_db(frame, accuracy.values) for frame in frames]) - accuracy.papr_error_db
        )
    sidelobes = np.zeros(len(frames))
    if not problem.space.has_pilots and problem.goal.max_sidelobe < 1:
        sidelobes = np.array([problem.sidelobe(frame) for frame in frames])
    figures = np.column_stack([problem.outcomes(frames, accuracy.stream, accuracy.draws), paprs, sidelobes])
    ends = np.cumsum([len(layout.steps) for layout in layouts])
    curves = []
    for layout, at_steps in zip(layouts, np.split(figures, ends[:-1]), strict=True):
        fine = np.linspace(layout.steps[0], layout.steps[-1], _FINE_STEPS)
        curves.append(ShareCurve(layout, fine, *CubicSpline(layout.steps, at_steps)(fine).T))
    return curves


class SettledFrame(NamedTuple):
    """A layout at the share that suits one rate, with what it is measured to achieve.

    `curve` passes through those measurements, at its step of this `step_index`.
    """

    curve: ShareCurve
    step_index: int
    min_rate: float
    evaluator: Evaluator
    figures: MeanFigures
    papr_db: float

    @property
    def problem(self) -> Problem:
        """The link and the goal."""
        return self.curve.layout.problem

    @property
    def unknowns(self) -> BlockFrame:
        """The unknowns of the frame at its chosen share."""
        return self.curve.unknowns(self.step_index)

    @property
    def rate(self) -> float:
        """Bits per sample, for the goal's receiver."""
        return self.figures.rates[self.problem.goal.receiver]

    @property
    def fault(self) -> str | None:
        """The first limit that the frame breaks, as the text of an error."""
        problem = self.problem
        if self.rate < self.min_rate:
            snr = "snr_db" if problem.goal.conditions.user is None else "user_snr_db"
            return (
                f"min_rate={self.min_rate:g} is out of reach: the highest rate found is {self.rate:.3f} "
                f"bits per sample. Pass less than that, a higher {snr} or a larger alphabet."
            )
        if self.papr_db > problem.max_papr_db:
            return (
                f"max_papr_db={problem.max_papr_db:.3g} is out of reach at this rate: the least found is "
                f"{self.papr_db:.2f} dB. Pass more than that, or a lower min_rate."
            )
        limit = problem.goal.max_sidelobe
        if limit < 1 and (level := problem.sidelobe(self.unknowns)) > limit:
            return (
                f"max_sidelobe={limit:g} is out of reach: the least found is {level:.2f}. Pass more than "
                "that, or a scene of less extent."
            )
        return None


def settled(curve: ShareCurve, min_rate: float, evaluator: Evaluator | None = None) -> SettledFrame:
    """Return the layout at its best share that is measured to carry `min_rate` within the PAPR limit.

    A curve is only as accurate as its few draws. So it is moved through each measurement, and asked again.
    Pass the `evaluator` of a similar frame if there is one, since a new one may take long to start.
    """
    problem = curve.layout.problem
    evaluator = evaluator or problem.evaluator()
    tried = list[SettledFrame]()
    spare = _SPARE_RATE
    index = curve.best(min_rate * (1 + spare))
    for _ in range(_SETTLING_ROUNDS):
        unknowns = curve.unknowns(index)
        (figures,) = evaluator.means([problem.frame(unknowns)])
        rate = figures.rates[problem.goal.receiver]
        papr_db = problem.papr_db(unknowns)
        curve = curve._replace(
            rates=curve.rates + rate - curve.rates[index], paprs=curve.paprs + papr_db - curve.paprs[index]
        )
        tried.append(SettledFrame(curve, index, min_rate, evaluator, figures, papr_db))
        within_limits = rate >= min_rate and papr_db <= problem.max_papr_db
        if within_limits and rate <= min_rate * (1 + _CLOSE_ENOUGH):
            break
        if not within_limits and len(tried) > 1:  # the measurements are noisy, so aim further from the limits
            spare *= 8
        index = curve._replace(paprs=curve.paprs + _SPARE_PAPR_DB * len(tried)).best(min_rate * (1 + spare))
        if any(index == earlier.step_index for earlier in tried):
            break
    return min(tried, key=_shortfall)


def _shortfall(frame: SettledFrame) -> tuple[float, float, float]:
    """Return a key that sorts frames by their missing rate, then their excess PAPR, then their cost."""
    excess_papr = max(frame.papr_db - frame.problem.max_papr_db, 0)
    return max(frame.min_rate - frame.rate, 0), excess_papr, frame.curve.costs[frame.step_index]
