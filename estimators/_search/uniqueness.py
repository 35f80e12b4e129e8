"""Does the window hold two targets that would give the same echo?"""

import warnings

import numpy as np

from estimators._search.likelihood import objective
from estimators._search.search import Search
from waveforms._core import Array, Echoes, energy, quantity

_ALIKE = 0.98  # squared correlation


class AmbiguityWarning(UserWarning):
    """The search window is wider than the waveform can tell apart."""


def warn_if_ambiguous(search: Search, symbols: Array) -> None:
    """Probe with a target in either corner of least delay. `symbols` is one frame.

    Every offset that fits in the window starts, up to sign, at one of these two corners.
    """
    model, box = search.model, search.box
    corners = np.array([box[0], [box[0, 0], box[1, 1]]])
    echoes = model.echoes(np.tile(symbols / np.abs(symbols).max(), (2, 1)))
    probes = echoes.echo(*corners.T)
    probes = probes / np.sqrt(np.maximum(energy(probes), 1e-12))[:, None]
    offset = _twin(search, echoes, probes, corners)
    if offset is None:
        offset = _flat(search, echoes, probes, corners)
    if offset is not None:
        delay, doppler = offset * search.cell * model.units
        warnings.warn(
            f"The window is wider than {model.waveform.label} can tell apart with these symbols in the "
            f"{model.channel.label} channel: targets {quantity(delay, 's', 3)} and "
            f"{quantity(doppler, 'Hz', 3)} apart give the same echo, so an estimate may be the wrong one of "
            "the two. Narrow the window, or spread the symbols in frequency and time.",
            AmbiguityWarning,
            stacklevel=3,
        )


def _twin(search: Search, echoes: Echoes, probes: Array, corners: Array) -> Array | None:
    """The offset, in cells, of the nearest other peak that is as high as a probe's own."""
    grid = search.grid
    values = echoes.scan(probes, grid.delays, grid.dopplers)
    for corner, own in zip(corners, values, strict=True):
        near = (
            np.abs(grid.delays - corner[0]) < 0.99,
            np.abs(grid.dopplers - corner[1]) < 0.99 * search.cell[1],
        )
        own[np.ix_(*near)] = 0
    suspects = np.flatnonzero(values.max(axis=(1, 2)) > 0.5)
    if not len(suspects):
        return None
    index, starts = grid.peaks(values[suspects])
    frames = suspects[index]
    twins = search.climb(objective(echoes, probes, search.cell), frames, starts / search.cell)
    offsets = np.abs(twins.point - corners[frames] / search.cell)
    offsets = offsets[(twins.value > np.log(_ALIKE)) & (offsets.max(axis=1) > 0.7)]
    return offsets[offsets.sum(axis=1).argmin()].round(3) if len(offsets) else None


def _flat(search: Search, echoes: Echoes, probes: Array, corners: Array) -> Array | None:
    """An offset, in cells, along which a probe's peak has no curvature: too wide for any window."""
    local = objective(echoes, probes, search.cell).evaluate(np.arange(1), corners[:1] / search.cell)
    curvatures, directions = np.linalg.eigh(local.curvature[0])
    if abs(curvatures[0]) > 1e-9 or not np.isfinite(local.value[0]):
        return None
    direction = np.abs(directions[:, 0]).round(6)
    return direction / np.max(direction * search.cell / (search.box[1] - search.box[0]))
