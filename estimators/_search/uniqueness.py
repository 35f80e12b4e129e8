"""Does the window hold two targets that would give the same echo?"""

import warnings
from itertools import product

import numpy as np

from estimators._search.grid import Grid
from estimators._search.likelihood import objective
from estimators._search.search import Search
from estimators._search.spread import BROAD_PEAK, Sampling
from waveforms._core import Array, Echoes, LinkModel, energy, normalised_power

_ALIKE = 0.98  # squared correlation: noise hides a smaller difference up to some 25 dB of a frame's SNR
_ALIKE_FRINGES = 0.995  # a signal with its energy at the ends has high fringes by design
_INNER_ANGLES = 16  # further probes, where several streams make the signal differ from angle to angle
_NEARLY_ALIKE = 0.7  # a rival this high may be a twin elsewhere in the window
_FOLLOWED = 3  # such rivals, the highest first
_APART = 0.7  # cells


class AmbiguityWarning(UserWarning):
    """The search window is wider than the waveform can tell apart."""


def warn_if_ambiguous(search: Search, symbols: Array) -> None:
    """Warn if the window of `search` holds two targets that the one frame `symbols` cannot tell apart."""
    if found := _alias(search, symbols):
        warnings.warn(
            f"The window is wider than {search.model.waveform.label} can tell apart with these symbols in "
            f"the {search.model.channel.label} channel: {found[0]}, so an estimate may be the wrong one of "
            f"the two. Narrow the window, or {found[1]}.",
            AmbiguityWarning,
            stacklevel=3,
        )


def ambiguity(model: LinkModel, box: Array, symbols: Array) -> str | None:
    """Which targets in `box` give one echo of the flat frame `symbols`, in words; or None."""
    whole = box.copy()
    whole[:, 0] -= box[0, 0] % 1  # a fraction of delay blurs an alias a little, and would hide it
    found = _alias(Search(model, whole), symbols)
    return found[0] if found else None


def _alias(search: Search, symbols: Array) -> tuple[str, str] | None:
    """The ambiguity and its cure, from targets that probe the window."""
    model = search.model
    corners = _probe_coords(model, search.box)
    frame = model.echoes(symbols[None] / np.abs(symbols).max())
    group, echoes = next(search.sampling(frame)), frame.take(np.zeros(len(corners), int))
    probes = echoes.echo(*corners.T)
    probes = probes / np.sqrt(np.maximum(energy(probes), 1e-12))[:, None]
    alike = _ALIKE_FRINGES if group.divisions.max() > 1 else _ALIKE
    offset = _grating_lobe(search, group, frame, probes, corners, alike)
    if offset is None and group.sharpness[0] < BROAD_PEAK:
        offset = _flat(search, echoes, probes, corners)
    if offset is None:
        return None
    said = [each.alias(size) for each, size in zip(model.coordinates, offset * search.cell, strict=True)]
    *first, last = (distance for distance, _ in said)
    cures = dict.fromkeys(cure for (_, cure), size in zip(said, offset, strict=True) if size)
    return f"targets {', '.join(first)} and {last} apart give the same echo", " and ".join(cures)


def _probe_coords(model: LinkModel, box: Array) -> Array:
    """Return the corners of least delay, since every offset that fits in `box` starts at one, up to sign.

    Several streams add up to another signal in each direction, so those corners are repeated at angles in
    between. The golden ratio keeps these off any regular pattern of beams.
    """
    sides = [box[:1, 0], *box.T[1:]]
    if model.sent_size > model.waveform.frame_size:
        axis = model.names.index("angle")
        shares = np.arange(1, _INNER_ANGLES + 1) * (np.sqrt(5) - 1) / 2 % 1
        sides[axis] = np.concatenate([sides[axis], box[0, axis] + shares * np.ptp(box[:, axis])])
    return np.unique(list(product(*sides)), axis=0)


def _most_alike(search: Search, frame: Echoes, pair: Array) -> tuple[float, Array]:
    """Move two targets, `pair` (2, D) in cells, to where in the window their echoes are most alike.

    Returns their squared correlation there, and their offset in cells.
    """
    from scipy.optimize import minimize  # slow to import, and most windows need none

    def cost(points: Array) -> tuple[float, Array]:
        """Return −log of the squared correlation, and its gradient."""
        inner = frame.gram(points.reshape(1, *pair.shape) * search.cell)[0].reshape(
            2, -1, 2, 1 + pair.shape[1]
        )
        cross, energies = inner[0, 0, 1, 0], inner[[0, 1], 0, [0, 1], 0].real
        if abs(cross) ** 2 <= 1e-12 * energies.prod() or energies.min() < 1e-12:
            return 1e3, np.zeros(points.shape)
        by_first = inner[0, 1:, 0, 0] / energies[0] - inner[0, 1:, 1, 0] / cross
        by_second = inner[1, 1:, 1, 0] / energies[1] - inner[1, 1:, 0, 0] / cross.conjugate()
        gradient = 2 * np.array([by_first, by_second]).real * search.cell
        return float(np.log(energies.prod() / abs(cross) ** 2)), gradient.ravel()

    limits = np.tile(search.box / search.cell, 2).T
    best = minimize(cost, pair.ravel(), jac=True, method="L-BFGS-B", bounds=limits, options={"maxfun": 40})
    return float(np.exp(-best.fun)), np.ptp(best.x.reshape(pair.shape), axis=0)


def _grating_lobe(
    search: Search, group: Sampling, frame: Echoes, probes: Array, corners: Array, alike: float
) -> Array | None:
    """The offset, in cells, of the nearest other peak that is as high as a probe's own.

    How alike two echoes are depends on where they lie, and not only on their offset. So a probe and a rival
    that are nearly alike are moved through the window together.
    """
    grid = Grid.covering(search.model, search.box, group.divisions)
    maps, each = frame.correlate(probes[None], *grid.axes, accuracy="rough"), np.zeros(len(probes), int)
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
    rivals = np.flatnonzero((twins.value > np.log(_NEARLY_ALIKE)) & (offsets.max(axis=1) > _APART))
    if len(equal := rivals[twins.value[rivals] > np.log(alike)]):
        distances = offsets[equal].sum(axis=1)
        nearest = equal[distances < distances.min() + _APART]  # several probes may see the same twin
        return offsets[nearest[twins.value[nearest].argmax()]].round(3)
    for rival in rivals[np.argsort(-twins.value[rivals])[:_FOLLOWED]]:
        pair = np.array([corners[frames[rival]] / search.cell, twins.point[rival]])
        likeness, offset = _most_alike(search, frame, pair)
        if likeness > alike and offset.max() > _APART:
            return offset.round(3)
    return None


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
