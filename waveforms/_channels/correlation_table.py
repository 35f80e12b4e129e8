"""A table of the correlation yᴴa over a search window, and interpolation in it.

The correlation of a received frame y with the echo a is band-limited in both delay and Doppler. The table
samples it at twice the Nyquist rate. A short interpolation kernel then gives its value and its first two
derivatives anywhere, at a cost that does not grow with the frame. The kernel's taps are polynomials in the
offset from the table's points, as in a variable delay filter (Farrow, 1988).
"""

from functools import cache, lru_cache
from typing import ClassVar, NamedTuple, Self

import attrs
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev, polynomial

from waveforms._arrays import CACHED_VALUES, Array, batches, cis

# The kernel's length, and the degree of its taps. `CorrelationTable.PRECISION` holds for these values.
_TAPS = 16
_DEGREE = 9
_MARGIN = _TAPS // 2 - 1  # the points that the kernel needs on each side of an interval
_STEADY_SHARE = 0.1  # an echo has faded where its energy is below this share of its greatest


class Expansion(NamedTuple):
    """The two parts of the likelihood |c|²/E, to second order about one point per frame.

    Attributes
    ----------
    product : ndarray, shape (frames, 3, 3)
        The entry [:, i, j] is ∂ⁱ/∂delayⁱ ∂ʲ/∂Dopplerʲ of c, for i + j ≤ 2. Here c is aᴴy, up to conjugation
        and a phase.
    energy : ndarray, shape (frames, 3)
        The entry [:, i] is ∂ⁱ/∂delayⁱ of E = ‖a‖², which does not depend on Doppler.
    """

    product: Array
    energy: Array


@cache
def _tap_polynomials() -> Array:
    """Return the taps for a value and two derivatives as polynomials, shaped (powers, 3, taps).

    Their variable is the offset from the middle of an interval, in steps. The taps are the least-squares fit
    to all tones of up to a quarter of a cycle per step.
    """
    frequencies = chebyshev.chebpts1(8 * _TAPS)[:, None] / 4
    offsets = chebyshev.chebpts1(4 * _DEGREE) / 2
    tones_at_taps = cis(frequencies * (np.arange(_TAPS) - _MARGIN - 0.5))
    tones_at_offsets = cis(frequencies * offsets)
    taps = np.linalg.lstsq(tones_at_taps, tones_at_offsets, rcond=None)[0]
    coefficients = polynomial.polyfit(offsets, taps.real.T, _DEGREE)
    by_order = [np.pad(polynomial.polyder(coefficients, order), ((0, order), (0, 0))) for order in range(3)]
    return np.stack(by_order, axis=1)


@lru_cache(maxsize=16)
def _kernel(step: float) -> Array:
    """Return `_tap_polynomials` for points that are `step` apart, shaped (powers, 3·taps)."""
    scaled = _tap_polynomials() / step ** np.arange(3)[:, None]
    return scaled.reshape(_DEGREE + 1, -1).astype(np.float32)


class Axis(NamedTuple):
    """The evenly spaced delays or Dopplers of a table, in working units.

    Attributes
    ----------
    low : float
        The first point in the window.
    step : float
        The distance between two points.
    n_steps : int
        The number of steps that cover the window.
    carrier : float
        The centre of the correlation's band along this axis, in cycles per unit.
    """

    low: float
    step: float
    n_steps: int
    carrier: float

    @classmethod
    def over(cls, limits: Array, step: float, carrier: float) -> Self:
        """Return the axis that covers the interval from limits[0] to limits[1]."""
        low, high = limits
        n_steps = int(np.ceil((high - low) / step - 1e-6))  # rounding must not add a step
        return cls(low, step, n_steps, carrier)

    @property
    def points(self) -> Array:
        """All points, including the margins that the kernel needs."""
        return self.low + self.step * np.arange(-_MARGIN, max(self.n_steps, 1) + _MARGIN + 1)

    @property
    def inner(self) -> slice:
        """The slice of `points` that leaves out the margins."""
        return slice(_MARGIN, _MARGIN + self.n_steps + 1)

    def taps(self, values: Array) -> tuple[Array, Array]:
        """Return the index of the first point that each of `values` needs, and the weights from there on.

        The weights are shaped (values, 3, taps), for the interpolated value and its first two derivatives.
        """
        in_steps = (values - self.low) / self.step
        first = np.minimum(in_steps.astype(int), max(self.n_steps - 1, 0))
        offset_powers = np.ones((_DEGREE + 1, len(values)), np.float32)
        offset_powers[1] = in_steps - first - 0.5
        for k in range(1, _DEGREE):
            np.multiply(offset_powers[k], offset_powers[1], out=offset_powers[k + 1])
        return first, (offset_powers.T @ _kernel(self.step)).reshape(-1, 3, _TAPS)


