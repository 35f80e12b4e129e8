"""Orthogonal matching pursuit on a grid (Pati et al., 1993).

This is the usual baseline for a sparse channel. The dictionary holds the echo of every grid point. It is
never stored, because the delay-Doppler map of the residual gives the correlation with all of its columns.
"""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from estimators._base.estimator import Estimate, Paths, in_si
from estimators._baselines.matched_filter import cell_grid, grid_box, on_known_azimuth
from estimators._ml.frames import PilotEstimator, layout_of
from estimators._ml.maximum_likelihood import MAX_TARGETS, check_target_count, result_shape
from estimators._search.grid import Grid
from estimators._search.least_squares import strongest_first
from estimators._search.likelihood import fit_gains
from estimators._search.search import Search
from estimators._search.uniqueness import warn_if_ambiguous
from waveforms import Link
from waveforms._core import Array, Echoes, checks, model_of


@attrs.frozen
class MatchingPursuit(PilotEstimator):
    """Pick the grid point whose echo best matches the residual, refit all gains, and repeat.

    The grid is that of `MatchedFilter`. The echoes are those of the pilots, so unknown data count as noise.
    A strong target between grid points uses several picks, and weak targets may then be missed. See Pati et
    al., 1993.

    Parameters
    ----------
    window : SearchWindow
        The range of each coordinate to search.
    frame : SymbolSource, optional
        The frame that was sent, if only its pilots may be used. Without it, all of `symbols` is used.
    n_targets : int, default 1
        The number of points to pick. With more than one, the results have a last axis, strongest first.
    oversampling : int, default 1
        The number of grid points per resolution cell.

    Examples
    --------
    >>> import numpy as np
    >>> from estimators import MatchingPursuit, SearchWindow
    >>> from waveforms import OFDM, Link, Target
    >>> waveform = OFDM(n_subcarriers=32, n_symbols=8, sample_rate=1e6, prefix_length=4)
    >>> link = Link(waveform)
    >>> x = link.random_symbols(np.random.default_rng(0))
    >>> y = link.echo(x, [Target(delay=1e-6, gain=0.5), Target(delay=3e-6)])
    >>> window = SearchWindow(delay=(0, 4e-6), doppler=(-5e3, 5e3))
    >>> print(MatchingPursuit(window, n_targets=2).estimate(link, y, x).delay * 1e6)
    [3. 1.]
    """

    n_targets: int = attrs.field(
        default=1, kw_only=True, validator=checks.field(checks.integer, 1, MAX_TARGETS)
    )
    oversampling: int = attrs.field(default=1, kw_only=True, validator=checks.field(checks.integer, 1))

    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        model = model_of(link)
        check_target_count("n_targets", self.n_targets, model)
        samples, sent, shape = self._pair(model, received, symbols)
        if self.frame is not None:
            layout = layout_of("MatchingPursuit", self.frame, model, sent)
            sent = np.broadcast_to(layout.pilots, sent.shape)
        search = Search(model, model.units.region(self.window))
        grid = cell_grid(search, self.oversampling)
        if self.n_targets > grid.size:
            raise ValueError(
                f"n_targets={self.n_targets} is more than the grid's {grid.size} points; raise oversampling."
            )
        warn_if_ambiguous(search, sent[0])

        paths = []
        for echoes, observed, gain_scale, received_norm in search.batches(samples, sent, grid):
            coords, gains = self._pursue(search, echoes, observed, grid)
            coords, gains = strongest_first(coords, gains * gain_scale[:, None])
            paths.append(Paths(coords, gains, received_norm > 0))
        return in_si(model, grid_box(grid), paths, result_shape(shape, self.n_targets))

    def _pursue(self, search: Search, echoes: Echoes, observed: Array, grid: Grid) -> tuple[Array, Array]:
        """Return the coordinates (frames, K, D) and the gains (frames, K), in the order of picking."""
        n_frames = len(observed)
        grid_shape = tuple(map(len, grid.axes))
        picks = np.zeros((n_frames, self.n_targets), int)
        residual = observed
        for k in range(self.n_targets):
            maps = search.in_window(grid, echoes.likelihood(residual, *grid.axes)).reshape(n_frames, -1)
            np.put_along_axis(maps, picks[:, :k], -1, axis=1)  # no point is picked twice
            picks[:, k] = maps.argmax(axis=1)
            index = np.unravel_index(picks[:, : k + 1].ravel(), grid_shape)
            coords = on_known_azimuth(search, grid.coords(np.array(index)).reshape(n_frames, k + 1, -1))
            gains, target_echoes = fit_gains(echoes, observed, coords)
            residual = observed - (gains[:, None] @ target_echoes)[:, 0]
        return coords, gains
