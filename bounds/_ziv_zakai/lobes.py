"""Where echoes resemble each other again: sidelobes, grating lobes and ridges."""

import numpy as np

from bounds._ziv_zakai.pairs import BLIND, TINY, Pairs, energy_and_curvature
from waveforms._core import Array, LinkModel, batches, checks, energy, power, tracked

MAX_WORK = 2**30
_HIGH = 0.35  # |correlation|². The grid resolves lower lobes, and shows a full one at 0.6 or more.
_ITERATIONS = 20


def spacings(model: LinkModel) -> Array:
    """The map's grid: a quarter of a cell, or finer if the channel has ripples."""
    return np.array([min(each.cell / 4, each.step) for each in model.coordinates])


class Lobes:
    """|correlation|² on a grid of every step that fits in the window, with delay steps of 0 or more.

    Attributes
    ----------
    mean, highest, frame : over the frames, the mean, the greatest, and which frame has it.
    peaks : the steps at which some frame has a high lobe, exact to rounding error.
    """

    def __init__(self, pairs: Pairs) -> None:
        self.pairs, model = pairs, pairs.model
        self.counts = np.ceil(pairs.width / spacings(model)).astype(int)
        self.spacing = np.where(pairs.free, pairs.width / np.maximum(self.counts, 1), 1)
        self.origin = np.append(0, self.counts[1:])
        reference = pairs.box[0] + np.append(0, 0.381966 * pairs.width[1:])  # off any beam's central null
        indices = [np.arange(-low, high + 1) for low, high in zip(self.origin, self.counts, strict=True)]
        axes = [reference[k] + each * self.spacing[k] for k, each in enumerate(indices)]
        self.mean = np.zeros([len(each) for each in axes])
        self.highest, self.frame = np.zeros(self.mean.shape, np.float32), np.zeros(self.mean.shape, np.int32)
        for part in tracked(batches(len(pairs.sent), max(model.size, self.mean.size // 8)), "Ziv-Zakai"):
            echoes = pairs.echoes.take(part)
            echo = echoes.echo(*reference[:, None])
            maps = echoes.likelihood(
                echo / np.sqrt(np.maximum(energy(echo), 1e-100))[:, None], *axes, accuracy="rough"
            )
            self.mean += maps.sum(axis=0) / len(pairs.sent)
            for frame, values in enumerate(maps, part.start):
                self.frame[values > self.highest] = frame
                np.maximum(self.highest, values, out=self.highest)
        self.peaks = self._peaks(indices)

    def _peaks(self, indices: list[Array]) -> Array:
        from scipy.ndimage import maximum_filter  # slow to import, and needed only here

        # The tilt leaves a level ridge one peak, at its nearest point.
        tilted = self.highest - 1e-4 * sum(np.abs(each) for each in np.ix_(*indices))
        seeds = np.argwhere((self.highest > _HIGH) & (tilted == maximum_filter(tilted, 3, mode="nearest")))
        pairs, steps = self.pairs, (seeds - self.origin) * self.spacing
        work = 4 * len(seeds) * len(pairs.sent) * pairs.model.size
        what = f"The Ziv-Zakai bound's work on {len(seeds)} high lobes"
        checks.size_limit(what, work, MAX_WORK, "narrow the window")
        steps = self.climb(steps, pairs.free)
        steps = steps[np.unique(np.round(steps / pairs.model.units.cell, 6), axis=0, return_index=True)[1]]
        steps[np.abs(steps) < 1e-11 * pairs.model.units.cell] = 0
        inside = (np.abs(steps) <= pairs.width * (1 - 1e-9)).all(axis=1)
        return steps[inside & (np.abs(steps) > TINY * pairs.model.units.cell).any(axis=1)]

    def _index(self, steps: Array) -> tuple[Array, ...]:
        turned = steps * np.where(steps[:, :1] < 0, -1, 1)
        return tuple((np.round(turned / self.spacing).astype(int) + self.origin).T)

    def best(self, axis: int, offsets: Array) -> Array:
        """For each of `offsets` along `axis`, the step that correlates best, on the grid in the others."""
        lines, which = np.unique(np.round(offsets / self.spacing[axis]).astype(int), return_inverse=True)
        found = np.empty((len(lines), len(self.origin)))
        for row, line in enumerate(lines):
            both = np.moveaxis(self.mean, axis, 0)[
                self.origin[axis] + np.array([line, -line if axis else line])
            ]
            side, *rest = np.unravel_index(both.argmax(), both.shape)
            found[row] = (np.insert(rest, axis, 0) - self.origin) * self.spacing * (-1) ** side
        steps = found[which]
        steps[:, axis] = offsets
        return steps

    def on_ridges(self, axis: int, steps: Array) -> Array:
        """Those `steps` that lie high and over a cell away, moved to the top across `axis`."""
        high = (self.mean[self._index(steps)] > _HIGH) & (np.abs(steps) > self.pairs.model.units.cell).any(
            axis=1
        )
        return self.climb(steps[high], self.pairs.free & (np.arange(len(self.origin)) != axis))

    def climb(self, steps: Array, movable: Array) -> Array:
        """Gauss-Newton from each step to the top of its lobe, in the frame that is highest there."""
        pairs, frames, steps = self.pairs, self.frame[self._index(steps)], steps.copy()
        for part in tracked(batches(len(steps), pairs.model.size), "Ziv-Zakai"):
            active = np.arange(part.start, part.stop)
            for _ in range(_ITERATIONS):
                move, settled = self._move(steps[active], frames[active], movable)
                move /= np.maximum(np.abs(move / spacings(pairs.model)).max(axis=1, keepdims=True) / 2, 1)
                steps[active] = np.clip(steps[active] + move, -pairs.width, pairs.width)
                active = active[~settled]
                if not len(active):
                    break
        return steps

    def _move(self, steps: Array, frames: Array, movable: Array) -> tuple[Array, Array]:
        """One step of the climb, and whether it gains too little to go on."""
        echoes, first = self.pairs.echoes.take(frames), self.pairs.starts(steps, self.pairs.places[frames])
        echo = echoes.echo(*first.T)
        echo = echo / np.sqrt(np.maximum(energy(echo), 1e-100))[:, None]
        inner, products = echoes.normal((first + steps)[:, None], echo)
        size, curvature = energy_and_curvature(inner)
        inner, products = inner / size[:, None, None], products / np.sqrt(size)[:, None]
        gradient = (products[:, :1].conj() * (products[:, 1:] - inner[:, 1:, 0] * products[:, :1])).real
        height = np.maximum(power(products[:, 0]), _HIGH)
        move = self.pairs.solve(curvature, gradient, movable) / np.sqrt(height)[:, None]
        return move, (move * gradient).sum(axis=1) < 1e-5 * np.abs(1 - height) + BLIND * TINY**2
