"""A search in clutter: whiten, fit, and whiten again with the noise power that the fit leaves."""

from collections.abc import Callable

import numpy as np

from estimators._base.estimator import Paths
from estimators._search.likelihood import fit_gains
from estimators._search.mixture import unit
from estimators._search.search import Batch, Search
from waveforms._core import Array, ClutterModes, WhitenedEchoes, power, tracked

_CHANGED = 1.5  # a noise power wrong by less than this factor costs no accuracy
_PASSES = 4
_ROUGH = 0.05  # as `Objective.slack`, for a first fit that serves only to measure the noise


def fit_in_clutter(
    search: Search,
    clutter: ClutterModes,
    received: Array,
    symbols: Array,
    fit: Callable[[Batch], Paths] | None,
    noise_power: float | None = None,
) -> list[Paths]:
    """`fit`, or else that of one target, of each whitened batch of flat frames. N0 is given or estimated."""
    found = []
    for part in tracked(clutter.parts(len(symbols)), "search"):
        batch = search.batch(received[part], symbols[part])
        echoes = WhitenedEchoes.of(batch.echoes, clutter.columns(batch.echoes))
        if fit is None or noise_power is None:
            found.append(_with_estimated_noise(search, batch, echoes, fit))
        else:
            known = echoes.with_noise(noise_power / unit(symbols[part])[1] ** 2)
            found.append(fit(_whitened(batch, known, slice(None))))
    return found


def _whitened(batch: Batch, echoes: WhitenedEchoes, rows: Array | slice) -> Batch:
    observed, norm = unit(echoes.whiten(batch.observed[rows]))
    return Batch(echoes, observed, batch.gain_scale[rows] * norm, batch.received_norm[rows] * norm)


def _with_estimated_noise(
    search: Search, batch: Batch, echoes: WhitenedEchoes, fit: Callable[[Batch], Paths] | None
) -> Paths:
    """Targets not yet fitted count as noise, which leaves the clutter's weaker modes too strong."""
    frames = batch.observed * batch.gain_scale[:, None]  # for symbols of unit energy, as the echoes are
    echoes, rows = echoes.with_noise(power(frames).mean(axis=1)).with_noise_of(frames), np.arange(len(frames))
    found = _one_target(search, _whitened(batch, echoes, rows), None)
    for done in range(_PASSES):
        paths = np.nan_to_num(found.coords[rows]), np.nan_to_num(found.gains[rows])
        again = echoes.with_noise_of(frames[rows] - echoes.plain.superpose(*paths))
        changed = np.flatnonzero((again.noise * _CHANGED < echoes.noise) | (not done))
        if not len(changed):
            break
        echoes, rows = again.take(changed), rows[changed]
        some = _whitened(batch, echoes, rows)
        new = _one_target(search, some, found.coords[rows]) if fit is None else fit(some)
        found = new if len(rows) == len(frames) else found
        for kept, own in zip(found, new, strict=True):
            kept[rows] = own
    return found


def _one_target(search: Search, batch: Batch, near: Array | None) -> Paths:
    if near is None:
        peak = search.strongest(batch.echoes, batch.observed, _ROUGH)
    else:
        peak = search.polish(batch.echoes, batch.observed, near[:, 0] / search.cell)
    coords = search.coords(peak.point)
    gains = fit_gains(batch.echoes, batch.observed, coords)[0]
    return Paths(coords, gains * batch.gain_scale[:, None], peak.converged)
