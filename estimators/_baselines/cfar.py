"""Cell-averaging CFAR: the classical detector on a delay-Doppler map."""

import warnings
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from estimators._base.estimator import Estimate, Estimator, Paths, UnsuitableLinkError, in_si
from estimators._baselines.matched_filter import cell_grid
from estimators._ml.maximum_likelihood import MAX_TARGETS
from estimators._search.grid import Grid, check_size, highest_maxima
from estimators._search.search import Batch, Search
from estimators._search.uniqueness import warn_if_ambiguous
from waveforms import Link
from waveforms._core import Array, LinkModel, SearchWindow, as_window, checks, model_of, power

MAX_REACH = 32
_ROUNDING = 1e-11  # of a frame's energy
_SAMPLED = 256  # training cells that the check of their independence looks at
_ONE_CELL = 0.4  # the correlation of two echoes two thirds of a cell apart
_TOLERATED = 3  # times the false-alarm rate asked for, or that much under it


def _cells(name: str, value: Any) -> tuple[int, int]:
    pair = value if isinstance(value, tuple | list) or np.ndim(value) == 1 else (value, value)
    if len(pair) != 2:
        raise ValueError(f"{name}={checks.show(value)} is not a pair; pass one number, or (delay, Doppler).")
    first, second = (checks.integer(name, each, 0, MAX_REACH) for each in pair)
    return first, second


@attrs.frozen
class CellAveragingCFAR(Estimator):
    """Compare each cell of `Link.delay_doppler_map` with the mean of a ring of cells around it.

    The map has one point a resolution cell, as for `MatchedFilter`, and reaches past the window for the
    ring where the channel allows. With an array each beam has its own map. A cell that passes is
    reported unless a neighbour is higher, in the window or past it, so an axis may wrap round. The results
    are shaped as those of `Detector`. See Finn and Johnson, 1968.

    Parameters
    ----------
    false_alarm : the probability that noise alone gives a detection anywhere in the window, per frame.
        The threshold takes the cells to be independent, and a warning says when they are far from it.
    guard : cells left out on each side of the one tested; one number, or (delay, Doppler).
    training : cells averaged on each side, beyond the guard; likewise.
    """

    window: SearchWindow = attrs.field(validator=checks.field(as_window))
    false_alarm: float = attrs.field(
        default=1e-2, kw_only=True, validator=checks.field(checks.real, 1e-100, 0.5)
    )
    max_targets: int = attrs.field(
        default=4, kw_only=True, validator=checks.field(checks.integer, 1, MAX_TARGETS)
    )
    guard: int | tuple[int, int] = attrs.field(default=(1, 1), kw_only=True, validator=checks.field(_cells))
    training: int | tuple[int, int] = attrs.field(
        default=(3, 3), kw_only=True, validator=checks.field(_cells)
    )

    def __attrs_post_init__(self) -> None:
        if not np.any(self.training):
            raise ValueError("training=0 leaves no cells to average; pass at least 1 for delay or Doppler.")

    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        model = model_of(link)
        observed, sent, shape = model.shapes.pair(received, symbols)
        search = Search(model, model.units.box(self.window))
        warn_if_ambiguous(search, sent[0])
        ring = Ring(search, sent[0], np.array(self.guard), np.array(self.training))
        rate = -np.expm1(np.log1p(-self.false_alarm) / ring.tested.size)
        ring.warn_if_dependent(model, sent[0], rate)
        parts = [self._detect(ring, batch, rate) for batch in search.batches(observed, sent, ring.grid)]
        ends = np.array([axis[[0, -1]] for axis in ring.reported.axes]).T
        return in_si(model, ends, parts, (*shape, self.max_targets), detecting=True)

    def _detect(self, ring: "Ring", batch: Batch, rate: float) -> Paths:
        maps = batch.echoes.correlate(batch.observed[:, None], *ring.grid.axes)
        products, energies = maps.products[:, 0].conj(), maps.energies
        audible = np.broadcast_to(energies > 1e-12, products.shape)
        gains = np.divide(products, energies, out=np.zeros(products.shape, complex), where=audible)
        values = power(gains) * energies
        total, count = ring.sum(values), np.rint(ring.sum(audible.astype(float)))
        # Noise exceeds t times the sum of n other cells with probability (1 + t)^−n.
        with np.errstate(over="ignore"):
            factor = np.minimum(np.expm1(-np.log(rate) / np.maximum(count, 1)), 1e200)
        tested, among = values[ring.inside], np.zeros(values.shape, bool)
        passed = (tested > factor * total) & (tested > _ROUNDING) & (count > 0)
        among[ring.inside] = passed
        for axis in ring.closed:  # the cell counts at the end whose neighbour is stronger
            levels, ends = np.moveaxis(tested, 1 + axis, 0), np.moveaxis(among[ring.inside], 1 + axis, 0)
            both, first = ends[0] & ends[-1], levels[1] >= levels[-2]
            ends[0], ends[-1] = ends[0] & ~(both & ~first), ends[-1] & ~(both & first)
        tested[~passed] = 0
        frames, slots, cells = highest_maxima(values, self.max_targets, among)
        coords = np.full((len(values), self.max_targets, values.ndim - 1), np.nan)
        found = np.full(coords.shape[:2], np.nan, complex)
        coords[frames, slots] = ring.reported.coords(cells - [[part.start] for part in ring.inside[1:]])
        found[frames, slots] = gains[frames, *cells] * batch.gain_scale[frames]
        return Paths(coords, found, np.ones(len(found), bool))


