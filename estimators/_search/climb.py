"""The fine step of the search: from starting points to the nearest maxima within a window.

Newton's method (`newton.py`) needs a smooth function, but in some channels the echo jumps at certain delays.
Those delays cut the window into smooth "pieces". Each climb stays within its own piece, between two "walls"
just inside the jumps. A "walk" then restarts it in nearby pieces for as long as that raises the likelihood.
"""

import numpy as np

from estimators._search.grid import Starts, best_of
from estimators._search.newton import Objective, Peak, ascend
from waveforms._core import Array, LinkModel

_WALL_MARGIN = 2e-9  # cells between a jump and its walls, so that a point is clearly on one side
_MAX_WALK_ROUNDS = 100  # a target that still moves after so many rounds has not converged
_LOWER_WALL = 0
_UPPER_WALL = 1


class LocalSearch:
    """Newton ascent in one window of one link.

    A point holds the D coordinates of each of K targets, one target after the other, in resolution cells.
    Any further columns are other unknowns of the `Objective`.

    Attributes
    ----------
    model : LinkModel
        The link.
    box : ndarray, shape (2, D)
        The window's lower and upper corner, in working units.
    cell, steps : ndarray, shape (D,)
        Each coordinate's resolution cell and its usual grid step, in working units.
    edges : ndarray, shape (pieces + 1,)
        The delays, in cells, between which the likelihood is smooth. They include the window's limits.
    has_jumps : bool
        Whether there is more than one piece.
    """

    def __init__(self, model: LinkModel, box: Array) -> None:
        self.model = model
        self.box = box
        self.cell = model.units.cell
        self.steps = np.array([coordinate.step for coordinate in model.coordinates])
        self.edges = np.concatenate([box[:1, 0], model.delay_jumps(*box[:, 0]), box[1:, 0]]) / self.cell[0]
        self.has_jumps = len(self.edges) > 2

    def coords(self, points: Array) -> Array:
        """Convert `points` (frames, K·D) in cells to coordinates (frames, K, D) in working units."""
        return points.reshape(len(points), -1, len(self.cell)) * self.cell

    def climb(
        self,
        goal: Objective,
        frames: Array,
        starts: Array,
        to_beat: Array | None = None,
        patient: Array | None = None,
    ) -> Peak:
        """Ascend from `starts`, each within its own smooth piece. The other arguments are as for `ascend`."""
        n_coords = len(self.cell)
        n_target_columns = starts.shape[1] - goal.limits.shape[1]
        limits = np.hstack([np.tile(self.box / self.cell, n_target_columns // n_coords), goal.limits])
        low = np.tile(limits[0], (len(starts), 1))
        high = np.tile(limits[1], (len(starts), 1))
        if self.has_jumps:
            delays = np.s_[:, :n_target_columns:n_coords]
            low[delays], high[delays] = self._walls(self._piece_of(starts[delays]))
        return ascend(goal, frames, starts, low, high, to_beat, patient)

    def best(self, goal: Objective, starts: Starts) -> tuple[Array, Peak]:
        """Return the frames that have `starts`, and the highest peak that each frame's starts lead to."""
        climbed = self.climb(goal, *starts)
        highest = best_of(starts.frames, climbed.value)
        frames = starts.frames[highest]
        return frames, self.walk(goal, frames, climbed.take(highest))

    def add_starts_across_jumps(self, frames: Array, coords: Array) -> tuple[Array, Array]:
        """Give each start within a grid step of a jump a copy on the other side.

        The grid cannot tell on which side the peak lies. `coords` is shaped (n, D), in working units.
        Returns `frames` and `coords` with the copies appended.
        """
        if not self.has_jumps:
            return frames, coords
        delays = coords[:, 0] / self.cell[0]
        piece = self._piece_of(delays)
        in_upper_half = 2 * delays > self.edges[piece] + self.edges[piece + 1]
        neighbour = np.clip(piece + np.where(in_upper_half, 1, -1), 0, len(self.edges) - 2)
        delays_across = np.clip(delays, *self._walls(neighbour)) * self.cell[0]
        copies = np.column_stack([delays_across, coords[:, 1:]])
        is_near = (neighbour != piece) & (np.abs(delays_across - coords[:, 0]) < self.steps[0])
        return np.concatenate([frames, frames[is_near]]), np.concatenate([coords, copies[is_near]])

    def walk(self, goal: Objective, frames: Array, peak: Peak) -> Peak:
        """Move each target to other pieces for as long as that raises the likelihood.

        Row i of `peak` belongs to the frame `frames[i]`. The rows are updated in place, and returned.
        """
        if not self.has_jumps:
            return peak
        moves = self._walk_moves()
        n_target_columns = peak.point.shape[1] - goal.limits.shape[1]
        delay_columns = range(0, n_target_columns, len(self.cell))
        moving = np.arange(len(frames))
        to_beat = np.zeros(frames.max() + 1)
        for _ in range(_MAX_WALK_ROUNDS):
            rows, starts = self._moved_starts(peak.point, moving, delay_columns, moves)
            to_beat[frames] = peak.value
            climbed = self.climb(goal, frames[rows], starts, to_beat)
            best = best_of(rows, climbed.value)
            improved = best[climbed.value[best] > peak.value[rows[best]] + goal.rounding]
            moving = rows[improved]
            peak.put(moving, climbed.take(improved))
            if not len(moving):
                break
        peak.converged[moving] = False
        return peak

    def _walk_moves(self) -> list[tuple[int, int]]:
        """List the moves of a walk. Each is a signed number of pieces, and the wall from which to start."""
        # Where several pieces fit within a grid step, the walk also tries 2, 4, 8, … pieces away.
        one_step_later = np.searchsorted(self.edges, self.edges + self.steps[0] / self.cell[0])
        most_per_step = int((one_step_later - np.arange(len(self.edges))).max())
        moves = []
        for exponent in range(most_per_step.bit_length()):
            moves += [(2**exponent, _LOWER_WALL), (-(2**exponent), _UPPER_WALL)]
        # A piece wider than a grid step can have a maximum at each end, so the walk starts from both.
        if np.diff(self.edges).max() * self.cell[0] > self.steps[0]:
            moves += [(0, _LOWER_WALL), (0, _UPPER_WALL), (1, _UPPER_WALL), (-1, _LOWER_WALL)]
        return moves

    def _moved_starts(
        self, points: Array, rows: Array, delay_columns: range, moves: list[tuple[int, int]]
    ) -> tuple[Array, Array]:
        """Apply each move to each target in the `rows` of `points`. Return each start's row and point."""
        n_pieces = len(self.edges) - 1
        start_rows = []
        starts = []
        for column in delay_columns:
            piece = self._piece_of(points[rows, column])
            for stride, wall in moves:
                destination = piece + stride
                exists = (destination >= 0) & (destination < n_pieces)
                moved = points[rows[exists]]
                moved[:, column] = self._walls(destination[exists])[wall]
                start_rows.append(rows[exists])
                starts.append(moved)
        return np.concatenate(start_rows), np.concatenate(starts)

    def _piece_of(self, delays: Array) -> Array:
        """Return the index of the piece that holds each of `delays`, which are in cells."""
        return np.clip(np.searchsorted(self.edges, delays) - 1, 0, len(self.edges) - 2)

    def _walls(self, pieces: Array) -> tuple[Array, Array]:
        """Return the least and the greatest delay, in cells, that a climb may reach in each of `pieces`."""
        low = self.edges[pieces]
        high = self.edges[pieces + 1]
        margin = np.minimum(_WALL_MARGIN, (high - low) / 4)
        return low + margin, high - margin
