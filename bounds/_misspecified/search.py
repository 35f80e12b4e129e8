"""The global least-squares fit of a wrong model to noise-free frames.

A descent from the truth ends on the nearest peak of the likelihood. A frequency offset of a cell, or a
channel with ripples, puts the highest one elsewhere. So the likelihood is scanned for each target in turn,
with the others taken out, and the descent is repeated from every peak that could win. The scans cover the
truth's neighbourhood, then the whole range of each coordinate, and last, for frames that are still mostly
unexplained, as much of all coordinates together as is affordable.

A distant peak wins only if it fits clearly better. One that merely ties is an alias, which any receiver's
window keeps out.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from bounds._misspecified.fit import descend, linearise
from waveforms._core import Array, Echoes, LinkModel, Reception, batches, energy, tracked

_NEAR = 2  # cells on each side of the truth
_MOST_POINTS = 2**20  # in a scan of all coordinates together
_RIVALS = 6  # peaks of one scan to descend from
_GRID_LOSS = 0.5  # a peak between the points of a grid shows at least this share of its height
_STEPS = 15  # of each descent: enough on a true peak, whereas on a false one it can crawl for long
_PASSES = 3  # over several targets, since each one's move changes what is left for the others
# Frames differ only in their random draws. So if a few well-explained ones have no better fit, none has.
_SCOUTS = 8
_WELL_EXPLAINED = 0.9
_ROUNDING = 1e-9  # of a frame's energy: a fit that leaves less is perfect
_SAME_PEAK = 0.6  # cells: a peak of the grid that is nearer than this to the current fit is that fit's own


def global_fit(model: LinkModel, symbols: Array, reception: Reception, truth: Array) -> Array:
    """Find the SI places (frames, K, D) at which `model` best fits each noise-free frame of `reception`.

    `symbols` are the flat frames sent, and `truth` (K, D) the targets' true places, whose order is kept.
    """
    noise_free = reception.received(np.zeros(1))
    origins = model.units.nearest(truth)
    places = []
    for batch in tracked(batches(len(symbols), model.size * len(truth), 2**18), "bound"):
        echoes = model.echoes(symbols[batch])
        fits = _Fits(model, echoes, echoes.project(noise_free[batch]), origins)
        doubtful = fits.explained < _WELL_EXPLAINED
        scouts = np.flatnonzero(~doubtful)[:_SCOUTS]
        doubtful[scouts] = True
        moved = fits.improve(np.flatnonzero(doubtful))
        if moved[scouts].any():
            moved |= fits.improve(np.flatnonzero(~doubtful))
        if len(truth) > 1:
            cell = model.units.cell
            for frame in np.flatnonzero(moved):
                fits.coords[frame] = _in_order(fits.coords[frame] / cell, origins / cell) * cell
        places.append(model.units.to_si(fits.coords))
    return np.concatenate(places)


class _Fits:
    """The best fit so far of each frame: its `coords` (frames, K, D), and its `residual_energy`.

    `origins` (K, D) are the true targets in the model's working units, where the search starts.
    """

    def __init__(self, model: LinkModel, echoes: Echoes, observed: Array, origins: Array) -> None:
        self.model = model
        self.echoes = echoes
        self.observed = observed
        self.origins = origins
        self.total_energy = np.maximum(energy(observed), 1e-300)
        starts = np.tile(origins, (len(observed), 1, 1))
        self.coords, self.residual_energy = self._descended(np.arange(len(observed)), starts)

    @property
    def explained(self) -> Array:
        """The share of each frame's energy that its fit explains."""
        return 1 - self.residual_energy / self.total_energy

    def improve(self, frames: Array) -> Array:
        """Search for better fits of `frames`, and mark those among all frames that found one."""
        initial = self.residual_energy.copy()
        for _ in range(_PASSES if len(self.origins) > 1 else 1):
            before = self.residual_energy.copy()
            for target, origin in enumerate(self.origins):
                for axes in _narrow_scans(self.model, origin):
                    self._scan(frames[self.explained[frames] < 1 - _ROUNDING], target, axes)
                unexplained = frames[self.explained[frames] < _WELL_EXPLAINED]
                self._scan(unexplained, target, _widest_scan(self.model, origin))
            if len(self.origins) > 1:
                self._shift_together(frames)
            frames = np.flatnonzero(self.residual_energy < before)
        return self.residual_energy < initial

    def _descended(self, frames: Array, starts: Array) -> tuple[Array, Array]:
        """Descend from `starts`, and return where each of `frames` ends and the energy left there."""
        descent = descend(self.model, self.echoes.take(frames), self.observed[frames], starts, steps=_STEPS)
        return descent.coords, energy(descent.local.residual)

    def _scan(self, frames: Array, target: int, axes: list[Array]) -> None:
        """Try one `target` of each of `frames` on the highest peaks of the grid `axes`."""
        model = self.model
        n_points = int(np.prod([len(axis) for axis in axes]))
        jumps = model.delay_jumps(axes[0][0], axes[0][-1])
        for batch in batches(len(frames), max(n_points, model.size), 2**20):
            rows = frames[batch]
            echoes = self.echoes.take(rows)
            current = self.coords[rows, target]
            # What the other targets leave. Their gains are fitted anew, as two close ones can be huge.
            others = np.delete(self.coords[rows], target, axis=1)
            alone = self.observed[rows]
            if others.size:
                alone = linearise(model, echoes, alone, others).residual
            target_energy = energy(alone) - self.residual_energy[rows]
            values = echoes.likelihood(alone, *axes, accuracy="rough")
            for heights, peaks in _highest_peaks(values, axes, smooth=not len(jumps)):
                elsewhere = (np.abs(peaks - current) > _SAME_PEAK * model.units.cell).any(axis=1)
                elsewhere |= np.searchsorted(jumps, peaks[:, 0]) != np.searchsorted(jumps, current[:, 0])
                tried = elsewhere & (heights > _GRID_LOSS * target_energy)
                tried &= self.explained[rows] < 1 - _ROUNDING
                if tried.any():
                    starts = self.coords[rows[tried]]
                    starts[:, target] = peaks[tried]
                    self._try(rows[tried], starts, target_energy[tried])

    def _shift_together(self, frames: Array) -> None:
        """Try the true scene as a whole, with each of its targets in turn on the strongest fitted one.

        An offset in time or frequency moves all targets alike, and a weak one is hard to find by itself.
        """
        if not len(frames):
            return
        fit = linearise(self.model, self.echoes.take(frames), self.observed[frames], self.coords[frames])
        anchors = np.zeros(self.coords[:, 0].shape)
        anchors[frames] = self.coords[frames, np.abs(fit.gains).argmax(axis=1)]
        for origin in self.origins:
            frames = frames[self.explained[frames] < 1 - _ROUNDING]
            if len(frames):
                starts = self.origins + (anchors[frames] - origin)[:, None]
                self._try(frames, np.clip(starts, *self.model.units.limits), np.full(len(frames), np.inf))

    def _try(self, frames: Array, starts: Array, target_energy: Array) -> None:
        """Descend from `starts`, and keep the fits that win.

        `target_energy` is the energy that the moved target explained before it moved.
        """
        coords, residual_energy = self._descended(frames, starts)
        distant = (np.abs(coords - self.coords[frames]) > self.model.units.cell).any(axis=(1, 2))
        # Clearly better is to halve what is left, or to double what this target explains.
        clear_lead = np.minimum(self.residual_energy[frames] / 2, target_energy)
        lead = np.where(distant, clear_lead, 0) + _ROUNDING * self.total_energy[frames]
        better = residual_energy < self.residual_energy[frames] - lead
        self.coords[frames[better]] = coords[better]
        self.residual_energy[frames[better]] = residual_energy[better]


