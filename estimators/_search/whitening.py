"""The search in clutter, which whitens the frames so that the methods for white noise apply (Kay 1993).

The whitening depends on the noise power N0. If that is unknown, the search alternates: it whitens, fits the
targets, estimates N0 from the residual, and whitens again.
"""

from collections.abc import Callable

import numpy as np

from estimators._base.estimator import Paths, SnrCurve
from estimators._search.likelihood import fit_gains
from estimators._search.mixture import unit
from estimators._search.search import Batch, Search
from waveforms._core import Array, ClutterCovariance, ClutterModes, WhitenedEchoes, batches, power, tracked

_NOISE_TOLERANCE = 1.5  # a noise power that is wrong by less than this factor costs no accuracy
_MAX_PASSES = 4  # limits the time spent on a frame whose estimate of the noise keeps falling
_BATCH = 2**18  # values that are searched at once, as in `Search.parts`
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
        covariance = ClutterCovariance(clutter, unit(symbols[part])[0])
        paths += _fit_frames(search, covariance, received[None, part], symbols[part], fit, noise_power)[0]
    return paths


def fit_curve_in_clutter(
    search: Search, clutter: ClutterModes, curve: SnrCurve, fit: Callable[[Batch], Paths] | None
) -> list[list[Paths]]:
    """Return what `fit_in_clutter` does at each level of `curve`, from one factorisation of each frame."""
    symbols, _ = search.model.shapes.sent(curve.symbols)
    echo = curve.echo.reshape(len(symbols), -1)
    noise = curve.noise.reshape(len(symbols), -1)
    by_level: list[list[Paths]] = [[] for _ in curve.levels]
    for part in tracked(clutter.parts(len(symbols)), "search"):
        covariance = ClutterCovariance(clutter, unit(symbols[part])[0])
        for levels in tracked(batches(len(by_level), echo[part].size, _BATCH), "SNRs"):
            received = echo[part] + curve.levels[levels, part, None] * noise[part]
            fitted = _fit_frames(search, covariance, received, symbols[part], fit, None)
            for paths, new_paths in zip(by_level[levels], fitted, strict=True):
                paths += new_paths
    return by_level


def _fit_frames(
    search: Search,
    covariance: ClutterCovariance,
    received: Array,
    symbols: Array,
    fit: Callable[[Batch], Paths] | None,
    noise_power: float | None,
) -> list[list[Paths]]:
    """Fit the frames `received` (levels, frames, size). Return the targets by level, and then by batch."""
    n_levels, n_frames, size = received.shape
    by_level: list[list[Paths]] = [[] for _ in received]
    cost = n_levels * max(size, search.grid.size // 6)
    for part in tracked(batches(n_frames, cost, _BATCH), "search"):
        # A frame's levels are neighbouring rows, so that they share each product with its modes.
        frames = np.arange(part.start, part.stop).repeat(n_levels)
        batch = search.batch(received[:, part].swapaxes(0, 1).reshape(-1, size), symbols[frames])
        if fit is None or noise_power is None:
            paths = _fit_with_estimated_noise(search, batch, covariance, frames, fit)
        else:
            _, symbol_norms = unit(symbols[frames])
            echoes = WhitenedEchoes(batch.echoes, covariance, frames, noise_power / symbol_norms**2)
            paths = fit(_whiten(batch, echoes, slice(None)))
        for level, level_paths in enumerate(by_level):
            level_paths.append(Paths(*(values[level::n_levels] for values in paths)))
    return by_level


def _whiten(batch: Batch, echoes: WhitenedEchoes, rows: Array | slice) -> Batch:
    """Whiten the `rows` of `batch`, to which `echoes` belong, and scale them to unit energy again."""
    observed, norm = unit(echoes.whiten(batch.observed[rows]))
    return Batch(echoes, observed, batch.gain_scale[rows] * norm, batch.received_norm[rows] * norm)


def _fit_with_estimated_noise(
    search: Search,
    batch: Batch,
    covariance: ClutterCovariance,
    frames: Array,
    fit: Callable[[Batch], Paths] | None,
) -> Paths:
    """Fit the targets and estimate the noise power in turn, until that estimate stops falling.

    Targets that are not yet fitted count as noise. The first estimate is therefore too high, and it leaves
    the clutter's weaker modes too strong.
    """
    received = batch.observed * batch.gain_scale[:, None]  # scaled for unit-energy symbols, as the echoes are
    echoes = WhitenedEchoes(batch.echoes, covariance, frames, power(received).mean(axis=1))
    echoes = echoes.with_noise_of(received)
    rows = np.arange(len(frames))
    paths = _fit_one_target(search, _whiten(batch, echoes, rows), None)
    for n_passes in range(_MAX_PASSES):
        fitted = echoes.plain.superpose(np.nan_to_num(paths.coords[rows]), np.nan_to_num(paths.gains[rows]))
        updated = echoes.with_noise_of(received[rows] - fitted)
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
