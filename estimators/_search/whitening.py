"""The search in clutter, which whitens the frames so that the methods for white noise apply (Kay 1993).

The whitening depends on the noise power N0. If that is unknown, the search alternates: it whitens, fits the
targets, estimates N0 from the residual, and whitens again.
"""

from collections.abc import Callable

import numpy as np

from estimators._base.estimator import Paths
from estimators._search.likelihood import fit_gains
from estimators._search.mixture import unit
from estimators._search.search import Batch, Search
from waveforms._core import Array, ClutterModes, WhitenedEchoes, power, tracked

_NOISE_TOLERANCE = 1.5  # a noise power that is wrong by less than this factor costs no accuracy
_MAX_PASSES = 4  # limits the time spent on a frame whose estimate of the noise keeps falling
_ROUGH_SLACK = 0.05  # the `Objective.slack` of the first fit, which only serves to measure the noise


def fit_in_clutter(
    search: Search,
    clutter: ClutterModes,
    received: Array,
    symbols: Array,
    fit: Callable[[Batch], Paths] | None,
    noise_power: float | None = None,
) -> list[Paths]:
    """Whiten flat frames batch by batch, and return the targets of each batch.

    `fit` finds the targets of a whitened batch. If it is None, one target is fitted. The noise power per
    sample is estimated from each frame, unless both `fit` and `noise_power` are given.
    """
    paths = []
    for part in tracked(clutter.parts(len(symbols)), "search"):
        batch = search.batch(received[part], symbols[part])
        echoes = WhitenedEchoes.of(batch.echoes, clutter.columns(batch.echoes))
        if fit is None or noise_power is None:
            paths.append(_fit_with_estimated_noise(search, batch, echoes, fit))
        else:
            _, symbol_norms = unit(symbols[part])
            echoes = echoes.with_noise(noise_power / symbol_norms**2)
            paths.append(fit(_whiten(batch, echoes, slice(None))))
    return paths


def _whiten(batch: Batch, echoes: WhitenedEchoes, rows: Array | slice) -> Batch:
    """Whiten the `rows` of `batch`, to which `echoes` belong, and scale them to unit energy again."""
    observed, norm = unit(echoes.whiten(batch.observed[rows]))
    return Batch(echoes, observed, batch.gain_scale[rows] * norm, batch.received_norm[rows] * norm)


def _fit_with_estimated_noise(
    search: Search, batch: Batch, echoes: WhitenedEchoes, fit: Callable[[Batch], Paths] | None
) -> Paths:
    """Fit the targets and estimate the noise power in turn, until that estimate stops falling.

    Targets that are not yet fitted count as noise. The first estimate is therefore too high, and it leaves
    the clutter's weaker modes too strong.
    """
    frames = batch.observed * batch.gain_scale[:, None]  # scaled for unit-energy symbols, as the echoes are
    echoes = echoes.with_noise(power(frames).mean(axis=1)).with_noise_of(frames)
    rows = np.arange(len(frames))
    paths = _fit_one_target(search, _whiten(batch, echoes, rows), None)
    for n_passes in range(_MAX_PASSES):
        fitted = echoes.plain.superpose(np.nan_to_num(paths.coords[rows]), np.nan_to_num(paths.gains[rows]))
        updated = echoes.with_noise_of(frames[rows] - fitted)
        if n_passes == 0:  # the first fit was only rough, so every frame needs another
            to_refit = np.arange(len(rows))
        else:
            to_refit = np.flatnonzero(updated.noise * _NOISE_TOLERANCE < echoes.noise)
        if not len(to_refit):
            break

        echoes = updated.take(to_refit)
        rows = rows[to_refit]
        whitened = _whiten(batch, echoes, rows)
        new_paths = _fit_one_target(search, whitened, paths.coords[rows]) if fit is None else fit(whitened)
        if len(rows) == len(frames):
            paths = new_paths  # it may have more targets than the first fit
        else:
            paths.put(rows, new_paths)
    return paths


def _fit_one_target(search: Search, batch: Batch, start: Array | None) -> Paths:
    """Climb from the coordinates `start` (frames, 1, D). Without them, search the whole window roughly."""
    if start is None:
        peak = search.strongest(batch.echoes, batch.observed, _ROUGH_SLACK)
    else:
        peak = search.polish(batch.echoes, batch.observed, start[:, 0] / search.cell)
    coords = search.coords(peak.point)
    gains, _ = fit_gains(batch.echoes, batch.observed, coords)
    return Paths(coords, gains * batch.gain_scale[:, None], peak.converged)
