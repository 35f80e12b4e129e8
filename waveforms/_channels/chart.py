"""The correlation yᴴa over a whole window, from a table of it.

It is band-limited in both delay and Doppler. So from a table sampled twice as finely as that needs, a
short kernel gives its value and derivatives anywhere, at a cost that does not grow with the frame.
"""

from functools import cache, lru_cache
from typing import ClassVar, NamedTuple, Self

import attrs
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev, polynomial

from waveforms._arrays import Array, cis

_TAPS, _DEGREE = 16, 9
_BEFORE = _TAPS // 2 - 1


class Expansion(NamedTuple):
    """The likelihood |c|²/E to second order about one point per frame.

    `product[:, i, j]` is ∂ⁱ/∂delayⁱ ∂ʲ/∂Dopplerʲ of c, for i + j ≤ 2, where c is aᴴy up to
    conjugation and a phase. `energy[:, i]` is ∂ⁱ/∂delayⁱ of E = ‖a‖², which Doppler leaves alone.
    """

    product: Array
    energy: Array


@cache
def _series() -> Array:
    """The taps for a value and two derivatives, as polynomials in the offset: (powers, 3, taps).

    They are the least-squares fit to every tone of up to a quarter of a cycle a step.
    """
    tones, offsets = chebyshev.chebpts1(8 * _TAPS)[:, None] / 4, chebyshev.chebpts1(4 * _DEGREE) / 2
    sampled = cis(tones * (np.arange(_TAPS) - _BEFORE - 0.5))
    taps = np.linalg.lstsq(sampled, cis(tones * offsets), rcond=None)[0]
    series = polynomial.polyfit(offsets, taps.real.T, _DEGREE)
    return np.stack([np.pad(polynomial.polyder(series, k), ((0, k), (0, 0))) for k in range(3)], axis=1)


@lru_cache(maxsize=16)
def _kernel(step: float) -> Array:
    """`_series` for points `step` apart, (powers, 3·taps)."""
    return (_series() / step ** np.arange(3)[:, None]).reshape(_DEGREE + 1, -1).astype(np.float32)


class Axis(NamedTuple):
    """`count` + 1 points `step` apart from `low`, and a margin. c turns by `carrier` cycles a unit."""

    low: float
    step: float
    count: int  # type: ignore[assignment]
    carrier: float

    @classmethod
    def over(cls, limits: Array, step: float, carrier: float) -> Self:
        return cls(limits[0], step, int(np.ceil((limits[1] - limits[0]) / step - 1e-6)), carrier)

    @property
    def points(self) -> Array:
        """With the margin that the kernel needs."""
        return self.low + self.step * np.arange(-_BEFORE, max(self.count, 1) + _BEFORE + 1)

    @property
    def inner(self) -> slice:
        return slice(_BEFORE, _BEFORE + self.count + 1)

    def taps(self, values: Array) -> tuple[Array, Array]:
        """The first of the points that each of `values` needs, and their weights (values, 3, taps)."""
        steps = (values - self.low) / self.step
        first = np.minimum(steps.astype(int), max(self.count - 1, 0))
        powers = np.ones((_DEGREE + 1, len(values)), np.float32)
        powers[1] = steps - first - 0.5
        for k in range(1, _DEGREE):
            np.multiply(powers[k], powers[1], out=powers[k + 1])
        return first, (powers.T @ _kernel(self.step)).reshape(-1, 3, _TAPS)


@attrs.frozen(eq=False)
class CorrelationTable:
    """`table` is yᴴa without its carriers, (frames, inputs, delays, dopplers).

    `energies` is ‖a‖², at half the table's step in delay, or (frames, 1) if it does not change.
    """

    delay: Axis
    doppler: Axis
    table: Array
    energies: Array
    error_per_doppler: float = 0.0
    """What a stretch that the table leaves out adds to `PRECISION`, per subcarrier spacing of Doppler."""

    PRECISION: ClassVar[float] = 5e-7
    """A peak's typical error, in resolution cells of a full, flat signal."""

    @classmethod
    def of(cls, delay: Axis, doppler: Axis, products: Array, energies: Array) -> Self:
        """From yᴴa on the axes' points."""
        products *= np.outer(*(cis(-each.carrier * each.points) for each in (delay, doppler))).astype(
            products.dtype
        )
        return cls(delay, doppler, np.ascontiguousarray(products), energies)

    def take(self, index: Array) -> "CorrelationTable":
        """That of the frames `index`."""
        return attrs.evolve(self, table=self.table[index], energies=self.energies[index])

    @property
    def axes(self) -> tuple[Array, Array]:
        """A grid over the window, whose last points may lie just past it."""
        return self.delay.points[self.delay.inner], self.doppler.points[self.doppler.inner]

    def _inner_energies(self) -> Array:
        return self.energies if self.energies.shape[1] == 1 else self.energies[:, ::2][:, self.delay.inner]

    def steady(self) -> Array:
        """The frames whose echo stays strong over the window. Where it fades, the table's error does not."""
        return self._inner_energies().min(axis=1) > 0.1 * self.energies.max(axis=1)

    def on_grid(self) -> tuple[Array, Array]:
        """yᴴa of each vector on `axes`, up to a phase that they share; and ‖a‖²."""
        return self.table[:, :, self.delay.inner, self.doppler.inner], self._inner_energies()[:, :, None]

    def expand(self, index: Array, weights: Array, delay: Array, doppler: Array) -> Expansion:
        """The `Expansion` for the frames `index`, their inputs added up under real `weights` (·, inputs)."""
        (row, down), (column, across) = self.delay.taps(delay), self.doppler.taps(doppler)
        down = (down[:, :, None] * weights.astype(np.float32)[:, None, :, None]).reshape(len(index), 3, -1)
        lines = down @ self._patches(index, row, column)
        product = (lines.view(np.complex64) @ across.swapaxes(1, 2).astype(np.complex64)).astype(complex)
        if self.energies.shape[1] == 1:
            return Expansion(product, self.energies[index] * (1, 0, 0))
        first, taps = Axis(self.delay.low, self.delay.step / 2, 2 * self.delay.count, 0).taps(delay)
        near = sliding_window_view(self.energies, _TAPS, axis=1)[index, first + _BEFORE]
        level = near[:, _BEFORE, None]  # taken out, so that the kernel's error scales with the change alone
        return Expansion(product, np.einsum("fkt,ft->fk", taps, near - level) + level * (1, 0, 0))

    def _patches(self, index: Array, row: Array, column: Array) -> Array:
        """The table from each `row` and `column` on, as real numbers: (·, inputs·taps, 2·taps)."""
        table = self.table
        _, inputs, height, width = table.shape
        # A run of taps as one opaque item is copied whole, which is faster than indexing a window.
        item = np.dtype((np.void, _TAPS * table.itemsize))
        runs = np.ndarray(table.size - _TAPS + 1, item, table, strides=(table.itemsize,))
        lines = (np.arange(inputs)[:, None] * height + np.arange(_TAPS)).ravel() * width
        corners = (index * inputs * height + row) * width + column
        return runs[corners[:, None] + lines].view(np.float32).reshape(len(index), -1, 2 * _TAPS)

    def gains(self, index: Array, weights: Array, coords: Array) -> Array:
        """aᴴy/‖a‖² at `coords`, for `index` and `weights` as in `expand`."""
        product, energy = self.expand(index, weights, *coords.T)
        turns = coords @ (self.delay.carrier, self.doppler.carrier)
        return (product[:, 0, 0] * cis(turns)).conj() / energy[:, 0]
