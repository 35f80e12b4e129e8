"""The fine step of the search: from starting points to the nearest maxima within a window.

Newton's method (`newton.py`) needs a smooth function, but in some channels the echo jumps at certain delays.
Those delays cut the window into smooth "pieces". Each climb stays within its own piece, between two "walls"
just inside the jumps. A "walk" then restarts it in nearby pieces for as long as that raises the likelihood.

A window in azimuth and elevation is curved in the direction cosines. A climb first runs in a box around it.
If it ends outside the window, it goes on in radians, in which the window's edges are walls.
"""

import attrs
import numpy as np

from estimators._search.grid import Starts, best_of
from estimators._search.newton import Local, Objective, Peak, ascend
from waveforms._core import Array, Distance, LinkModel, Region

_WALL_MARGIN = 2e-9  # cells between a jump and its walls, so that a point is clearly on one side
_MAX_WALK_ROUNDS = 100  # a target that still moves after so many rounds has not converged
_OUTSIDE = 1e-9  # cells: a point that is farther from the window is not in it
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
    window : Region or ndarray
        The window, as it was given.
    box : ndarray, shape (2, D)
        The lower and upper corner of the window, or of the smallest box around it, in working units.
    region : Region or None
        The window itself, unless only its box was given.
    margins : ndarray, shape (D,)
        How far a grid must reach beyond `box`, as `_drift_margins` explains. They are usually 0.
    outer_box : ndarray, shape (2, D)
        The box with those margins.
    cell, steps : ndarray, shape (D,)
        Each coordinate's resolution cell and its usual grid step, in working units.
    edges : ndarray, shape (pieces + 1,)
        The delays, in cells, between which the likelihood is smooth. They include the window's limits.
    has_jumps : bool
        Whether there is more than one piece.
    """

    def __init__(self, model: LinkModel, window: Region | Array) -> None:
        self.model = model
        self.window = window
        self.region = window if isinstance(window, Region) else None
        self.box = box = window.box if isinstance(window, Region) else window
        self.margins = _drift_margins(model, box)
        self.outer_box = box + np.outer([-1, 1], self.margins)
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
        peak = ascend(goal, frames, starts, *self._limits(goal, starts, self.outer_box), to_beat, patient)
        if not (self.model.units.directions or self.margins.any()):
            return peak
        n_target_columns = starts.shape[1] - goal.limits.shape[1]
        coords = self.coords(peak.point[:, :n_target_columns])
        inside = np.clip(coords, *self.box) if self.region is None else self.region.clip(coords)
        is_outside = (np.abs(inside - coords) > _OUTSIDE * self.cell).any(axis=(1, 2))
        # The frame's other climbs go on too, since they may have been given up for one that is outside.
        rows = np.flatnonzero(np.isin(frames, frames[is_outside]))
        if len(rows):
            points = peak.point[rows]
            points[:, :n_target_columns] = (inside[rows] / self.cell).reshape(len(rows), -1)
            peak.put(rows, self._climb_inside(goal, frames[rows], points, to_beat, patient))
        return peak

    def _limits(self, goal: Objective, starts: Array, box: Array) -> tuple[Array, Array]:
        """Return the lowest and highest point that each climb from `starts` may reach in `box`."""
        n_coords = len(self.cell)
        n_target_columns = starts.shape[1] - goal.limits.shape[1]
        limits = np.hstack([np.tile(box / self.cell, n_target_columns // n_coords), goal.limits])
        low = np.tile(limits[0], (len(starts), 1))
        high = np.tile(limits[1], (len(starts), 1))
        if self.has_jumps:
            delays = np.s_[:, :n_target_columns:n_coords]
            low[delays], high[delays] = self._walls(self._piece_of(starts[delays]))
        return low, high

    def _climb_inside(
        self, goal: Objective, frames: Array, starts: Array, to_beat: Array | None, patient: Array | None
    ) -> Peak:
        """Ascend within the window itself, from `starts` in it."""
        directions = self.model.units.directions
        if self.region is None or not directions:
            return ascend(goal, frames, starts, *self._limits(goal, starts, self.box), to_beat, patient)
        box = self.region.sides.copy()
        box[:, directions] = np.arcsin(box[:, directions])
        first_columns = np.arange(0, starts.shape[1] - goal.limits.shape[1], len(self.cell))
        y, z = (np.add.outer(first_columns, columns).ravel() for columns in np.transpose(directions))
        chart = _InRadians(y, z, self.cell[y % len(self.cell)], self.cell[z % len(self.cell)])
        in_radians = attrs.evolve(goal, evaluate=lambda rows, points: chart.expand(goal, rows, points))
        peak = ascend(
            in_radians, frames, chart.angles(starts), *self._limits(goal, starts, box), to_beat, patient
        )
        return peak._replace(point=chart.cosines(peak.point))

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


def _drift_margins(model: LinkModel, box: Array) -> Array:
    """Return how far from a target, in working units, the grid point with the most similar echo may lie.

    An array that is not centred on the origin sees a change of distance as one of direction too. Its peak is
    then a tilted ridge, which crosses the grid's nearest distance some way off in direction. A grid that
    reaches so far beyond the window needs no finer steps. A narrow window has no margins, and gets those.
    """
    margins = np.zeros(len(model.names))
    widths = dict(zip(model.names, box[1] - box[0], strict=True))
    for coordinate in model.coordinates:
        if isinstance(coordinate, Distance):
            for name, drift in coordinate.drifts:
                margin = drift * min(coordinate.step, widths[coordinate.name]) / 2
                if widths.get(name, 0) > 2 * margin > 0:
                    margins[model.names.index(name)] = margin
    return margins


@attrs.frozen(eq=False)
class _InRadians:
    """Points whose columns `y` and `z` hold azimuths and elevations, and not direction cosines.

    Each column is still divided by its coordinate's cell, `y_cell` or `z_cell`.
    """

    y: Array
    z: Array
    y_cell: Array
    z_cell: Array

    def angles(self, points: Array) -> Array:
        """Convert `points` in the visible disc from cosines to angles."""
        elevation = np.arcsin(np.clip(points[:, self.z] * self.z_cell, -1, 1))
        angle = np.arcsin(np.clip(points[:, self.y] * self.y_cell / np.cos(elevation), -1, 1))
        return self._with_columns(points, angle, elevation)

    def cosines(self, points: Array) -> Array:
        """Convert `points` from angles to cosines."""
        angle = points[:, self.y] * self.y_cell
        elevation = points[:, self.z] * self.z_cell
        return self._with_columns(points, np.cos(elevation) * np.sin(angle), np.sin(elevation))

    def expand(self, goal: Objective, frames: Array, points: Array) -> Local:
        """Evaluate `goal` at `points` in angles, by the chain rule."""
        angle = points[:, self.y] * self.y_cell
        elevation = points[:, self.z] * self.z_cell
        jacobian = np.tile(np.eye(points.shape[1]), (len(points), 1, 1))
        jacobian[:, self.y, self.y] = np.cos(elevation) * np.cos(angle)
        jacobian[:, self.y, self.z] = -np.sin(elevation) * np.sin(angle) * self.z_cell / self.y_cell
        jacobian[:, self.z, self.z] = np.cos(elevation)
        cosines = self.cosines(points)
        value, gradient, curvature = goal.evaluate(frames, cosines)
        curvature = jacobian.swapaxes(1, 2) @ curvature @ jacobian
        # On the disc's rim the Jacobian is singular, and the rim's own bend is all the curvature there is.
        outwards_y = gradient[:, self.y] * cosines[:, self.y]
        outwards_z = gradient[:, self.z] * cosines[:, self.z]
        curvature[:, self.y, self.y] += np.abs(outwards_y) * self.y_cell**2
        curvature[:, self.z, self.z] += np.abs(outwards_y + outwards_z) * self.z_cell**2
        return Local(value, (gradient[:, None] @ jacobian)[:, 0], curvature)

    def _with_columns(self, points: Array, in_y: Array, in_z: Array) -> Array:
        converted = points.copy()
        converted[:, self.y] = in_y / self.y_cell
        converted[:, self.z] = in_z / self.z_cell
        return converted
