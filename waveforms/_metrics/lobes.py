"""Where the main lobe of a cut through the ambiguity function ends."""

from typing import NamedTuple

import numpy as np

from waveforms._arrays import Array

_ROUNDING = 1e-9
_RIPPLE = 10**0.1  # 1 dB; a dip above half power ends the main lobe only if the cut then rises by more


class MainLobe(NamedTuple):
    """The main lobe of a cut.

    Attributes
    ----------
    reach : float
        The distance from the origin to the lobe's end. It is infinite if the cut does not hold that end.
    has_sidelobe : bool
        Whether the cut goes on past the top of a sidelobe.
    """

    reach: float
    has_sidelobe: bool


def halves(axis: Array, values: Array) -> list[tuple[Array, Array]]:
    """Split a cut at the origin. Each side is its distances from the origin, ascending, and its values."""
    origin = int(np.abs(axis).argmin())
    return [(axis[origin:], values[origin:]), (-axis[origin::-1], values[origin::-1])]


def main_lobe(axis: Array, values: Array, cell: float) -> MainLobe:
    """Find the main lobe of a cut whose `values` are 1 at the origin of its `axis`.

    On each side, the lobe ends at the lowest point before the cut first rises again. A flat cut has no such
    point. Its main lobe is taken to be one resolution `cell`, and the rest counts as a sidelobe of 0 dB.
    """
    if np.ptp(values) < _ROUNDING:
        return MainLobe(cell, bool(np.abs(axis).max() > cell * (1 + _ROUNDING)))
    reaches = []
    has_sidelobe = False
    for distances, heights in halves(axis, values):
        lowest_so_far = np.minimum.accumulate(heights)
        least_rise = np.where(lowest_so_far < 0.5, 1, _RIPPLE)
        rising = np.flatnonzero(heights > lowest_so_far * least_rise)
        if len(rising):
            first_rise = rising[0]
            reaches.append(distances[heights[:first_rise].argmin()])
            if np.any(np.diff(heights[first_rise:]) < 0):
                has_sidelobe = True
    return MainLobe(max(reaches, default=np.inf), has_sidelobe)
