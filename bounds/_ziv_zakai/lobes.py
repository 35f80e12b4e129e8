"""Where echoes resemble each other again: sidelobes, grating lobes and ridges.

The bound may pair each offset in one coordinate with any step in the others, and it is tightest for the step
whose echoes are most alike (Bell et al., 1997). A map of the correlation over all steps finds those. A high
lobe matters up to a high SNR, where only its very top counts, so Gauss-Newton climbs from the map's grid to
the top of each.
"""

import numpy as np

from bounds._ziv_zakai.pairs import BLIND, GOLDEN_SECTION, LEAST_ENERGY, TINY, Pairs, energy_and_curvature
from waveforms._core import Array, LinkModel, batches, checks, energy, power, tracked

MAX_WORK = 2**30  # echo values to compute, which limits the time
_HIGH = 0.35  # |correlation|². The grid resolves lower lobes, and shows a full one at 0.6 or more.
_ITERATIONS = 20  # of a climb. One that stops short of the top still gives a valid bound.


def spacings(model: LinkModel) -> Array:
    """Return the map's spacings (D,): a quarter of a cell, or less if the channel has ripples."""
    return np.array([min(coordinate.cell / 4, coordinate.step) for coordinate in model.coordinates])


def _unit_energy(echo: Array) -> Array:
    """Scale each frame's `echo` (frames, size) to an energy of 1."""
    return echo / np.sqrt(np.maximum(energy(echo), LEAST_ENERGY))[:, None]


