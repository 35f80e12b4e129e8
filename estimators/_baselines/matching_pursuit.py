"""Orthogonal matching pursuit on a grid."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from estimators._base.estimator import Estimate, Paths, in_si
from estimators._baselines.matched_filter import cell_grid
from estimators._ml.frames import PilotEstimator, layout_of
from estimators._ml.maximum_likelihood import MAX_TARGETS, check_target_count
from estimators._search.least_squares import strongest_first
from estimators._search.likelihood import fit_gains
from estimators._search.search import Search
from estimators._search.uniqueness import warn_if_ambiguous
from waveforms import Link
from waveforms._core import checks, model_of


@attrs.frozen
class MatchingPursuit(PilotEstimator):
    """Pick the grid point whose echo best matches the residual, refit all gains, and repeat.

    The grid is that of `MatchedFilter`, and the echoes are those of the pilots: unknown data count as
    noise. A strong target between grid points takes several picks, at the cost of the weak ones. See Pati et
    al., 1993.

    Parameters
    ----------
    frame : what was sent, if only its pilots may be used. Without it, all of `symbols` is used.
    n_targets : how many points to pick. With more than one, the results gain a last axis, strongest first.
    oversampling : grid points per resolution cell.
    """

    n_targets: int = attrs.field(
        default=1, kw_only=True, validator=checks.field(checks.integer, 1, MAX_TARGETS)
    )
    oversampling: int = attrs.field(default=1, kw_only=True, validator=checks.field(checks.integer, 1))

    def estimate(self, link: Link, received: ArrayLike, symbols: ArrayLike) -> Estimate:
        model, count = model_of(link), self.n_targets
        check_target_count("n_targets", count, model)
        samples, sent, shape = self._pair(model, received, symbols)
        if self.frame is not None:
            sent = np.broadcast_to(layout_of("MatchingPursuit", self.frame, model, sent).pilots, sent.shape)
        search = Search(model, model.units.box(self.window))
        grid, parts = cell_grid(search, self.oversampling), []
        if count > grid.size:
            raise ValueError(
                f"n_targets={count} is more than the grid's {grid.size} points; raise oversampling."
            )
        warn_if_ambiguous(search, sent[0])
        for echoes, observed, gain_scale, norm in search.batches(samples, sent, grid):
            left, picks = observed, np.zeros((len(observed), count), int)
            for k in range(count):
                values = echoes.likelihood(left, *grid.axes).reshape(len(left), -1)
                np.put_along_axis(values, picks[:, :k], -1, axis=1)
                picks[:, k] = values.argmax(axis=1)
                index = np.unravel_index(picks[:, : k + 1].ravel(), tuple(map(len, grid.axes)))
                found = grid.coords(np.array(index)).reshape(len(left), k + 1, -1)
                gains, each = fit_gains(echoes, observed, found)
                left = observed - (gains[:, None] @ each)[:, 0]
            parts.append(Paths(*strongest_first(found, gains * gain_scale[:, None]), norm > 0))
        extent = np.array([axis[[0, -1]] for axis in grid.axes]).T
        return in_si(model, extent, parts, shape + (count,) * (count > 1))
