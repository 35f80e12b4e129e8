"""From a starting frame to a better one.

The rate, the PAPR and the sidelobes are constraints, which an augmented Lagrangian turns into penalties
(Nocedal and Wright, 2006, chapter 17). Each round minimises it by L-BFGS on a few new draws, and then updates
the multipliers. New draws keep the frame from fitting any of them, as in stochastic gradient descent.
"""

from typing import NamedTuple

import numpy as np

from bounds._core import BlockFrame
from scenarios._design.frame_space import normalised
from scenarios._design.problem import Problem
from waveforms._core import Array, power

# The weight of each constraint's violation: a rate's relative shortfall, decibels of PAPR, a sidelobe's
# level.
_STIFFNESS = np.array([60.0, 0.5, 30.0])
# What is kept under two of the limits, as room for the last change of the pilot share.
_PAPR_MARGIN_DB = 0.1
_SIDELOBE_MARGIN = 0.01
_MERIT_DRAWS = 16


class State(NamedTuple):
    """A frame's `unknowns`, and the `multipliers` of its three constraints."""

    unknowns: BlockFrame
    multipliers: Array = np.zeros(3)


class Round(NamedTuple):
    """So many `steps` of L-BFGS on so many new `draws`. The frame then moves a `share` of that way."""

    draws: int
    steps: int
    share: float


class Lagrangian:
    """The cost plus the constraints' penalties, as a function of the real numbers that `pack` gives.

    It is taken on so many `draws` of a `stream`, near the frame of `state`. The numbers may have any scale.
    """

    def __init__(self, problem: Problem, min_rate: float, state: State, stream: int, draws: int) -> None:
        self.problem = problem
        self.min_rate = min_rate
        self.state = state
        # What has no gradient is measured at the round's start, and held fixed.
        self.scenes = [
            batch._replace(data=batch.data * problem.data_scale(state.unknowns, batch))
            for batch in problem.scenes(stream, draws)
        ]
        self.distortion = problem.distortion(state.unknowns)
        self.papr_offset = -np.inf  # from the stand-in for the PAPR to the decibels over its limit
        if problem.max_papr_db < np.inf:
            excess_db = problem.papr_db(state.unknowns, 2**17) - problem.max_papr_db + _PAPR_MARGIN_DB
            self.papr_offset = excess_db - problem.peak_power(state.unknowns)[0]

    def pack(self, unknowns: BlockFrame) -> Array:
        """Return the real numbers that are free in `unknowns`, or in a gradient."""
        space = self.problem.space
        rows = [unknowns.amplitudes]
        if space.has_pilots:
            rows += [unknowns.pilots.real, unknowns.pilots.imag]
        return np.vstack(rows)[:, space.used].ravel()

    def unpack(self, values: Array) -> BlockFrame:
        """Return the unknowns whose real numbers `pack` gave."""
        space = self.problem.space
        n_amplitudes = len(self.state.unknowns.amplitudes)
        rows = np.zeros((n_amplitudes + 2 * space.period, len(space.used)))
        rows[: len(values) // space.used.sum(), space.used] = values.reshape(-1, space.used.sum())
        real, imaginary = np.split(rows[n_amplitudes:], 2)
        return BlockFrame(real + 1j * imaginary, rows[:n_amplitudes])

    def __call__(self, values: Array) -> tuple[float, Array]:
        """Return the value and its gradient."""
        return self.expand(values)[:2]

    def expand(self, values: Array) -> tuple[float, Array, Array]:
        """Return the value, its gradient, and the multipliers for a next round."""
        problem = self.problem
        raw = self.unpack(values)
        norm = np.sqrt(np.mean(power(raw.pilots)) + np.mean(raw.amplitudes**2))
        unknowns = self.unpack(values / norm)
        (cost, rate), by_figures = problem.outcome(unknowns, self.scenes, self.distortion)
        peak, by_peak = problem.peak_power(unknowns)
        sidelobes, by_sidelobes = problem.sidelobes(unknowns)
        max_sidelobe = (
            problem.goal.max_sidelobe - _SIDELOBE_MARGIN if problem.goal.max_sidelobe < 1 else np.inf
        )

        violations = 1 - rate / self.min_rate, peak + self.papr_offset, sidelobes - max_sidelobe
        forces = []
        value = cost
        for multiplier, stiffness, violation in zip(
            self.state.multipliers, _STIFFNESS, violations, strict=True
        ):
            forces.append(np.maximum(multiplier + stiffness * violation, 0))
            value += np.sum(forces[-1] ** 2) / (2 * stiffness)
        on_rate, on_peak, on_sidelobes = forces
        by_unknowns = by_figures(-on_rate / self.min_rate).plus(by_peak, on_peak)
        if on_sidelobes.any():
            by_unknowns = by_unknowns.plus(by_sidelobes(on_sidelobes))

        # Scaling all the numbers changes nothing, since the frame is normalised.
        gradient = self.pack(by_unknowns)
        by_norm = self.pack(
            BlockFrame(unknowns.pilots / raw.pilots.size, unknowns.amplitudes / raw.amplitudes.size)
        )
        gradient = (gradient - by_norm * (gradient @ values) / norm) / norm
        return float(value), gradient, np.array([np.max(force, initial=0) for force in forces])


def descend(problem: Problem, min_rate: float, state: State, stream: int, this_round: Round) -> State:
    """Run one round on the draws of `stream`."""
    from scipy.optimize import minimize  # slow to import

    draws, steps, share = this_round
    conditions = problem.goal.conditions
    if not any(reach.sampler.random for reach in (conditions.sensed, conditions.user) if reach):
        # There are no draws to average over.
        steps *= 2
        share = 1
    lagrangian = Lagrangian(problem, min_rate, state, stream, draws)
    options = {"maxiter": steps, "maxfun": steps + steps // 4, "maxcor": 30, "ftol": 1e-9, "gtol": 1e-7}
    end = minimize(
        lagrangian, lagrangian.pack(state.unknowns), jac=True, method="L-BFGS-B", options=options
    ).x
    step = normalised(lagrangian.unpack(end)).plus(state.unknowns, -1)
    multipliers = state.multipliers + share * (lagrangian.expand(end)[2] - state.multipliers)
    return State(normalised(state.unknowns.plus(step, share)), multipliers)


def merits(candidates: list[tuple[Problem, State]], min_rate: float, stream: int) -> list[float]:
    """Return each candidate's Lagrangian with its cost in SI, for the same draws and multipliers."""
    multipliers = np.median([state.multipliers for _, state in candidates], axis=0)
    draws = max(int(_MERIT_DRAWS * min(problem.work_share for problem, _ in candidates) ** 2), 2)
    values = []
    for problem, (unknowns, _) in candidates:
        lagrangian = Lagrangian(problem, min_rate, State(unknowns, multipliers), stream, draws)
        to_si = problem.criteria.weights @ np.log(problem.link.resolution)
        values.append(lagrangian(lagrangian.pack(unknowns))[0] + to_si)
    return values
