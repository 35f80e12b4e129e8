"""The matched filter on a grid, which is the usual baseline.

It correlates the received frame with the echo of every grid point, and reports the highest point. This is the
maximum-likelihood estimate of one target in white noise (Kay, 1993), restricted to the grid.
"""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from estimators._base.estimator import Estimate, Estimator, Paths, in_si
from estimators._search.grid import Grid, check_size
from estimators._search.likelihood import fit_gains
from estimators._search.search import Search
from estimators._search.uniqueness import warn_if_ambiguous
from waveforms import Link
from waveforms._core import Array, SearchWindow, as_window, checks, model_of


@attrs.frozen
class MatchedFilter(Estimator):
    """The highest point of `Link.delay_doppler_map` on a grid through the origin.

    At high SNR the grid limits the RMSE, to step/√12 for uniformly distributed targets. With an array, a beam
    is formed at each grid point of sin θ, or of the direction cosines. A window side of zero width keeps its
    known value.

    Parameters
    ----------
    window : SearchWindow
        The range of each coordinate to search.
    oversampling : int, default 1
        The number of grid points per resolution cell.
    interpolate : bool, default False
        Whether to refine the peak with a parabola through three magnitudes along each axis.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import MatchedFilter, SearchWindow
    >>> from waveforms import OFDM, Link, Target
    >>> waveform = OFDM(n_subcarriers=32, n_symbols=8, sample_rate=1e6, prefix_length=4)
    >>> link = Link(waveform)
    >>> x = link.random_symbols(np.random.default_rng(0))
    >>> y = link.echo(x, Target(delay=2.3e-6))
    >>> window = SearchWindow(delay=(0, 4e-6), doppler=(-5e3, 5e3))
    >>> estimate = MatchedFilter(window, oversampling=4).estimate(link, y, x)
    >>> print(f"{estimate.delay * 1e6:.2f} µs")  # the nearest grid point
    2.25 µs
    """

    window: SearchWindow = attrs.field(validator=checks.field(as_window))
    oversampling: int = attrs.field(default=1, kw_only=True, validator=checks.field(checks.integer, 1))
    interpolate: bool = attrs.field(default=False, kw_only=True, validator=checks.field(checks.flag))

    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        model = model_of(link)
        samples, sent, shape = model.shapes.pair(received, symbols)
        search = Search(model, model.units.region(self.window))
        warn_if_ambiguous(search, sent[0])
        grid = cell_grid(search, self.oversampling)

        paths = []
        for echoes, observed, gain_scale, received_norm in search.batches(samples, sent, grid):
            maps = echoes.likelihood(observed, *grid.axes)
            highest = np.unravel_index(
                search.in_window(grid, maps).reshape(len(maps), -1).argmax(axis=1), grid.shape
            )
            index = np.array([np.arange(len(maps)), *highest])
            coords = grid.interpolate(maps, index) if self.interpolate else grid.coords(index[1:])
            coords = on_known_azimuth(search, coords[:, None])
            gains, _ = fit_gains(echoes, observed, coords)
            paths.append(Paths(coords, gains * gain_scale[:, None], received_norm > 0))
        return in_si(model, grid_box(grid), paths, shape)


def cell_grid(search: Search, oversampling: int = 1) -> Grid:
    """Return the points of a grid through the origin that are nearest to some point of the window.

    The points are clipped to the range that the channel models. A side of zero width keeps its known value.
    """
    steps = search.cell / oversampling
    origin = np.where(search.box[1] > search.box[0], 0, search.box[0])
    first, last = np.round((search.box - origin) / steps)
    check_size(np.prod(last - first + 1))
    axes = []
    for k, coordinate in enumerate(search.model.coordinates):
        points = origin[k] + np.arange(first[k], last[k] + 1) * steps[k]
        # The nearest point in 1/distance may be the far field, which is no estimate of a finite distance.
        limits = search.box[:, k] if coordinate.name == "distance" else coordinate.limits
        axes.append(np.unique(np.clip(points, *limits)))
    return Grid(tuple(axes))


def on_known_azimuth(search: Search, coords: Array) -> Array:
    """Give grid points `coords` (..., D) any azimuth that is known, which is a curve across the grid."""
    if search.region is not None:
        for y, _ in search.model.units.directions:
            if not np.ptp(search.region.sides[:, y]):
                straight = search.model.units.straighten(coords)
                straight[..., y] = search.region.sides[0, y]
                coords = search.model.units.bend(straight)
    return coords


def grid_box(grid: Grid) -> Array:
    """Return the first and the last point of each axis of `grid`, shaped (2, D)."""
    return np.array([axis[[0, -1]] for axis in grid.axes]).T
