"""Where the main lobe of a cut through the ambiguity function ends."""

from typing import NamedTuple

import numpy as np

from waveforms._arrays import Array

_ROUNDING = 1e-9
_RIPPLE = 10**0.1  # a dip above half power ends the main lobe only if the cut then rises by more


class MainLobe(NamedTuple):
    """Its `reach` from the origin, and whether the cut goes on past the top of a sidelobe."""

    reach: float
    has_sidelobe: bool


def halves(axis: Array, values: Array) -> list[tuple[Array, Array]]:
    """A cut's two sides, each as distances from the origin and values."""
    origin = int(np.abs(axis).argmin())
    return [(axis[origin:], values[origin:]), (-axis[origin::-1], values[origin::-1])]


def main_lobe(axis: Array, values: Array, cell: float) -> MainLobe:
    """The main lobe of a cut that is 1 at the origin. A level cut's is one `cell`; the rest is as high."""
    if np.ptp(values) < _ROUNDING:
        return MainLobe(cell, bool(np.abs(axis).max() > cell * (1 + _ROUNDING)))
    found = []
    for distances, heights in halves(axis, values):
        least = np.minimum.accumulate(heights)
        rising = np.flatnonzero(heights > least * np.where(least < 0.5, 1, _RIPPLE))
        if len(rising):
            found.append(
                (distances[heights[: rising[0]].argmin()], np.any(np.diff(heights[rising[0] :]) < 0))
            )
    return MainLobe(max((each[0] for each in found), default=np.inf), any(each[1] for each in found))
