"""The size of a search window, as the false-alarm probability depends on it.

The noise at two points is alike if their echoes are alike. So distance is measured as the angle through which
the unit-norm echo turns. The Euler characteristic in `false_alarm` needs the window's intrinsic volumes in
that metric (Adler and Taylor, 2007). They are shaped (frames, 1 + dimensions): 1, the sum of the sides, the
sum of the areas that pairs of sides span, and so on. A side of zero width is not a dimension.

Derivatives give the volumes cheaply, but they miss jumps of the echo and peaks that repeat. Chords, which are
short finite steps, see both but cost more. So chords check the volumes only when a decision depends on them.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.special import erf, erfc

from estimators._detection.beams import BeamEchoes
from estimators._search.climb import LocalSearch
from waveforms._core import Array, Echoes, batches, complex_normal, energy, gram, tracked

# The numbers of points in the window at which the metric is measured. Each costs a few echoes per frame.
_DERIVATIVE_POINTS = 4
_QUICK_CHECK_POINTS = 12
_MIN_POINTS = 128
_MAX_POINTS = 1024
_TOLERANCE = 0.05  # the relative error in the false-alarm probability that derivatives may cause
_GOLDEN_SECTION = 0.381966  # an irrational fraction avoids whole delays, where a channel may have a kink
_FRINGE_STEP = 1 / 16  # in cells; the step of the scan for repeated peaks
_NEGLIGIBLE_REPEATS = 0.01  # a smaller fraction of repeated peaks is ignored, which is the safe side
_SILENT = 1e-12  # an echo below this fraction of the energy sent is not received at all

Chance = Callable[[Array], Array]
"""A function from the frames' volumes to the probability that noise alone gives so high a peak."""


