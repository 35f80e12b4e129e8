"""The coarse search: a grid over the window, and its highest peaks."""

from typing import Self

import attrs
import numpy as np
from scipy import fft

from waveforms._core import Array, LinkModel, checks

MAX_GRID_SIZE = 2**24
MAX_PEAKS = 8
# Half-cell steps keep at least sinc⁴(1/4) = 0.66 of a peak, so a lower one cannot be the highest.
SHORTLIST = 0.6


@attrs.frozen(eq=False)
class Grid:
    """Delays in samples by Dopplers in subcarrier spacings."""

    delays: Array
    dopplers: Array

    @classmethod
    def covering(cls, model: LinkModel, box: Array) -> Self:
        """A grid over `box` that is fine enough to see every likelihood peak in it."""
        (first, lowest), (last, highest) = box
        # A Doppler step that falls on the bins of an FFT lets long frames use one.
        step, spacing = model.delay_step, model.waveform.n_subcarriers / fft.next_fast_len(2 * model.span)
        rows, columns = np.ceil((last - first) / step - 1e-6), round((highest - lowest) / spacing)
        check_size((rows + 1) * (columns + 1))
        delays = np.append(first + step * np.arange(max(rows, 1)), last)
        return cls(delays, (lowest + highest) / 2 + spacing * (np.arange(columns + 1) - columns / 2))

    @property
    def size(self) -> int:
        return len(self.delays) * len(self.dopplers)

    def peaks(self, values: Array) -> tuple[Array, Array]:
        """The frame and interpolated position of each frame's `MAX_PEAKS` highest local maxima.

        `values` is shaped (frames, delays, dopplers). Peaks under `SHORTLIST` of the highest are left
        out. Every frame has at least one, and they come in order of frame.
        """
        flat = values.reshape(len(values), -1)
        top = flat.argmax(axis=1)
        floor = SHORTLIST * flat[np.arange(len(flat)), top]
        high = flat > floor[:, None]
        high[np.arange(len(flat)), top] = True
        frames, rows, columns = np.unravel_index(np.flatnonzero(high), values.shape)
        for down, right in ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)):
            keep = values[frames, rows, columns] >= _at(values, frames, rows + down, columns + right)
            frames, rows, columns = frames[keep], rows[keep], columns[keep]
        if len(frames) > len(values):
            order = np.lexsort((-values[frames, rows, columns], frames))
            order = order[np.arange(len(frames)) - np.searchsorted(frames, frames) < MAX_PEAKS]
            frames, rows, columns = frames[order], rows[order], columns[order]
        return frames, self.interpolate(values, frames, rows, columns)

    def interpolate(self, values: Array, frames: Array, rows: Array, columns: Array) -> Array:
        """Peak positions from a parabola through three magnitudes along each axis."""
        centre, found = np.sqrt(values[frames, rows, columns]), []
        for axis, index, down, right in ((self.delays, rows, 1, 0), (self.dopplers, columns, 0, 1)):
            before = np.sqrt(_at(values, frames, rows - down, columns - right))
            after = np.sqrt(_at(values, frames, rows + down, columns + right))
            bend = 2 * centre - before - after
            inside = (index > 0) & (index < len(axis) - 1) & (bend > 0)
            offset = np.divide(after - before, 2 * bend, out=np.zeros(len(bend)), where=inside)
            found.append(np.interp(index + offset, np.arange(len(axis)), axis))
        return np.stack(found, axis=1)


def check_size(points: float) -> None:
    """Refuse a grid that is too large."""
    remedy = "narrow the window (delay is in seconds, Doppler in hertz)"
    checks.size_limit("The number of grid points in the window", points, MAX_GRID_SIZE, remedy)


def _at(values: Array, frames: Array, rows: Array, columns: Array) -> Array:
    rows, columns = np.minimum(np.maximum(rows, 0), values.shape[1] - 1), np.maximum(columns, 0)
    return values[frames, rows, np.minimum(columns, values.shape[2] - 1)]
