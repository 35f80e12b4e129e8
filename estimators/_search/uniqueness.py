"""Does the window hold two targets that would give the same echo?"""

import warnings
from itertools import product

import numpy as np

from estimators._search.grid import Grid
from estimators._search.likelihood import objective
from estimators._search.search import Search
from estimators._search.spread import BLUNT, Sampling
from waveforms._core import Array, Echoes, energy, normalised_power

_ALIKE = 0.98  # squared correlation
_ALIKE_FRINGES = 0.995  # a signal with its energy at the ends has high fringes by design


class AmbiguityWarning(UserWarning):
    """The search window is wider than the waveform can tell apart."""


def warn_if_ambiguous(search: Search, symbols: Array) -> None:
    """Probe with a target in each corner of least delay. `symbols` is one frame.

    Every offset that fits in the window starts, up to sign, at one of these corners.
    """
    model, box = search.model, search.box
    corners = np.unique(list(product(box[:1, 0], *box.T[1:])), axis=0)
    frame = model.echoes(symbols[None] / np.abs(symbols).max())
    group, echoes = next(search.sampling(frame)), frame.take(np.zeros(len(corners), int))
    probes = echoes.echo(*corners.T)
    probes = probes / np.sqrt(np.maximum(energy(probes), 1e-12))[:, None]
    offset = _twin(search, group, frame, probes, corners)
    if offset is None and group.sharpness[0] < BLUNT:
        offset = _flat(search, echoes, probes, corners)
    if offset is not None:
        said = [each.alias(size) for each, size in zip(model.coordinates, offset * search.cell, strict=True)]
        *first, last = (distance for distance, _ in said)
        cures = dict.fromkeys(cure for (_, cure), size in zip(said, offset, strict=True) if size)
        warnings.warn(
            f"The window is wider than {model.waveform.label} can tell apart with these symbols in the "
            f"{model.channel.label} channel: targets {', '.join(first)} and "
            f"{last} apart give the same echo, so an estimate may be the wrong one of "
            f"the two. Narrow the window, or {' and '.join(cures)}.",
            AmbiguityWarning,
            stacklevel=3,
        )


def _twin(search: Search, group: Sampling, frame: Echoes, probes: Array, corners: Array) -> Array | None:
    """The offset, in cells, of the nearest other peak that is as high as a probe's own."""
    grid = Grid.covering(search.model, search.box, group.divisions)
    maps, each = frame.correlations(probes[None], *grid.axes), np.zeros(len(probes), int)
    values = normalised_power(maps.products[0], maps.energies)
    for corner, own in zip(corners, values, strict=True):
        near = (
            np.abs(axis - at) < 0.99 * cell
            for axis, at, cell in zip(grid.axes, corner, search.cell / group.divisions, strict=True)
        )
        own[np.ix_(*near)] = 0
    floor = group.share.min()
    suspects = np.flatnonzero(values.reshape(len(values), -1).max(axis=1) > floor)
    if not len(suspects):
        return None
    (index, starts), _ = grid.starts(
        values[suspects], np.full(len(suspects), floor), np.full(len(suspects), np.inf)
    )
    frames = suspects[index]
    twins = search.climb(objective(frame.take(each), probes, search.cell), frames, starts / search.cell)
    offsets = np.abs(twins.point - corners[frames] / search.cell)
    alike = _ALIKE_FRINGES if group.divisions.max() > 1 else _ALIKE
    offsets = offsets[(twins.value > np.log(alike)) & (offsets.max(axis=1) > 0.7)]
    return offsets[offsets.sum(axis=1).argmin()].round(3) if len(offsets) else None


def _flat(search: Search, echoes: Echoes, probes: Array, corners: Array) -> Array | None:
    """An offset, in cells, along which a probe's peak has no curvature: too wide for any window."""
    local = objective(echoes, probes, search.cell).evaluate(np.arange(1), corners[:1] / search.cell)
    widths = (search.box[1] - search.box[0]) / search.cell
    free = np.flatnonzero(widths)
    curvatures, directions = np.linalg.eigh(local.curvature[0][np.ix_(free, free)])
    if not len(free) or abs(curvatures[0]) > 1e-9 or not np.isfinite(local.value[0]):
        return None
    direction = np.zeros(len(widths))
    direction[free] = np.abs(directions[:, 0]).round(6)
    return direction / np.max(direction[free] / widths[free])