class WindowGeometry:
    """Computes a window's intrinsic volumes, for tests at the false-alarm probability `rate`.

    Attributes
    ----------
    low, width : ndarray, shape (D,)
        The window's lower corner and its sides, in working units. A curved window counts as the box of
        the same volume.
    free : ndarray
        The indices of the sides whose width is not zero.
    level : float
        A high guess at the threshold, in units of the noise power.
    nominal : ndarray, shape (1 + dimensions,)
        The volumes for a signal that fills the band and the frame evenly.
    n_steps, step : ndarray, shape (D,)
        The number of chords along each side, and their length in working units.
    """

    def __init__(self, search: LocalSearch, rate: float) -> None:
        self.search = search
        self.rate = rate
        self.box = search.box if search.region is None else search.region.equal_box
        self.low = self.box[0]
        self.width = self.box[1] - self.box[0]
        self.free = np.flatnonzero(self.width)
        cells = self.width / search.cell
        self.level = 2 + np.log1p(cells).sum() - np.log(rate)
        self.nominal = _volumes(np.pi**2 / 3 * np.eye(len(self.free)), cells[self.free])
        # Noise gains nothing from detail much finer than the top of a peak, which narrows with the level.
        grid_steps = np.array([coordinate.step for coordinate in search.model.coordinates])
        longest_step = np.minimum(search.cell / (5 * self.level), grid_steps / 4)
        self.n_steps = np.maximum(np.ceil(self.width / longest_step), 1)
        self.step = self.width / self.n_steps

    def from_derivatives(self, echoes: Echoes) -> Array:
        """Return the volumes from derivatives at a few points. The echo must turn smoothly and evenly."""
        return _volumes(self._metrics(echoes), self.width[self.free]).mean(axis=0)

    def _metrics(self, echoes: Echoes) -> Array:
        """Return the metric on the free sides at a few points, shaped (points, frames, sides, sides)."""
        fractions = (np.arange(_DERIVATIVE_POINTS) + _GOLDEN_SECTION) / _DERIVATIVE_POINTS
        metrics = np.array([echoes.metric(self.low + fraction * self.width) for fraction in fractions])
        return metrics[..., self.free[:, None], self.free]

    def verified(self, echoes: Echoes, rough: Array) -> Array:
        """Return the `rough` volumes where chords agree with them, and the chords' volumes elsewhere."""

        def measure(frames: Array, points: Array) -> Array:
            tiled = echoes.take(np.tile(frames, len(points)))

            def echo(coords: Array) -> Array:
                if len(coords) > 1:  # a single point is broadcast over the frames
                    coords = np.repeat(coords, len(frames), axis=0)
                return tiled.echo(*coords.T)

            return self._chord_metrics(echo, points, self.free)

        shares = np.transpose([self._distinct_share(echoes, side) for side in self.free.tolist()])
        return self._checked(rough, shares, measure, self.search.model.size, is_smooth=self._is_smooth)

    def of_large_frame(self, echoes: Echoes, scanned: Echoes, beams: BeamEchoes | None) -> Array:
        """Return about what `verified` does for the one frame of `echoes`, but far more quickly.

        Repeated peaks are found in the like echoes `scanned`. Jumps in delay are missed. If the link has
        `beams`, their short echoes serve for the sides in space, which chords then check.
        """
        model = self.search.model
        in_space = np.isin(self.free, model.columns(model.spatial))
        along_sides = [beams if beams and is_spatial else scanned for is_spatial in in_space]
        shares = np.transpose(list(map(self._distinct_share, along_sides, self.free.tolist())))
        metrics = self._metrics(echoes)
        rough = _volumes(metrics, self.width[self.free] * shares).mean(axis=0)
        if beams is None or not in_space.any():
            return rough
        time_steps = self.step[self.free] * ~in_space
        in_time = np.median(metrics, axis=0) * np.outer(time_steps, time_steps)
        rows, columns = np.ix_(in_space, in_space)

        def measure(_frames: Array, points: Array) -> Array:
            by_point = np.repeat(in_time, len(points), axis=0)
            by_point[:, rows, columns] = self._chord_metrics(
                lambda coords: beams.echo(*coords.T), points, self.free[in_space]
            )
            return by_point

        return self._checked(rough, shares, measure, beams.size, is_smooth=True)

    def _checked(
        self,
        rough: Array,
        shares: Array,
        measure: Callable[[Array, Array], Array],
        echo_size: int,
        *,
        is_smooth: bool,
    ) -> Array:
        """Check the `rough` volumes by chords, on sides whose distinct `shares` are (frames, dimensions).

        `measure` takes the indices of some frames and some points. It returns their `_chord_metrics`, for
        each point and within that for each frame, from echoes of `echo_size` values. If the echo `is_smooth`
        in delay, a few points that agree with `rough` settle it.
        """
        widths = self.n_steps[self.free] * shares
        delay_steps = self.n_steps[0]
        full_check_points = int(min(delay_steps * np.ceil(_MIN_POINTS / delay_steps), _MAX_POINTS))
        point_counts = [full_check_points]
        if is_smooth:
            point_counts.insert(0, _QUICK_CHECK_POINTS)
        # These are about the weights of the volumes in the false-alarm probability.
        weights = (self.level / np.pi) ** (np.arange(rough.shape[1]) / 2)
        values_per_batch = int(np.clip(32 * echo_size, 2**15, 2**19))

        volumes = rough.copy()
        frames = np.arange(len(rough))
        for n_points in point_counts:
            points = self._points(n_points)
            measured = np.zeros((len(frames), rough.shape[1]))
            for batch in tracked(batches(n_points, len(frames) * echo_size, values_per_batch), "threshold"):
                metrics = measure(frames, points[batch]).reshape(-1, *widths[frames].shape, len(self.free))
                measured += _volumes(metrics, widths[frames]).sum(axis=0) / n_points
            disagrees = np.abs((measured @ weights) / (rough[frames] @ weights) - 1) > _TOLERANCE
            volumes[frames] = np.where(disagrees[:, None], measured, rough[frames])
            frames = frames[disagrees]
            if not len(frames):
                break
        return volumes

    def _points(self, n_points: int) -> Array:
        """Return points (n_points, D) that are spread evenly over the window, at the starts of steps.

        If their number is a multiple of the number of steps in delay, they use each of those equally often.
        """
        index = np.arange(n_points)
        fractions = (index[:, None] + 0.5) * _irrationals(len(self.width)) % 1
        fractions[:, 0] = (index + fractions[:, 0]) / n_points
        return self.low + np.floor(fractions * self.n_steps) * self.step

    def _chord_metrics(self, echo: Callable[[Array], Array], points: Array, sides: Array) -> Array:
        """Return the metric per step (echoes, sides, sides), from one step of `echo` along each side."""
        start = _normalised(echo(points))
        chords = [self._chord(start, _normalised(echo(points + move))) for move in np.diag(self.step)[sides]]
        return gram(np.stack(chords, axis=1)).real

    def _chord(self, start: Array, end: Array) -> Array:
        """Return the direction from one unit echo to another, scaled by the false alarms that the step adds.

        Its length is that of a smooth path that adds as many. For a small step, this is the angle between the
        echoes. A jump, however large, adds at most one independent cell.
        """
        overlap = np.einsum("fi,fi->f", start.conj(), end)
        orthogonal = (end - overlap[:, None] * start) * np.exp(-1j * np.angle(overlap))[:, None]
        sine = np.sqrt(energy(orthogonal))
        level = max(self.level - 2.5, 0.5)  # here a low guess at the threshold is the safe one
        length = erf(np.sqrt(level) * sine / (1 + np.abs(overlap))) * np.sqrt(np.pi / level)
        return orthogonal * np.divide(length, sine, out=np.zeros(len(sine)), where=sine > 1e-12)[:, None]

    def _distinct_share(self, echoes: Echoes | BeamEchoes, side: int) -> Array:
        """Return, for each frame, the fraction of the peaks along one `side` that do not repeat another.

        If the echo is nearly the same again one fringe later, noise lifts both peaks together, and they
        are one false alarm. The side is scanned from each end, and the safer result counts.
        """
        width = self.width[side]
        cell = self.search.cell[side]
        n_offsets = int(min(width / cell / _FRINGE_STEP + 1, _MAX_POINTS))
        offsets = _FRINGE_STEP * cell * np.arange(n_offsets)
        point = self.low + _GOLDEN_SECTION * self.width
        repeated = np.ones(1)
        for end, inwards in zip(self.box[:, side], (offsets, -offsets), strict=True):
            point[side] = end
            axes = list(point[:, None])
            axes[side] = end + inwards
            probe = _normalised(echoes.echo(*point[:, None]))
            similarity = np.minimum(echoes.likelihood(probe, *axes).reshape(len(probe), -1), 1)
            joint_chance = erfc(np.sqrt(self.level * (1 - similarity)) / (1 + np.sqrt(similarity)))
            after_a_dip = np.minimum.accumulate(similarity, axis=1) < similarity / 2
            twin_in_window = 1 - offsets / width
            repeated = np.minimum(repeated, (joint_chance * after_a_dip * twin_in_window).max(axis=1))
            if repeated.max() < _NEGLIGIBLE_REPEATS:
                break
        return 1 - np.where(repeated < _NEGLIGIBLE_REPEATS, 0, repeated)

    @cached_property
    def _is_smooth(self) -> bool:
        """Whether the echo has no jumps in delay, neither declared by the channel nor seen in a scan."""
        model = self.search.model
        n_steps = int(min(self.n_steps[0], _MIN_POINTS))
        too_short_to_scan = n_steps < 2 and self.width[0] > 0
        if self.search.has_jumps or too_short_to_scan:
            return False
        probe = model.echoes(complex_normal(np.random.default_rng(0), (1, model.sent_size)))
        line = np.tile(self.low + _GOLDEN_SECTION * self.width, (n_steps + 1, 1))
        line[:, 0] = self.low[0] + self.step[0] * np.arange(n_steps + 1)
        for batch in batches(n_steps - 1, model.size, 2**18):
            points = line[batch.start : batch.stop + 2]
            slopes = np.diff(probe.take(np.zeros(len(points), int)).echo(*points.T), axis=0)
            if energy(np.diff(slopes, axis=0)).max() > 0.1 * energy(slopes).mean():
                return False
        return True


