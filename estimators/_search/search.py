"""The likelihood's maximum over a window: a grid to find the peaks that could win, and a climb up each."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from estimators._search.climb import LocalSearch
from estimators._search.grid import Grid, Starts, best_of
from estimators._search.likelihood import charted, objective
from estimators._search.mixture import Mixture, unit
from estimators._search.newton import Objective, Peak
from estimators._search.spread import Sampling, note_sparse, sampling
from waveforms._core import Array, CorrelationTable, Echoes, LinkModel, batches, tracked

_CHARTED_SIZE = 4096  # from here on, a chart pays for itself even on one frame that ends with an exact step
_CHARTED_STARTS, _WORK = 256, 2**14  # starts on a chart; starts × a frame's size on the likelihood itself
_NEGLIGIBLE = 1e-3  # of the error that the noise causes
_LAST_STEP = 0.02  # of that error: a Gauss-Newton step this short leaves under 1% of the error


class Batch(NamedTuple):
    """Some frames, scaled to unit energy. A gain fitted to them is multiplied by `gain_scale`."""

    echoes: Echoes
    observed: Array
    gain_scale: Array
    received_norm: Array


class Maximum(NamedTuple):
    """One target for each row of a `Mixture`. `gains`, if asked for, are NaN where they were not at hand."""

    peak: Peak
    gains: Array | None


class Search(LocalSearch):
    """Finds the maximum of |aᴴy|²/‖a‖² in one window of one link."""

    def __init__(self, model: LinkModel, box: Array) -> None:
        super().__init__(model, box)
        self.grid = Grid.covering(model, box)
        # Pieces wider than a grid step, yet well under a cell, are ripples that `walk` compares one by one.
        pieces = np.diff(self.edges[1:-1]) * self.cell[0]
        self._walked = len(pieces) > 0 and self.steps[0] < pieces.min() <= pieces.max() < self.cell[0] / 2

    def parts(self, count: int, grid: Grid | None = None) -> Iterator[slice]:
        """`count` frames in runs whose maps, on `grid` or the search's own, take bounded memory."""
        return tracked(batches(count, max(self.model.size, (grid or self.grid).size // 6), 2**18), "search")

    def batch(self, received: Array, symbols: Array) -> Batch:
        """One of the `parts`, made ready to search."""
        (observed, received_norm), (sent, sent_norm) = unit(received), unit(symbols)
        echoes = self.model.echoes(sent)
        note_sparse(echoes, sent)
        return Batch(echoes, echoes.project(observed), received_norm / sent_norm, received_norm)

    def batches(self, received: Array, symbols: Array, grid: Grid | None = None) -> Iterator[Batch]:
        """The `batch` of each of the `parts`."""
        return (self.batch(received[part], symbols[part]) for part in self.parts(len(symbols), grid))

    def sampling(self, echoes: Echoes) -> Iterator[Sampling]:
        """The frames of `echoes` in groups that need the same grid."""
        return sampling(echoes, self.box, self.steps, self.cell, self._walked)

    def strongest(self, echoes: Echoes, observed: Array, slack: float = 0.0) -> Peak:
        """The one target that explains most of each frame. `slack` is as for `Objective`."""
        return self.along(echoes, Mixture.single(observed), exact=True, slack=slack).peak

    def along(
        self, echoes: Echoes, mixture: Mixture, *, exact: bool, slack: float = 0.0, gains: bool = False
    ) -> Maximum:
        """`strongest` for every row of `mixture`, from one map for each of its inputs.

        Unless `exact`, the rows have unit energy, and an error far below what the noise causes may stay.
        """
        count = mixture.levels * len(mixture.inputs)
        peak = Peak(np.empty((count, len(self.cell))), np.empty(count), np.empty(count, bool))
        found = Maximum(peak, np.full(count, np.nan, complex) if gains else None)
        worthwhile = mixture.levels > 1 or self.model.size >= _CHARTED_SIZE
        for group in self.sampling(echoes):
            chosen = np.flatnonzero((group.slopes < 1) | worthwhile)
            done = (
                self._by_chart(echoes, mixture, group.take(chosen), exact, found) if len(chosen) else chosen
            )
            rest = np.flatnonzero(~np.isin(group.frames, done))
            if len(rest):
                self._by_echoes(echoes, mixture, group.take(rest), slack, peak)
        return found

    def _by_echoes(self, echoes: Echoes, mixture: Mixture, group: Sampling, slack: float, peak: Peak) -> None:
        """Climb the likelihood itself."""
        some, own = echoes.take(group.index), mixture.take(group.index)
        grid = Grid.covering(self.model, self.box, group.divisions)
        for rows, values in own.likelihoods(
            *some.correlate(own.inputs, *grid.axes, accuracy="rough"), self.model.size
        ):
            each = some if len(rows.frames) == len(group.frames) else some.take(rows.frames)
            where = rows.among(group.frames, mixture.levels)
            goal = objective(each, mixture.frames(where), self.cell, slack=slack)
            peak.put(where, self.highest(goal, grid, values, group.take(rows.frames)))

    def _by_chart(
        self, echoes: Echoes, mixture: Mixture, group: Sampling, exact: bool, found: Maximum
    ) -> Array:
        """Climb a chart of the likelihood, where the channel has one. Returns the frames that this served."""
        chart = echoes.take(group.index).chart(
            mixture.inputs[group.index], self.box, self.steps / group.divisions
        )
        if chart is None or not (steady := chart.steady()).any():
            return np.empty(0, int)
        if not steady.all():
            group = group.take(np.flatnonzero(steady))
            chart = chart.take(steady)
        for rows, values in mixture.take(group.index).likelihoods(*chart.on_grid(), 32):
            each, where = group.take(rows.frames), rows.among(group.frames, mixture.levels)
            peak = self.highest(
                charted(chart, rows.frames, rows.weights, self.cell),
                Grid(chart.axes),
                values,
                each,
                most=_CHARTED_STARTS,
            )
            found.peak.put(where, peak)
            inexact = self._inexact(chart, peak, each.sharpness) | exact
            if found.gains is not None:
                gains = chart.gains(rows.frames, rows.weights, peak.point * self.cell)
                found.gains[where] = np.where(inexact, np.nan, gains)
            where = where[inexact]
            # A stretched echo has no second derivatives, so its last step would need another to confirm it.
            slack = _LAST_STEP**2 / 2 / self.model.size if chart.error_per_doppler and not exact else 0.0
            for part in batches(len(where), self.model.size):
                index = where[part]
                last = self.polish(
                    echoes.take(index // mixture.levels),
                    mixture.frames(index),
                    found.peak.point[index],
                    slack,
                )
                found.peak.put(index, last)
        return group.frames

    def _inexact(self, chart: CorrelationTable, peak: Peak, sharpness: Array) -> Array:
        """Where a chart's own error is not negligible beside the noise's, judged by the energy left over."""
        left = np.expm1(np.minimum(-peak.value, 100)) - 1e-4
        variance = left / (2 * np.pi**2 / 3 * self.model.size)  # in cells²; over `sharpness` for a broad peak
        error = chart.PRECISION + chart.error_per_doppler * np.abs(peak.point[:, 1] * self.cell[1])
        precise = _NEGLIGIBLE**2 * variance * sharpness > error**2
        return ~(peak.converged & precise)

    def highest(
        self,
        goal: Objective,
        grid: Grid,
        values: Array,
        group: Sampling,
        held: Peak | None = None,
        most: int | None = None,
    ) -> Peak:
        """The maximum of `goal`, whose `values` on `grid` show which peaks could be it.

        `held` is a maximum that each frame is known to have. It needs no climb, and is kept unless beaten.
        `most` is as for `Grid.starts`; by default, what the frame's size makes affordable.
        """
        inside = (
            slice(max(1, np.searchsorted(axis, high, "right")))
            for axis, high in zip(grid.axes, self.box[1], strict=True)
        )
        most = _WORK // self.model.size if most is None else most
        top = values[:, *inside].max(axis=tuple(range(1, values.ndim)))
        slopes = np.where(group.slopes < 1, group.slopes * top, np.inf)
        starts, cut = grid.starts(values, group.share * top, slopes, most)
        frames, coords = self.both_sides(*starts)
        peak = held or Peak(
            np.zeros((len(top), len(self.cell))), np.full(len(top), -np.inf), np.zeros(len(top), bool)
        )
        if held is not None and len(self.edges) == 2:
            apart = np.abs(coords - held.point[frames] * self.cell) > self.steps / group.divisions
            frames, coords = frames[apart.any(axis=1)], coords[apart.any(axis=1)]
        if len(frames):
            found = self.climb(goal, frames, coords / self.cell, peak.value, patient=group.slopes < 1)
            best = best_of(frames, found.value)
            best = best[found.value[best] >= peak.value[frames[best]]]
            peak.put(frames[best], found.take(best))
        peak = self.walk(goal, np.arange(len(top)), peak)
        peak.converged[cut] = False
        return peak

    def polish(self, echoes: Echoes, observed: Array, points: Array, slack: float = 0.0) -> Peak:
        """The maximum near `points`, which hold one target for each frame. `slack` is as for `Objective`."""
        goal = objective(echoes, observed, self.cell, slack=slack)
        return self.best(goal, Starts(np.arange(len(points)), points))[1]
