"""The classic layouts, and the best pilot share of any layout."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bounds._core import PathSet
from scenarios._design.problem import Amplitudes, Problem
from waveforms import PilotFrame
from waveforms._core import Array

STEPS = np.array([-3, -2, -1, 0, 1, 2.5])
"""Of `Amplitudes.varied`: from a share of one half, 0.05 to 0.92."""


class Classic(NamedTuple):
    """A layout of a `family`, with its spacing or guard in words, at a pilot share of one half."""

    family: str
    layout: str
    block: Amplitudes


def classics(problem: Problem) -> Iterator[Classic]:
    """Combs, and a single pilot with guards of several widths or among the data."""
    waveform, width = problem.link.waveform, len(problem.link.waveform.used_columns)
    index = int(problem.columns[waveform.used_columns].argmax())  # the first that is no null
    frames = []
    for spacing in (2, 3, 4, 6, 8, 12, 16):
        if 2 * spacing <= width or spacing == 2:
            frames.append(
                ("comb", f"spacing {spacing}", PilotFrame.comb(waveform, spacing=spacing, pilot_share=0.5))
            )
    for guard in sorted({round(width * k / 32) for k in (1, 2, 3, 4, 5, 7)} - {0}):
        frame = PilotFrame.embedded(waveform, index=index, guard=guard, pilot_share=0.5)
        frames.append(("embedded", f"guard {guard}", frame))
    frames.append(("superimposed", "", PilotFrame.superimposed(waveform, index=index, pilot_share=0.5)))
    for family, layout, frame in frames:
        pilots, data_power = (part[: len(problem.used)] for part in (frame.pilots, frame.data_power))
        if pilots[problem.used].any() and data_power[problem.used].any():  # the nulls may take all of either
            yield Classic(family, layout, problem.block(frame))


class ShareCurve(NamedTuple):
    """The `costs` and mean `rates` of `block` against its pilot share, and the rate's standard `error`."""

    block: Amplitudes
    steps: Array
    costs: Array
    rates: Array
    error: float

    def best(self, min_rate: float) -> tuple[float, Amplitudes]:
        """The least cost at that rate or more, and its frame. If there is none, infinity and the highest
        rate's."""
        costs = np.where(self.rates >= min_rate, self.costs, np.inf)
        k = costs.argmin() if np.isfinite(costs).any() else self.rates.argmax()
        return float(costs[k]), self.block.varied(self.steps[k])


def curves(
    problem: Problem, blocks: list[Amplitudes], scenes: list[PathSet], steps: Array = STEPS
) -> list[ShareCurve]:
    """Each is evaluated at these `steps`, and interpolated."""
    from scipy.interpolate import CubicSpline

    found = problem.outcomes([block.varied(step) for block in blocks for step in steps], scenes)
    fine, each = np.linspace(steps[0], steps[-1], 4001), []
    for k, block in enumerate(blocks):
        own = found[k * len(steps) : (k + 1) * len(steps)]
        costs, rates = CubicSpline(steps, [(problem.cost(at), at.rates.mean()) for at in own])(fine).T
        each.append(ShareCurve(block, fine, costs, rates, own[len(own) // 2].error))
    return each
