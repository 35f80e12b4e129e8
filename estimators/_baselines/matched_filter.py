"""The on-grid matched filter: the usual baseline."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from estimators._base.estimator import Estimate, Estimator, Paths, in_si
from estimators._search.grid import Grid, check_size
from estimators._search.likelihood import fit_gains
from estimators._search.search import Search
from estimators._search.uniqueness import warn_if_ambiguous
from waveforms import Link
from waveforms._core import SearchWindow, as_window, checks, model_of


@attrs.frozen
class MatchedFilter(Estimator):
    """The highest point of `Link.delay_doppler_map` on a grid through the origin.

    Its error stops falling at the grid's own: step/√12 for targets spread evenly. With an array it
    forms a beam at each grid point of sin θ. A window side of zero width keeps its known value.

    Parameters
    ----------
    oversampling : grid points per resolution cell.
    interpolate : refine the peak with a parabola through three magnitudes along each axis.
    """

    window: SearchWindow = attrs.field(validator=checks.field(as_window))
    oversampling: int = attrs.field(default=1, kw_only=True, validator=checks.field(checks.integer, 1))
    interpolate: bool = attrs.field(default=False, kw_only=True, validator=checks.field(checks.flag))

    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        model = model_of(link)
        samples, sent, shape = model.shapes.pair(received, symbols)
        search = Search(model, model.units.box(self.window))
        warn_if_ambiguous(search, sent[0])
        grid, parts = cell_grid(search, self.oversampling), []
        for echoes, observed, gain_scale, norm in search.batches(samples, sent, grid):
            values = echoes.likelihood(observed, *grid.axes)
            best = np.unravel_index(values.reshape(len(values), -1).argmax(axis=1), values.shape[1:])
            index = np.array([np.arange(len(values)), *best])
            found = grid.interpolate(values, index) if self.interpolate else grid.coords(index[1:])
            found = found[:, None]
            parts.append(Paths(found, fit_gains(echoes, observed, found)[0] * gain_scale[:, None], norm > 0))
        return in_si(model, np.array([axis[[0, -1]] for axis in grid.axes]).T, parts, shape)


def cell_grid(search: Search, oversampling: int = 1) -> Grid:
    """The points of a grid through the origin that are nearest to some point of the window.

    They are kept to what the channel models, and a side of zero width keeps its known value.
    """
    steps = search.cell / oversampling
    origin = np.where(search.box[1] > search.box[0], 0, search.box[0])
    first, last = np.round((search.box - origin) / steps)
    check_size(np.prod(last - first + 1))
    axes = (
        zero + np.arange(a, b + 1) * step for zero, a, b, step in zip(origin, first, last, steps, strict=True)
    )
    sides = zip(axes, search.model.coordinates, strict=True)
    return Grid(tuple(np.unique(np.clip(axis, *each.limits)) for axis, each in sides))
