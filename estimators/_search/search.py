"""The likelihood's maximum over a window: grid, Newton, and a walk across the channel's jumps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from estimators._search.grid import Grid
from estimators._search.likelihood import objective
from estimators._search.newton import Objective, Summit, ascend
from estimators._search.spread import Needs, needs, note_sparse
from waveforms._core import Array, Echoes, LinkModel, batches, energy, tracked

_MARGIN = 2e-9  # samples kept clear of a jump, so that a point is plainly on one side
_MAX_WALK = 100
_NONE = np.empty((2, 0))


class Batch(NamedTuple):
    """Some frames, scaled to unit energy. A gain fitted to them is multiplied by `gain_scale`."""

    echoes: Echoes
    observed: Array
    gain_scale: Array
    received_norm: Array


class Search:
    """Searches one window of one link. Its points are K positions, flattened, in resolution cells."""

    def __init__(self, model: LinkModel, box: Array) -> None:
        self.model, self.cell, self.box = model, model.cell, box
        self.grid, self.step = Grid.covering(model, box), model.coordinates[0].step
        # The likelihood is smooth only between consecutive edges.
        self.edges = np.concatenate([box[:1, 0], model.delay_jumps(*box[:, 0]), box[1:, 0]])

    def batches(self, received: Array, symbols: Array, grid: Grid | None = None) -> Iterator[Batch]:
        """The frames in batches whose maps, on `grid` or the search's own, take bounded memory."""
        for part in tracked(
            batches(len(symbols), max(self.model.size, (grid or self.grid).size // 24), 2**16), "search"
        ):
            (heard, heard_norm), (sent, sent_norm) = _unit(received[part]), _unit(symbols[part])
            echoes = self.model.echoes(sent)
            note_sparse(echoes, sent)
            yield Batch(echoes, echoes.project(heard), heard_norm / sent_norm, heard_norm)

    def positions(self, summit: Summit) -> Array:
        """The summit's points as positions (frames, K, D)."""
        return summit.point.reshape(len(summit.point), -1, len(self.cell)) * self.cell

    def strongest(self, echoes: Echoes, observed: Array) -> Summit:
        """The one target that explains most of each frame."""
        count = len(observed)
        summit = Summit(np.empty((count, len(self.cell))), np.empty(count), np.empty(count, bool))
        for group in self.needs(echoes):
            index = slice(None) if len(group.frames) == count else group.frames
            some, grid = echoes.take(index), Grid.covering(self.model, self.box, group.divisions)
            values = some.scan(observed[index], *grid.axes)
            summit.put(
                group.frames, self.highest(objective(some, observed[index], self.cell), grid, values, group)
            )
        return summit

    def needs(self, echoes: Echoes) -> Iterator[Needs]:
        """The frames of `echoes` in groups that need the same grid."""
        return needs(echoes, self.box, np.array([each.step for each in self.model.coordinates]), self.cell)

    def highest(self, goal: Objective, grid: Grid, values: Array, group: Needs) -> Summit:
        """The maximum of `goal`, whose `values` on `grid` show which peaks could be it."""
        top = values.reshape(len(values), -1).max(axis=1)
        starts = grid.peaks(values, group.share * top, group.slopes * top)
        frames, positions = self._both_sides(starts.frames, starts.positions)
        found = self.climb(goal, frames, positions / self.cell, np.where(group.slopes < 1, np.nan, -np.inf))
        summit = self.walk(goal, found.take(_best(frames, found.value)))
        summit.converged[starts.cut] = False
        return summit

    def polish(self, echoes: Echoes, observed: Array, points: Array) -> Summit:
        """The joint maximum near `points`, one row a frame."""
        goal = objective(echoes, observed, self.cell, points.shape[1] // len(self.cell))
        return self.walk(goal, self.climb(goal, np.arange(len(points)), points))

    def climb(
        self,
        goal: Objective,
        frames: Array,
        starts: Array,
        rivals: Array | None = None,
        further: Array = _NONE,
    ) -> Summit:
        """Ascend from `starts`, each within its own smooth piece of the window.

        `further` is the lowest and highest value, (2, n), of n last columns that are not positions.
        """
        width = starts.shape[1] - further.shape[1]
        corners = np.hstack([np.tile(self.box / self.cell, width // len(self.cell)), further])
        low, high = (np.tile(corner, (len(starts), 1)) for corner in corners)
        if len(self.edges) > 2:
            delays = np.s_[:, : width : len(self.cell)]
            low[delays], high[delays] = self._walls(self._piece(starts[delays]))
        return ascend(goal, frames, starts, low, high, rivals)

    def _both_sides(self, frames: Array, starts: Array) -> tuple[Array, Array]:
        """Add a start across the jump for each that is near one: the grid cannot tell the side."""
        if len(self.edges) == 2:
            return frames, starts
        delays = starts[:, 0]
        here = self._piece(delays)
        across = here + np.where(2 * delays > self.edges[here] + self.edges[here + 1], 1, -1)
        across = np.clip(across, 0, len(self.edges) - 2)
        others = np.column_stack([np.clip(delays, *self._walls(across)), starts[:, 1:]])
        near = (across != here) & (np.abs(others[:, 0] - delays) < self.step)
        return np.concatenate([frames, frames[near]]), np.concatenate([starts, others[near]])

    def _piece(self, delays: Array) -> Array:
        return np.clip(np.searchsorted(self.edges, delays) - 1, 0, len(self.edges) - 2)

    def _walls(self, pieces: Array) -> tuple[Array, Array]:
        low, high = self.edges[pieces], self.edges[pieces + 1]
        margin = np.minimum(_MARGIN, (high - low) / 4)
        return low + margin, high - margin

    def walk(self, goal: Objective, summit: Summit, further: Array = _NONE) -> Summit:
        """Move each target to other pieces for as long as that raises the likelihood.

        Where pieces are narrower than the grid, it also tries 2, 4, 8, … pieces away. Where they
        are wider, one can have a maximum at each end, so it starts from both.
        """
        pieces = len(self.edges) - 1
        if pieces == 1:
            return summit
        crowd = np.searchsorted(self.edges, self.edges + self.step) - np.arange(pieces + 1)
        # A move is a number of pieces, and the wall to start from: 0 the lower, 1 the upper.
        moves = [move for k in range(int(crowd.max()).bit_length()) for move in ((1 << k, 0), (-1 << k, 1))]
        if np.diff(self.edges).max() > self.step:
            moves += [(0, 0), (0, 1), (1, 1), (-1, 0)]
        moving = np.arange(len(summit.value))
        for _ in range(_MAX_WALK):
            tries = []
            for column in range(0, summit.point.shape[1] - further.shape[1], len(self.cell)):
                here = self._piece(summit.point[moving, column])
                for stride, wall in moves:
                    exists = (here + stride >= 0) & (here + stride < pieces)
                    points = summit.point[moving[exists]]
                    points[:, column] = self._walls(here[exists] + stride)[wall]
                    tries.append((moving[exists], points))
            frames, starts = (np.concatenate(each) for each in zip(*tries, strict=True))
            found = self.climb(goal, frames, starts, summit.value, further)
            best = _best(frames, found.value)
            best = best[found.value[best] > summit.value[frames[best]] + 1e-13]
            moving = frames[best]
            summit.put(moving, found.take(best))
            if not len(moving):
                break
        summit.converged[moving] = False
        return summit


def _best(frames: Array, values: Array) -> Array:
    """The index of the highest value of each frame, in order of frame."""
    order = np.lexsort((-values, frames))
    return order[np.diff(frames[order], prepend=-1) > 0]


def _unit(frames: Array) -> tuple[Array, Array]:
    """Frames scaled to unit energy, so that no choice of units can overflow; and their norms."""
    with np.errstate(over="ignore", under="ignore"):
        norms = np.sqrt(energy(frames))
    extreme = ~((norms > 1e-140) & (norms < 1e140))
    if extreme.any():
        norms[extreme] = np.hypot.reduce(np.abs(frames[extreme]), axis=1)
    return frames * np.divide(1, norms, out=np.zeros_like(norms), where=norms > 1e-300)[:, None], norms