class WindowVolumes:
    """The window's volumes for each frame of a batch, verified only where a decision depends on them."""

    def __init__(self, geometry: WindowGeometry, echoes: Echoes) -> None:
        self.geometry = geometry
        self.echoes = echoes
        self.volumes = geometry.from_derivatives(echoes)
        self.is_verified = np.full(len(self.volumes), not len(geometry.free))

    def unlikely(self, frames: Array, chance: Chance) -> Array:
        """Return whether each of `frames` has a `chance` below the false-alarm probability."""
        rate = self.geometry.rate
        volumes = self.volumes[frames]
        # The decision is safe if it is the same for much smaller and for much larger volumes.
        could_pass = chance(volumes / 6) < rate
        could_fail = chance(10 * np.maximum(volumes, self.geometry.nominal)) >= rate
        doubtful = frames[could_pass & could_fail & ~self.is_verified[frames]]
        if len(doubtful):
            self.volumes[doubtful] = self.geometry.verified(
                self.echoes.take(doubtful), self.volumes[doubtful]
            )
            self.is_verified[doubtful] = True
        return chance(self.volumes[frames]) < rate


def _volumes(metric: Array, widths: Array) -> Array:
    """Return the intrinsic volumes of boxes of `widths` (..., sides) under `metric` (..., sides, sides)."""
    n_sides = metric.shape[-1]
    scaled = metric * widths[..., None] * widths[..., None, :]
    volumes = np.zeros((*scaled.shape[:-2], n_sides + 1))
    volumes[..., 0] = 1
    for dimension in range(1, n_sides + 1):
        for face in map(np.array, combinations(range(n_sides), dimension)):
            volumes[..., dimension] += np.sqrt(np.abs(np.linalg.det(scaled[..., face[:, None], face])))
    return volumes


def _irrationals(count: int) -> Array:
    """Return numbers whose multiples, modulo 1, fill a cube of `count` dimensions evenly.

    They are the inverse powers of the root of x^(count + 1) = x + 1, which generalises the golden ratio.
    """
    root = np.roots([1, *[0] * (count - 1), -1, -1]).real.max()
    return root ** -np.arange(1.0, count + 1)


def _normalised(echoes: Array) -> Array:
    """Scale `echoes` (frames, size) to unit energy. Those that are not received at all become zero."""
    energies = energy(echoes)
    return echoes / np.sqrt(np.where(energies > _SILENT, energies, np.inf))[:, None]
