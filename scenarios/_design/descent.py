"""From a starting frame to a better one: L-BFGS on an augmented Lagrangian, with new draws in each round."""

from typing import NamedTuple

import numpy as np

from bounds._core import Channels
from scenarios._design.problem import Amplitudes, Problem
from waveforms._core import Array

# How much a constraint's violation weighs: a rate's relative shortfall, decibels of PAPR, a sidelobe's level.
_STIFFNESS = np.array([60.0, 0.5, 30.0])
_MARGINS = 0.1, 0.01  # kept under the limits of PAPR and sidelobes, for the last change of the pilot share


class State(NamedTuple):
    """A frame, and the `multipliers` of its three constraints."""

    block: Amplitudes
    multipliers: Array = np.zeros(3)


class Round(NamedTuple):
    """One run of L-BFGS: so many `steps` on so many new `draws`. The frame moves a `share` of that way."""

    draws: int
    steps: int
    share: float


class Lagrangian:
    """The cost plus the constraints' penalties, over the real numbers that `pack` gives, of any scale."""

    def __init__(self, problem: Problem, channels: list[Channels], state: State) -> None:
        self.problem, self.channels, self.multipliers = problem, channels, state.multipliers
        self.distortion = problem.distortion(state.block)
        """The hardware's effect, which is measured anew for each round."""
        self.offset = -np.inf
        """From the stand-in for the PAPR to the decibels over its limit."""
        if problem.max_papr_db < np.inf:
            measured = problem.papr_db(state.block, 2**18) - problem.max_papr_db + _MARGINS[0]
            self.offset = measured - problem.peaks(*state.block)[0]

    def pack(self, block: Amplitudes) -> Array:
        parts = block.pilots.real, block.pilots.imag, block.amplitudes
        return np.concatenate(
            [each[self.problem.used] for each in parts[2 * (self.problem.goal.data == "known") :]]
        )

    def unpack(self, values: Array) -> Amplitudes:
        used = self.problem.used
        parts = np.zeros((3, len(used)))
        parts[3 - len(values) // used.sum() :, used] = values.reshape(-1, used.sum())
        return Amplitudes(parts[0] + 1j * parts[1], parts[2])

    def __call__(self, values: Array) -> tuple[float, Array]:
        return self.expand(values)[:2]

    def expand(self, values: Array) -> tuple[float, Array, Array]:
        """The value, its gradient, and the multipliers for a next round."""
        problem, goal = self.problem, self.problem.goal
        norm = np.sqrt(values @ values / len(problem.used))
        block = self.unpack(values / norm)
        outcome, by_figures = problem.outcome(block, self.channels, self.distortion)
        (peak, by_peak), (levels, by_levels) = problem.peaks(*block), problem.sidelobes(*problem.sent(block))
        excess = [
            1 - outcome.rates.mean() / goal.min_rate,
            peak + self.offset,
            levels - (goal.max_sidelobe - _MARGINS[1] if goal.max_sidelobe < 1 else np.inf),
        ]
        forces = [
            np.maximum(own + k * each, 0)
            for own, k, each in zip(self.multipliers, _STIFFNESS, excess, strict=True)
        ]
        value = problem.cost(outcome) + sum(
            np.sum(each**2) / (2 * k) for each, k in zip(forces, _STIFFNESS, strict=True)
        )
        gradient = self.pack(by_figures(-forces[0] / goal.min_rate)) + forces[1] * self.pack(
            Amplitudes(*by_peak)
        )
        if forces[2].any():
            gradient += self.pack(problem.folded(*by_levels(forces[2])))
        gradient -= values * (gradient @ values) / (values @ values)
        return float(value), gradient / norm, np.array([np.max(each, initial=0) for each in forces])


def descend(problem: Problem, state: State, stream: int, own: Round) -> State:
    """One round."""
    from scipy.optimize import minimize

    draws, steps, share = own if problem.goal.sampler.random else (1, 2 * own.steps, 1)
    function = Lagrangian(problem, problem.channels(problem.scenes(stream, draws), rough=True), state)
    options = {"maxiter": steps, "maxfun": steps + steps // 4, "maxcor": 30, "ftol": 1e-9, "gtol": 1e-7}
    found = minimize(function, function.pack(state.block), jac=True, method="L-BFGS-B", options=options)
    ends = zip(
        (*state.block, state.multipliers),
        (*function.unpack(found.x).normalised(), function.expand(found.x)[2]),
        strict=True,
    )
    *block, multipliers = (old + share * (new - old) for old, new in ends)
    return State(Amplitudes(*block).normalised(), multipliers)


def merits(candidates: list[tuple[Problem, State]], stream: int) -> list[float]:
    """Each one's Lagrangian, on the same draws and under the same multipliers, with its cost in SI."""
    multipliers, found = np.median([state.multipliers for _, state in candidates], axis=0), []
    for problem, (block, _) in candidates:
        channels = problem.channels(problem.scenes(stream, int(16 * problem.work_share)), rough=True)
        function = Lagrangian(problem, channels, State(block, multipliers))
        cells = [each.cell * each.scale for each in problem.model.coordinates]
        found.append(function(function.pack(block))[0] + problem.weights @ np.log(cells))
    return found