class Lobes:
    """A map of |correlation|² over every step that fits in the window, with delay steps of 0 or more.

    A step and its opposite compare the same two targets, so the other half of the map is not needed.

    Attributes
    ----------
    spacing : ndarray, shape (D,)
        The grid's spacing, in working units.
    origin : ndarray of int, shape (D,)
        The map's index of the step 0.
    mean, highest : ndarray, with one axis for each coordinate
        The mean and the greatest |correlation|² over the frames.
    highest_frame : ndarray of int, with the same axes
        The frame that has that greatest value.
    peaks : ndarray, shape (peaks, D)
        The steps at which some frame has a high lobe, exact to rounding error.
    """

    def __init__(self, pairs: Pairs) -> None:
        self.pairs = pairs
        model = pairs.model
        counts = np.ceil(pairs.width / spacings(model)).astype(int)
        self.spacing = np.where(pairs.free, pairs.width / np.maximum(counts, 1), 1)
        self.origin = np.append(0, counts[1:])
        # All steps start at one reference target, which lies off any beam's central null.
        reference = pairs.box[0] + np.append(0, GOLDEN_SECTION * pairs.width[1:])
        indices = [np.arange(-below, above + 1) for below, above in zip(self.origin, counts, strict=True)]
        axes = [reference[k] + index * self.spacing[k] for k, index in enumerate(indices)]
        shape = [len(axis) for axis in axes]
        self.mean = np.zeros(shape)
        self.highest = np.zeros(shape, np.float32)
        self.highest_frame = np.zeros(shape, np.int32)
        for batch in tracked(batches(len(pairs.sent), max(model.size, self.mean.size // 8)), "Ziv-Zakai"):
            echoes = pairs.echoes.take(batch)
            maps = echoes.likelihood(_unit_energy(echoes.echo(*reference[:, None])), *axes, accuracy="rough")
            self.mean += maps.sum(axis=0) / len(pairs.sent)
            for frame, values in enumerate(maps, batch.start):
                self.highest_frame[values > self.highest] = frame
                np.maximum(self.highest, values, out=self.highest)
        self.peaks = self._peaks(indices)

    def _peaks(self, indices: list[Array]) -> Array:
        """Return the tops of all high lobes but the main one. `indices` count each axis from the step 0."""
        from scipy.ndimage import maximum_filter  # slow to import, and needed only here

        pairs = self.pairs
        cell = pairs.model.units.cell
        # The tilt leaves a level ridge one peak, at its nearest point.
        distance = sum(np.abs(index) for index in np.ix_(*indices))
        tilted = self.highest - 1e-4 * distance
        is_peak = tilted == maximum_filter(tilted, 3, mode="nearest")
        grid_peaks = np.argwhere((self.highest > _HIGH) & is_peak)
        work = 4 * len(grid_peaks) * len(pairs.sent) * pairs.model.size
        what = f"The Ziv-Zakai bound's work on {len(grid_peaks)} high lobes"
        checks.size_limit(what, work, MAX_WORK, "narrow the window")

        steps = self.climb((grid_peaks - self.origin) * self.spacing, pairs.free)
        _, distinct = np.unique(np.round(steps / cell, 6), axis=0, return_index=True)
        steps = steps[distinct]
        steps[np.abs(steps) < 1e-11 * cell] = 0
        inside = (np.abs(steps) <= pairs.width * (1 - 1e-9)).all(axis=1)
        off_main_peak = (np.abs(steps) > TINY * cell).any(axis=1)
        return steps[inside & off_main_peak]

    def _index(self, steps: Array) -> tuple[Array, ...]:
        """Return the map's nearest index to each of `steps`, or to its opposite if its delay is negative."""
        on_map = steps * np.where(steps[:, :1] < 0, -1, 1)
        return tuple((np.round(on_map / self.spacing).astype(int) + self.origin).T)

    def best(self, axis: int, offsets: Array) -> Array:
        """For each of `offsets` along `axis`, return the step that correlates best, on the grid elsewhere."""
        nearest_slices = np.round(offsets / self.spacing[axis]).astype(int)
        slices, slice_of_offset = np.unique(nearest_slices, return_inverse=True)
        by_slice = np.moveaxis(self.mean, axis, 0)
        best_steps = np.empty((len(slices), len(self.origin)))
        for row, index in enumerate(slices):
            # A step with a negative delay is on the map as its opposite, in the opposite slice.
            opposite = index if axis == 0 else -index
            both_slices = by_slice[self.origin[axis] + np.array([index, opposite])]
            is_opposite, *elsewhere = np.unravel_index(both_slices.argmax(), both_slices.shape)
            step = (np.insert(elsewhere, axis, 0) - self.origin) * self.spacing
            best_steps[row] = -step if is_opposite else step
        steps = best_steps[slice_of_offset]
        steps[:, axis] = offsets
        return steps

    def on_ridges(self, axis: int, steps: Array) -> Array:
        """Return those `steps` that lie high and over a cell away, moved to the top across `axis`."""
        high = self.mean[self._index(steps)] > _HIGH
        distant = (np.abs(steps) > self.pairs.model.units.cell).any(axis=1)
        other_axes = np.arange(len(self.origin)) != axis
        return self.climb(steps[high & distant], self.pairs.free & other_axes)

    def climb(self, steps: Array, movable: Array) -> Array:
        """Move each step to the top of its lobe by Gauss-Newton, in the frame that is highest there."""
        pairs = self.pairs
        frames = self.highest_frame[self._index(steps)]
        steps = steps.copy()
        for batch in tracked(batches(len(steps), pairs.model.size), "Ziv-Zakai"):
            active = np.arange(batch.start, batch.stop)
            for _ in range(_ITERATIONS):
                move, settled = self._move(steps[active], frames[active], movable)
                # A move of at most two grid spacings stays on its lobe.
                length = np.abs(move / spacings(pairs.model)).max(axis=1, keepdims=True)
                move /= np.maximum(length / 2, 1)
                steps[active] = np.clip(steps[active] + move, -pairs.width, pairs.width)
                active = active[~settled]
                if not len(active):
                    break
        return steps

    def _move(self, steps: Array, frames: Array, movable: Array) -> tuple[Array, Array]:
        """Return one move of the climb from each of `steps`, and whether it gains too little to go on."""
        echoes = self.pairs.echoes.take(frames)
        first = self.pairs.first_targets(steps, frames)
        # These are the inner products of the second echo and its derivatives, with each other and the first.
        grams, products = echoes.normal((first + steps)[:, None], _unit_energy(echoes.echo(*first.T)))
        second_energy, curvature = energy_and_curvature(grams)
        grams = grams / second_energy[:, None, None]
        products = products / np.sqrt(second_energy)[:, None]
        correlation = products[:, :1]
        gradient = (correlation.conj() * (products[:, 1:] - grams[:, 1:, 0] * correlation)).real
        height = np.maximum(power(products[:, 0]), _HIGH)
        move = self.pairs.solve(curvature, gradient, movable) / np.sqrt(height)[:, None]
        rise = (move * gradient).sum(axis=1)
        return move, rise < 1e-5 * np.abs(1 - height) + BLIND * TINY**2
