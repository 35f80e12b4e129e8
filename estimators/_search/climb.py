"""From starting points to the nearest maxima in a window: Newton, and a walk across the channel's jumps."""

import numpy as np

from estimators._search.grid import Starts, best_of
from estimators._search.newton import Objective, Peak, ascend
from waveforms._core import Array, LinkModel

_MARGIN = 2e-9  # samples kept clear of a jump, so that a point is plainly on one side
_MAX_WALK = 100  # rounds; a target that still moves then has not converged


class LocalSearch:
    """Newton ascent in one window of one link. Its points are K points, flattened, in resolution cells."""

    def __init__(self, model: LinkModel, box: Array) -> None:
        self.model, self.cell, self.box = model, model.units.cell, box
        self.steps = np.array([each.step for each in model.coordinates])
        # The likelihood is smooth only between consecutive edges, which are in cells.
        self.edges = np.concatenate([box[:1, 0], model.delay_jumps(*box[:, 0]), box[1:, 0]]) / self.cell[0]

    def coords(self, points: Array) -> Array:
        """`points` as coords (frames, K, D)."""
        return points.reshape(len(points), -1, len(self.cell)) * self.cell

    def climb(
        self,
        goal: Objective,
        frames: Array,
        starts: Array,
        to_beat: Array | None = None,
        patient: Array | None = None,
    ) -> Peak:
        """Ascend from `starts`, each within its own smooth piece of the window. See `ascend` for the rest."""
        width = starts.shape[1] - goal.limits.shape[1]
        corners = np.hstack([np.tile(self.box / self.cell, width // len(self.cell)), goal.limits])
        low, high = (np.tile(corner, (len(starts), 1)) for corner in corners)
        if len(self.edges) > 2:
            delays = np.s_[:, : width : len(self.cell)]
            low[delays], high[delays] = self._walls(self._piece(starts[delays]))
        return ascend(goal, frames, starts, low, high, to_beat, patient)

    def best(self, goal: Objective, starts: Starts) -> tuple[Array, Peak]:
        """The frames that have `starts`, and the highest peak that those of each lead to."""
        found = self.climb(goal, *starts)
        top = best_of(starts.frames, found.value)
        return starts.frames[top], self.walk(goal, starts.frames[top], found.take(top))

    def both_sides(self, frames: Array, starts: Array) -> tuple[Array, Array]:
        """Add a start across the jump for each that is near one: the grid cannot tell the side."""
        if len(self.edges) == 2:
            return frames, starts
        delays = starts[:, 0] / self.cell[0]
        here = self._piece(delays)
        across = here + np.where(2 * delays > self.edges[here] + self.edges[here + 1], 1, -1)
        across = np.clip(across, 0, len(self.edges) - 2)
        others = np.column_stack([np.clip(delays, *self._walls(across)) * self.cell[0], starts[:, 1:]])
        near = (across != here) & (np.abs(others[:, 0] - starts[:, 0]) < self.steps[0])
        return np.concatenate([frames, frames[near]]), np.concatenate([starts, others[near]])

    def _piece(self, delays: Array) -> Array:
        return np.clip(np.searchsorted(self.edges, delays) - 1, 0, len(self.edges) - 2)

    def _walls(self, pieces: Array) -> tuple[Array, Array]:
        low, high = self.edges[pieces], self.edges[pieces + 1]
        margin = np.minimum(_MARGIN, (high - low) / 4)
        return low + margin, high - margin

    def walk(self, goal: Objective, frames: Array, peak: Peak) -> Peak:
        """Move each target to other pieces for as long as that raises the likelihood.

        Where pieces are narrower than the grid, it also tries 2, 4, 8, … pieces away. Where they
        are wider, one can have a maximum at each end, so it starts from both.
        """
        pieces = len(self.edges) - 1
        if pieces == 1:
            return peak
        crowd = np.searchsorted(self.edges, self.edges + self.steps[0] / self.cell[0]) - np.arange(pieces + 1)
        # A move is a number of pieces, and the wall to start from: 0 the lower, 1 the upper.
        moves = [move for k in range(int(crowd.max()).bit_length()) for move in ((1 << k, 0), (-1 << k, 1))]
        if np.diff(self.edges).max() * self.cell[0] > self.steps[0]:
            moves += [(0, 0), (0, 1), (1, 1), (-1, 0)]
        moving, to_beat = np.arange(len(frames)), np.zeros(frames.max() + 1)
        for _ in range(_MAX_WALK):
            tries = []
            for column in range(0, peak.point.shape[1] - goal.limits.shape[1], len(self.cell)):
                here = self._piece(peak.point[moving, column])
                for stride, wall in moves:
                    exists = (here + stride >= 0) & (here + stride < pieces)
                    points = peak.point[moving[exists]]
                    points[:, column] = self._walls(here[exists] + stride)[wall]
                    tries.append((moving[exists], points))
            rows, starts = (np.concatenate(each) for each in zip(*tries, strict=True))
            to_beat[frames] = peak.value
            found = self.climb(goal, frames[rows], starts, to_beat)
            best = best_of(rows, found.value)
            best = best[found.value[best] > peak.value[rows[best]] + goal.rounding]
            moving = rows[best]
            peak.put(moving, found.take(best))
            if not len(moving):
                break
        peak.converged[moving] = False
        return peak