class Ring:
    """The cells `tested`, which are the part `inside` of a `grid` that holds their training cells too."""

    def __init__(self, search: Search, symbols: Array, guard: Array, training: Array) -> None:
        self.guard, self.reach = guard, guard + training
        axes, inside = list[Array](), list[slice]()
        margins = np.maximum(np.pad(self.reach, (0, len(search.cell) - len(self.reach))), 1)
        for axis, each, margin in zip(cell_grid(search).axes, search.model.coordinates, margins, strict=True):
            beyond = each.cell * np.arange(1, margin + 1)
            before, after = axis[0] - beyond[::-1], axis[-1] + beyond
            if len(axes) < len(self.reach):  # a beam can be formed past end-fire
                before, after = before[before >= each.limits[0]], after[after <= each.limits[1]]
            axes.append(np.concatenate([before, axis, after]))
            inside.append(slice(len(before), len(before) + len(axis)))
        self.grid, self.inside = Grid(tuple(axes)), (slice(None), *inside)
        self.tested = Grid(tuple(axis[part] for axis, part in zip(axes, inside, strict=True)))
        check_size(self.grid.size)
        beams = (np.clip(axis, *search.box[:, k]) for k, axis in enumerate(self.tested.axes[2:], 2))
        self.reported = Grid((*self.tested.axes[:2], *beams))
        """A beam that points past the window is reported at its edge: in angle, half a cell can be 30°."""
        self.closed = [k for k in range(len(axes)) if self._ends_agree(search.model, symbols, k)]
        if not self.sum(np.ones((1, *map(len, axes)))).all():
            raise UnsuitableLinkError(
                f"With guard={tuple(guard.tolist())} and training={tuple(training.tolist())}, some cells "
                f"have no training cells that the channel ({search.model.channel.label}) models; train along "
                "Doppler too, or narrow the guard."
            )

    def _ends_agree(self, model: LinkModel, symbols: Array, axis: int) -> bool:
        """Whether the first and last cells along `axis` are one, as the two end-fire beams may be."""
        ends = np.array([[each[len(each) // 2] for each in self.tested.axes]] * 2)
        ends[:, axis] = self.tested.axes[axis][[0, -1]]
        alike = _correlations(model, symbols, ends)
        return len(self.tested.axes[axis]) > 2 and len(alike) == 2 and abs(alike[0, 1]) > _ONE_CELL

    def sum(self, values: Array) -> Array:
        """The sum of `values` on the grid over each tested cell's training cells."""
        outer = inner = values
        for axis, (far, near) in enumerate(zip(self.reach, self.guard, strict=True), 1):
            outer = ndimage.correlate1d(outer, np.ones(2 * far + 1), axis, mode="constant")
            inner = ndimage.correlate1d(inner, np.ones(2 * near + 1), axis, mode="constant")
        return np.maximum(outer - inner, 0)[self.inside]

    def warn_if_dependent(self, model: LinkModel, symbols: Array, rate: float) -> None:
        """Work out the middle cell's true false-alarm rate for one frame of `symbols`, and compare."""
        middle = np.array([(part.start + part.stop) // 2 for part in self.inside[1:]])
        moves = np.argwhere(np.ones(2 * self.reach + 1)) - self.reach
        moves = moves[(np.abs(moves) > self.guard).any(axis=1)]
        cells = middle + np.pad(moves, ((1, 0), (0, len(middle) - moves.shape[1])))
        cells = cells[((cells >= 0) & (cells < [len(axis) for axis in self.grid.axes])).all(axis=1)]
        nearest = np.argsort(np.abs(cells - middle).sum(axis=1), kind="stable")[: 1 + _SAMPLED]
        alike = _correlations(model, symbols, self.grid.coords(cells[nearest].T))
        if len(alike) > 1 and not 1 / _TOLERATED < (ratio := _true_rate(alike, rate) / rate) < _TOLERATED:
            warnings.warn(
                f"CellAveragingCFAR takes the cells of its map to be independent, but with these symbols of "
                f"{model.waveform.label} they are not, and its false-alarm rate is far "
                f"{'above' if ratio > 1 else 'below'} false_alarm. Fill the band and the frame, change "
                "guard or training, or use Detector.",
                stacklevel=3,
            )


def _correlations(model: LinkModel, symbols: Array, coords: Array) -> Array:
    """The Gram matrix of the unit echoes at `coords`, less the silent ones; empty if the first is."""
    echoes = model.echoes(symbols[None] / np.abs(symbols).max())
    axes, index = zip(*(np.unique(column, return_inverse=True) for column in coords.T), strict=True)
    inner = np.array([echoes.products(echoes.echo(*each[:, None]), *axes)[0][index] for each in coords])
    inner = inner.conj()
    norms = inner.diagonal().real
    received = np.flatnonzero((norms > 1e-12) & (norms[0] > 1e-12))
    return inner[np.ix_(received, received)] / np.sqrt(np.outer(norms[received], norms[received]))


def _true_rate(alike: Array, rate: float) -> float:
    """P(|z_0|² > t·Σ|z_i|²) for noise z of covariance `alike`, where t gives independent cells `rate`.

    The quadratic form has at most one positive eigenvalue λ, and exceeds 0 with probability Π λ/(λ − λ_i).
    """
    weights = np.full(len(alike), -np.expm1(-np.log(rate) / (len(alike) - 1)))
    weights[0] = 1
    values, vectors = np.linalg.eigh(alike)
    root = vectors * np.sqrt(np.maximum(values, 0))
    *others, top = np.linalg.eigvalsh(root.conj().T @ (weights[:, None] * root))
    return float(np.prod(top / (top - np.minimum(others, 0)))) if top > 1e-9 else 0.0