@attrs.frozen(eq=False)
class CorrelationTable:
    """The correlation yᴴa and the energy ‖a‖² of a batch of frames, sampled over a window.

    Attributes
    ----------
    delay, doppler : Axis
        The points of the table, in samples and in subcarrier spacings.
    table : ndarray, shape (frames, inputs, delays, dopplers)
        The correlation in single precision, with the carriers of both axes removed.
    energies : ndarray, shape (frames, 2·delays) or (frames, 1)
        The energy at half the table's step in delay, or one value if it does not depend on delay.
    error_per_doppler : float
        What a stretch that the table leaves out adds to `PRECISION`, per subcarrier spacing of Doppler.
    """

    delay: Axis
    doppler: Axis
    table: Array
    energies: Array
    error_per_doppler: float = 0.0

    PRECISION: ClassVar[float] = 5e-7
    """A peak's typical error, in resolution cells of a signal that fills its band and its frame evenly."""

    @classmethod
    def of(cls, delay: Axis, doppler: Axis, products: Array, energies: Array) -> Self:
        """Build the table from the `products` yᴴa at the axes' points, which it overwrites."""
        delay_phases = cis(-delay.carrier * delay.points)
        doppler_phases = cis(-doppler.carrier * doppler.points)
        products *= np.outer(delay_phases, doppler_phases).astype(products.dtype)
        return cls(delay, doppler, np.ascontiguousarray(products), energies)

    def take(self, index: Array) -> "CorrelationTable":
        """Return the table of the frames `index`."""
        return attrs.evolve(self, table=self.table[index], energies=self.energies[index])

    @property
    def axes(self) -> tuple[Array, Array]:
        """The delays and the Dopplers of a grid over the window. The last of each may lie just past it."""
        return self.delay.points[self.delay.inner], self.doppler.points[self.doppler.inner]

    def _inner_energies(self) -> Array:
        """Return ‖a‖² at the delays of `axes`, shaped (frames, delays or 1)."""
        if self.energies.shape[1] == 1:
            return self.energies
        return self.energies[:, ::2][:, self.delay.inner]

    def steady(self) -> Array:
        """Return whether each frame's echo stays strong over the whole window, shaped (frames,).

        The table's error does not shrink where the echo fades, so there it would dominate the likelihood.
        """
        return self._inner_energies().min(axis=1) > _STEADY_SHARE * self.energies.max(axis=1)

    def on_grid(self) -> tuple[Array, Array]:
        """Return yᴴa of each input on `axes`, up to a phase that the inputs share, and ‖a‖² there."""
        return self.table[:, :, self.delay.inner, self.doppler.inner], self._inner_energies()[:, :, None]

    def expand(self, index: Array, weights: Array, delay: Array, doppler: Array) -> Expansion:
        """Interpolate the `Expansion` at the points `delay` and `doppler`, each shaped (points,).

        Point p belongs to the frame index[p]. Its y is the sum of that frame's inputs under the real
        `weights` (points, inputs).
        """
        first_rows, delay_taps = self.delay.taps(delay)
        first_columns, doppler_taps = self.doppler.taps(doppler)
        # One real matrix product both sums the inputs and interpolates in delay.
        weighted_taps = delay_taps[:, :, None] * weights.astype(np.float32)[:, None, :, None]
        at_delay = np.empty((len(index), 3, 2 * _TAPS), np.float32)
        for part in batches(len(index), weights.shape[1] * _TAPS**2, 2 * CACHED_VALUES):
            patches = self._patches(index[part], first_rows[part], first_columns[part])
            np.matmul(weighted_taps[part].reshape(len(patches), 3, -1), patches, out=at_delay[part])
        product = at_delay.view(np.complex64) @ doppler_taps.swapaxes(1, 2).astype(np.complex64)
        return Expansion(product.astype(complex), self._expand_energy(index, delay))

    def _expand_energy(self, index: Array, delay: Array) -> Array:
        """Return ‖a‖² and its first two derivatives in delay, shaped (points, 3)."""
        if self.energies.shape[1] == 1:
            return self.energies[index] * (1, 0, 0)
        fine_axis = Axis(self.delay.low, self.delay.step / 2, 2 * self.delay.n_steps, 0)
        first, taps = fine_axis.taps(delay)
        # The energies have twice the margin of `fine_axis`, since they span the table's own margin.
        nearby = sliding_window_view(self.energies, _TAPS, axis=1)[index, first + _MARGIN]
        # Without the local level, the kernel's error scales only with the change in energy.
        level = nearby[:, _MARGIN, None]
        return np.einsum("fkt,ft->fk", taps, nearby - level) + level * (1, 0, 0)

    def _patches(self, index: Array, first_rows: Array, first_columns: Array) -> Array:
        """Return each point's taps × taps entries as real numbers, shaped (points, inputs·taps, 2·taps)."""
        table = self.table
        _, n_inputs, height, width = table.shape
        # runs[k] is the `_TAPS` entries from flat index k on, as one opaque item. NumPy copies such an item
        # whole, which is faster than indexing a sliding window.
        run_type = np.dtype((np.void, _TAPS * table.itemsize))
        runs = np.ndarray(table.size - _TAPS + 1, run_type, table, strides=(table.itemsize,))
        row_offsets = (np.arange(n_inputs)[:, None] * height + np.arange(_TAPS)).ravel() * width
        corners = (index * n_inputs * height + first_rows) * width + first_columns
        return runs[corners[:, None] + row_offsets].view(np.float32).reshape(len(index), -1, 2 * _TAPS)

    def gains(self, index: Array, weights: Array, coords: Array) -> Array:
        """Return the gains aᴴy/‖a‖² at `coords` (points, 2), with `index` and `weights` as in `expand`."""
        product, energy = self.expand(index, weights, *coords.T)
        carrier_cycles = coords @ (self.delay.carrier, self.doppler.carrier)
        return (product[:, 0, 0] * cis(carrier_cycles)).conj() / energy[:, 0]
