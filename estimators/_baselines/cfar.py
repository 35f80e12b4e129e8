"""Cell-averaging CFAR, the classical detector on a delay-Doppler map (Finn and Johnson, 1968).

CFAR stands for constant false-alarm rate. The noise power at each cell is estimated from a ring of training
cells around it, so the threshold follows the local level of noise and clutter. Guard cells between the two
keep the target's own main lobe out of that estimate.
"""

import warnings
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from estimators._base.estimator import Estimate, Estimator, Paths, UnsuitableLinkError, in_si
from estimators._baselines.matched_filter import cell_grid, grid_box
from estimators._ml.maximum_likelihood import MAX_TARGETS
from estimators._search.grid import Grid, check_size, highest_maxima
from estimators._search.search import Batch, Search
from estimators._search.uniqueness import warn_if_ambiguous
from waveforms import Link
from waveforms._core import Array, LinkModel, SearchWindow, as_window, checks, model_of, power

MAX_REACH = 32  # the most guard or training cells on each side
_ROUNDING = 1e-11  # a cell below this fraction of a frame's energy holds only rounding error
_SILENT = 1e-12  # an echo below this energy is not received at all
_CHECKED_CELLS = 256  # the check of independence uses this many training cells at most, to limit its cost
_SAME_CELL = 0.4  # the correlation of two echoes two thirds of a cell apart
_RATE_TOLERANCE = 3  # the true false-alarm rate may be this factor above or below the requested one


def _check_cell_counts(name: str, value: Any) -> tuple[int, int]:
    """Return the numbers of cells along delay and Doppler, given one number or a pair."""
    pair = value if isinstance(value, tuple | list) or np.ndim(value) == 1 else (value, value)
    if len(pair) != 2:
        raise ValueError(f"{name}={checks.show(value)} is not a pair; pass one number, or (delay, Doppler).")
    along_delay, along_doppler = (checks.integer(name, count, 0, MAX_REACH) for count in pair)
    return along_delay, along_doppler


@attrs.frozen
class CellAveragingCFAR(Estimator):
    """Compare each cell of `Link.delay_doppler_map` with the mean of a ring of cells around it.

    The map has one point per resolution cell, as for `MatchedFilter`. It extends beyond the window to hold
    the ring, where the channel allows that. With an array, each beam has its own map. A cell above the
    threshold is reported unless a neighbour is higher, inside or outside the window, so an axis may wrap
    around. The results are shaped as those of `Detector`. See Finn and Johnson, 1968.

    Parameters
    ----------
    window : SearchWindow
        The range of each coordinate to search.
    false_alarm : float, default 0.01
        The probability per frame that noise alone gives a detection anywhere in the window. The threshold
        assumes independent cells, and a warning says when they are far from independent.
    max_targets : int, default 4
        The largest number of targets to report per frame.
    guard : int or (int, int), default (1, 1)
        The number of cells left out on each side of the tested cell. A pair is (delay, Doppler).
    training : int or (int, int), default (3, 3)
        The number of cells averaged on each side, beyond the guard. A pair is (delay, Doppler).

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import CellAveragingCFAR, SearchWindow
    >>> from waveforms import OFDM, CyclicChannel, Link, Target
    >>> waveform = OFDM(n_subcarriers=32, n_symbols=8, sample_rate=1e6, prefix_length=4)
    >>> link = Link(waveform, CyclicChannel())
    >>> x = link.random_symbols(np.random.default_rng(0))
    >>> y = link.echo(x, Target(delay=2e-6))
    >>> y += 0.1 * np.random.default_rng(1).standard_normal(y.shape)
    >>> window = SearchWindow(delay=(0, 4e-6), doppler=(-5e3, 5e3))
    >>> estimate = CellAveragingCFAR(window, max_targets=2).estimate(link, y, x)
    >>> print(estimate.detected, estimate.delay * 1e6)
    [ True False] [ 2. nan]
    """

    window: SearchWindow = attrs.field(validator=checks.field(as_window))
    false_alarm: float = attrs.field(
        default=1e-2, kw_only=True, validator=checks.field(checks.real, 1e-100, 0.5)
    )
    max_targets: int = attrs.field(
        default=4, kw_only=True, validator=checks.field(checks.integer, 1, MAX_TARGETS)
    )
    guard: int | tuple[int, int] = attrs.field(
        default=(1, 1), kw_only=True, validator=checks.field(_check_cell_counts)
    )
    training: int | tuple[int, int] = attrs.field(
        default=(3, 3), kw_only=True, validator=checks.field(_check_cell_counts)
    )

    def __attrs_post_init__(self) -> None:
        if not np.any(self.training):
            raise ValueError("training=0 leaves no cells to average; pass at least 1 for delay or Doppler.")

    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        model = model_of(link)
        observed, sent, shape = model.shapes.pair(received, symbols)
        search = Search(model, model.units.region(self.window))
        warn_if_ambiguous(search, sent[0])
        ring = Ring(search, sent[0], np.array(self.guard), np.array(self.training))
        cell_rate = -np.expm1(np.log1p(-self.false_alarm) / np.count_nonzero(ring.in_window))
        ring.warn_if_dependent(model, sent[0], cell_rate)
        paths = [self._detect(ring, batch, cell_rate) for batch in search.batches(observed, sent, ring.grid)]
        if search.region is not None and model.units.directions:
            paths = [part._replace(coords=search.region.clip(part.coords)) for part in paths]
        return in_si(model, grid_box(ring.reported), paths, (*shape, self.max_targets), detecting=True)

    def _detect(self, ring: "Ring", batch: Batch, cell_rate: float) -> Paths:
        """Detect the targets of a batch, with the false-alarm probability `cell_rate` in each cell."""
        maps = batch.echoes.correlate(batch.observed[:, None], *ring.grid.axes)
        products = maps.products[:, 0].conj()
        has_echo = np.broadcast_to(maps.energies > _SILENT, products.shape)
        cell_gains = np.divide(products, maps.energies, out=np.zeros(products.shape, complex), where=has_echo)
        powers = power(cell_gains) * maps.energies

        training_power = ring.sum(powers)
        n_training = np.rint(ring.sum(has_echo.astype(float)))
        # Noise exceeds t times the sum of n other cells with probability (1 + t)^−n.
        with np.errstate(over="ignore"):
            factor = np.minimum(np.expm1(-np.log(cell_rate) / np.maximum(n_training, 1)), 1e200)
        tested = powers[ring.inside]  # a view, so writing to it changes `powers`
        passed = (tested > factor * training_power) & (tested > _ROUNDING) & (n_training > 0) & ring.in_window
        eligible = np.zeros(powers.shape, bool)
        eligible[ring.inside] = passed
        for axis in ring.closed_axes:
            _keep_one_end(eligible[ring.inside], tested, 1 + axis)
        tested[~passed] = 0  # a cell that failed must not hide a neighbour that passed

        frames, slots, cells = highest_maxima(powers, self.max_targets, eligible)
        n_frames = len(powers)
        coords = np.full((n_frames, self.max_targets, powers.ndim - 1), np.nan)
        gains = np.full(coords.shape[:2], np.nan, complex)
        coords[frames, slots] = ring.reported.coords(cells - [[span.start] for span in ring.inside[1:]])
        gains[frames, slots] = cell_gains[frames, *cells] * batch.gain_scale[frames]
        return Paths(coords, gains, np.ones(n_frames, bool))