def _highest_peaks(values: Array, axes: list[Array], smooth: bool) -> Iterator[tuple[Array, Array]]:
    """Yield the heights (frames,) and coords (frames, D) of the peaks of `values`, the highest first.

    Unless the echo is `smooth` in delay, every delay may hold a peak of its own.
    """
    neighbourhood = [1, 3 if smooth else 1, *[3] * (len(axes) - 1)]
    is_peak = values >= ndimage.maximum_filter(values, neighbourhood, mode="nearest")
    heights = np.where(is_peak, values, 0).reshape(len(values), -1)
    frames = np.arange(len(values))
    for _ in range(_RIVALS):
        best = heights.argmax(axis=1)
        indices = np.unravel_index(best, values.shape[1:])
        peaks = np.stack([axis[index] for axis, index in zip(axes, indices, strict=True)], axis=1)
        yield heights[frames, best], peaks
        heights[frames, best] = 0


def _grid(model: LinkModel, origin: Array, reach: Array) -> list[Array]:
    """Return the axes of a grid through `origin`, out to `reach` on each side or to the link's limits."""
    axes = []
    for coordinate, middle, distance in zip(model.coordinates, origin, reach, strict=True):
        room = np.subtract(coordinate.limits, middle)
        low, high = np.clip([-distance, distance], *room) / coordinate.step
        axes.append(middle + coordinate.step * np.arange(np.ceil(low), np.floor(high) + 1))
    return axes


def _full_reach(model: LinkModel) -> Array:
    """Return how far each coordinate can lie from the truth. Dopplers repeat at the sample rate."""
    low, high = model.units.limits
    return np.where(np.array(model.names) == "doppler", (high - low) / 4, high - low)


def _narrow_scans(model: LinkModel, origin: Array) -> Iterator[list[Array]]:
    """Yield the grid about `origin`, and then a line through it along each coordinate."""
    yield _affordable_grid(model, origin, _NEAR * model.units.cell)
    for reach in np.diag(_full_reach(model)):
        yield _grid(model, origin, reach)


def _widest_scan(model: LinkModel, origin: Array) -> list[Array]:
    """Return as much of the grid of all coordinates as is affordable."""
    return _affordable_grid(model, origin, _full_reach(model))


def _affordable_grid(model: LinkModel, origin: Array, reach: Array) -> list[Array]:
    """Return the `_grid`, with its longest axis halved until it is small enough."""
    while True:
        axes = _grid(model, origin, reach)
        lengths = [len(axis) for axis in axes]
        if np.prod(lengths, dtype=float) <= _MOST_POINTS:
            return axes
        reach[np.argmax(lengths)] /= 2


def _in_order(fitted: Array, truth: Array) -> Array:
    """Order the `fitted` points as the `truth`, both (K, D) in cells. A common offset does not matter."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    squared_distances = ((truth[:, None] - fitted) ** 2).sum(axis=2)
    return fitted[linear_sum_assignment(squared_distances)[1]]