def _keep_one_end(eligible: Array, powers: Array, axis: int) -> None:
    """Where both ends of a closed axis are `eligible`, clear the one whose neighbour is weaker, in place."""
    powers = np.moveaxis(powers, axis, 0)
    eligible = np.moveaxis(eligible, axis, 0)
    at_both_ends = eligible[0] & eligible[-1]
    first_is_stronger = powers[1] >= powers[-2]
    eligible[0] &= ~(at_both_ends & ~first_is_stronger)
    eligible[-1] &= ~(at_both_ends & first_is_stronger)


class Ring:
    """The cells of a map that are tested, and the ring of training cells around each of them.

    Attributes
    ----------
    guard, reach : ndarray, shape (2,)
        The inner and the outer half-width of the ring, in cells of delay and Doppler.
    grid : Grid
        All cells of the map, including the training cells outside the window.
    inside : tuple of slice
        The index that selects the tested cells from maps shaped (frames, ...).
    tested : Grid
        The tested cells.
    in_window : ndarray of bool
        Which of those count. A window in azimuth and elevation is curved, and leaves some out.
    reported : Grid
        The coordinates reported for the tested cells. A beam that points outside the window is reported at
        its edge, because half a cell of angle can be 30°.
    closed_axes : list of int
        The axes whose first and last cells are the same cell.
    """

    def __init__(self, search: Search, symbols: Array, guard: Array, training: Array) -> None:
        self.guard = guard
        self.reach = guard + training
        # Every axis needs a margin of one cell, to tell whether a cell at its edge is a local maximum.
        margins = np.maximum(np.pad(self.reach, (0, len(search.cell) - len(self.reach))), 1)
        tested_axes = cell_grid(search).axes
        axes = []
        spans = []
        for k, (axis, coordinate) in enumerate(zip(tested_axes, search.model.coordinates, strict=True)):
            offsets = coordinate.cell * np.arange(1, margins[k] + 1)
            before = axis[0] - offsets[::-1]
            after = axis[-1] + offsets
            if k < len(self.reach):  # angle is not limited, since a beam can be formed beyond end-fire
                before = before[before >= coordinate.limits[0]]
                after = after[after <= coordinate.limits[1]]
            axes.append(np.concatenate([before, axis, after]))
            spans.append(slice(len(before), len(before) + len(axis)))
        self.grid = Grid(tuple(axes))
        self.inside = (slice(None), *spans)
        self.tested = Grid(tested_axes)
        self.in_window = np.broadcast_to(search.mask(self.tested), self.tested.shape)
        check_size(self.grid.size)

        beams = [np.clip(tested_axes[k], *search.box[:, k]) for k in range(2, len(axes))]
        self.reported = Grid((*tested_axes[:2], *beams))
        self.closed_axes = [k for k in range(len(axes)) if self._is_closed(search.model, symbols, k)]
        n_training = self.sum(np.ones((1, *map(len, axes))))
        if not n_training.all():
            raise UnsuitableLinkError(
                f"With guard={tuple(guard.tolist())} and training={tuple(training.tolist())}, some cells "
                f"have no training cells that the channel ({search.model.channel.label}) models; train along "
                "Doppler too, or narrow the guard."
            )

    def _is_closed(self, model: LinkModel, symbols: Array, axis: int) -> bool:
        """Return whether the first and last cells along `axis` are the same, as end-fire beams may be."""
        middle = [points[len(points) // 2] for points in self.tested.axes]
        ends = np.array([middle, middle])
        ends[:, axis] = self.tested.axes[axis][[0, -1]]
        correlation = _correlations(model, symbols, ends)
        if len(self.tested.axes[axis]) <= 2 or len(correlation) != 2:
            return False
        return bool(abs(correlation[0, 1]) > _SAME_CELL)

    def sum(self, maps: Array) -> Array:
        """Sum `maps`, given on `grid` for each frame, over the training cells of each tested cell."""
        outer = inner = maps
        for axis, (reach, guard) in enumerate(zip(self.reach, self.guard, strict=True), 1):
            outer = ndimage.correlate1d(outer, np.ones(2 * reach + 1), axis, mode="constant")
            inner = ndimage.correlate1d(inner, np.ones(2 * guard + 1), axis, mode="constant")
        return np.maximum(outer - inner, 0)[self.inside]

    def warn_if_dependent(self, model: LinkModel, symbols: Array, cell_rate: float) -> None:
        """Warn if the middle cell's true false-alarm rate, for these `symbols`, is far from `cell_rate`."""
        middle = np.array([(span.start + span.stop) // 2 for span in self.inside[1:]])
        offsets = np.argwhere(np.ones(2 * self.reach + 1)) - self.reach
        offsets = offsets[(np.abs(offsets) > self.guard).any(axis=1)]
        # The padding puts the middle cell itself first, and adds the axes that the ring does not extend
        # along.
        cells = middle + np.pad(offsets, ((1, 0), (0, len(middle) - offsets.shape[1])))
        grid_shape = [len(axis) for axis in self.grid.axes]
        cells = cells[((cells >= 0) & (cells < grid_shape)).all(axis=1)]
        nearest = np.argsort(np.abs(cells - middle).sum(axis=1), kind="stable")[: 1 + _CHECKED_CELLS]
        correlation = _correlations(model, symbols, self.grid.coords(cells[nearest].T))
        if len(correlation) <= 1:
            return
        ratio = _true_rate(correlation, cell_rate) / cell_rate
        if not 1 / _RATE_TOLERANCE < ratio < _RATE_TOLERANCE:
            warnings.warn(
                "CellAveragingCFAR assumes that the cells of its map are independent, but with these symbols "
                f"of {model.waveform.label} they are not, and its false-alarm rate is far "
                f"{'above' if ratio > 1 else 'below'} false_alarm. Fill the band and the frame, change "
                "guard or training, or use Detector.",
                stacklevel=3,
            )


def _correlations(model: LinkModel, symbols: Array, coords: Array) -> Array:
    """Return the Gram matrix of the normalised echoes at `coords` (cells, D).

    Cells without an echo are left out. The matrix is empty if the first cell has no echo.
    """
    echoes = model.echoes(symbols[None] / np.abs(symbols).max())
    axes, index = zip(*(np.unique(column, return_inverse=True) for column in coords.T), strict=True)
    rows = [echoes.products(echoes.echo(*coord[:, None]), *axes)[0][index] for coord in coords]
    gram = np.array(rows).conj()
    energies = gram.diagonal().real
    kept = np.flatnonzero((energies > _SILENT) & (energies[0] > _SILENT))
    return gram[np.ix_(kept, kept)] / np.sqrt(np.outer(energies[kept], energies[kept]))


def _true_rate(covariance: Array, cell_rate: float) -> float:
    """Return P(|z_0|² > t·Σ|z_i|²) for noise z of this `covariance`.

    The factor t is the one that gives independent cells the probability `cell_rate`. The quadratic form has
    at most one positive eigenvalue λ, and exceeds 0 with probability Π λ/(λ − λ_i).
    """
    factor = np.expm1(-np.log(cell_rate) / (len(covariance) - 1))
    weights = np.full(len(covariance), -factor)
    weights[0] = 1
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    root = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))
    *others, largest = np.linalg.eigvalsh(root.conj().T @ (weights[:, None] * root))
    if largest > 1e-9:
        return float(np.prod(largest / (largest - np.minimum(others, 0))))
    return 0.0
