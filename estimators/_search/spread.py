"""How fine a search grid each frame needs, from the spread of its signal in frequency, time and space.

Think of an echo as a unit vector. When the target moves by an offset δ, that vector turns by an angle of at
most √(δᵀMδ). The matrix M is `Echoes.metric`: the signal's spread, which is proportional to the Fisher
information (Kay 1993). The noise-free likelihood falls as cos² of that angle.

No point is more than half a step from the grid along any axis. So the grid point nearest to a peak keeps a
known share of the peak's height, whatever the signal. This module uses that in two ways. It refines the grid
until the share is large, and it tells the search which peaks of a map are too low to be the highest.

A "flat" signal is the reference: its energy is spread evenly over the whole band, frame and array.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from waveforms._core import Array, Echoes, batches, energy

# The diagonal of M for a flat signal, per cell². It is (2π)² times the variance 1/12 of a uniform density.
_FLAT_SPREAD = np.pi**2 / 3
# The squared angle by which a flat signal's echo turns over a quarter of a cell.
_FLAT_SQUARED_ANGLE = _FLAT_SPREAD / 16
# A peak whose `FrameGroup.sharpness` is above this has no direction in which it is flat.
BROAD_PEAK = 0.3
# So many divisions of a step suffice for a signal with all its energy at both ends, which triples the spread.
_MAX_DIVISIONS = 4
# Noise, a channel's jumps and the approximate energies of a rough map can lower a grid value further than M
# predicts. So a peak above this share of the highest grid value is always climbed.
_MAX_PEAK_SHARE = 0.6
# A correlation between two coordinates above this tilts a peak, so that it can pass between grid points.
# More is allowed where the climb itself goes on to compare neighbouring ripples.
_MAX_COUPLING = 0.35
_MAX_COUPLING_WITH_WALK = 0.6
# A frame is sparse if (Σ|x|²)²/Σ|x|⁴, its effective number of symbols, is below this share of all symbols.
# The share is 1 for PSK and 0.5 for Gaussian symbols.
_MIN_FILL = 0.3
# It is also sparse below this number of symbols. Their spread changes with the target in ways that the
# probes do not show.
_MIN_SYMBOLS = 4.5
_SPARSE_KEY = b"sparse"  # the key of that flag in the cache of `Echoes`
# M is probed at these fractions of the window's diagonal. Multiples of the golden ratio avoid whole delays
# and nulls.
_PROBE_FRACTIONS = (np.arange(1, 6) * 0.618034) % 1

Metric = Callable[[Echoes, Array], Array]
"""A function like `Echoes.metric`, of some echoes and one point."""


class FrameGroup(NamedTuple):
    """Frames that need the same grid, and the thresholds that select the starts on their maps.

    Attributes
    ----------
    frames : ndarray, shape (n,)
        The indices of the frames in their batch, in rising order.
    divisions : ndarray, shape (D,)
        The number of parts into which each coordinate's usual grid step is cut.
    peak_share : ndarray, shape (n,)
        A grid point below this share of the highest one cannot be next to the highest peak.
    slope_share : ndarray, shape (n,)
        A grid point above this share is a start even if it is not a local maximum of the map, because a
        fringe or a ripple may have no maximum of its own there. It is 1 for an evenly spread signal.
    sharpness : ndarray, shape (n,)
        The peak's least curvature in any direction that is searched. It is about 1 for a flat signal.
    """

    frames: Array
    divisions: Array
    peak_share: Array
    slope_share: Array
    sharpness: Array

    @property
    def multimodal(self) -> Array:
        """Whether each frame's likelihood may have peaks that are not local maxima of its map."""
        return self.slope_share < 1

    @property
    def selection(self) -> Array | slice:
        """The index that selects `frames`. It is a slice if they are 0, 1, 2, …, which avoids a copy."""
        if self.frames[-1] == len(self.frames) - 1:
            return slice(len(self.frames))
        return self.frames

    def take(self, index: Array) -> "FrameGroup":
        """Return the members at the positions `index` within this group."""
        return FrameGroup(
            self.frames[index],
            self.divisions,
            self.peak_share[index],
            self.slope_share[index],
            self.sharpness[index],
        )


def mark_sparse_frames(echoes: Echoes, symbols: Array) -> None:
    """Record in `echoes` which frames have their energy on few symbols, and so have high sidelobes.

    `symbols` is shaped (frames, symbols), and each frame has unit energy.
    """
    min_symbols = max(_MIN_FILL * symbols.shape[1], _MIN_SYMBOLS)
    parts = batches(len(symbols), symbols.shape[1], 2**15)  # so that the squares stay in the cache
    fourth_moments = np.concatenate([energy(np.square(symbols[part])) for part in parts])
    echoes.cached(_SPARSE_KEY, lambda: fourth_moments * min_symbols > 1)


def group_by_grid(
    echoes: Echoes, box: Array, steps: Array, cell: Array, walks_ripples: bool, metric_at: Metric
) -> Iterator[FrameGroup]:
    """Choose a grid for each frame of `echoes`, and yield the frames in groups that share one.

    Parameters
    ----------
    echoes : Echoes
        The echoes of each frame's symbols.
    box : ndarray, shape (2, D)
        The window's lower and upper corner, in working units.
    steps, cell : ndarray, shape (D,)
        Each coordinate's usual grid step and its resolution cell, in working units.
    walks_ripples : bool
        Whether the climb itself compares the ripples next to a peak.
    metric_at : callable
        The metric that the grid must resolve, near a point of the box.
    """
    metric_range = echoes.cached(box.tobytes(), lambda: _metric_range(echoes, box, steps, cell, metric_at))
    least_spread = _diagonal(metric_range[:, 0])
    metric = metric_range[:, 1]
    spread = _diagonal(metric)
    n_frames = len(metric)
    widths = box[1] - box[0]
    searched = widths > 0  # a coordinate whose window has no width is known

    # Where the spread changes quickly with the target, the probes may have missed its largest value.
    changes_quickly = (spread > 2 * least_spread + 1e-6) & searched
    divisions, squared_angle = _refine_grid(metric, steps, widths, np.where(changes_quickly, 2, 1))
    # The angle is limited to less than π/2, where cos² would reach zero and rise again.
    kept_share = np.cos(np.minimum(np.sqrt(squared_angle), 1.4)) ** 2

    squared_coupling = _squared_coupling(metric, searched)
    max_coupling = _MAX_COUPLING_WITH_WALK if walks_ripples else _MAX_COUPLING
    is_tilted = squared_coupling > max_coupling**2
    has_fringes = (divisions > 1).any(axis=1)
    is_uneven = _is_uneven(spread, steps, cell)[:, searched].any(axis=1)
    is_sparse = echoes.cached(_SPARSE_KEY, lambda: np.zeros(n_frames, bool))
    multimodal = is_tilted | has_fringes | is_uneven | is_sparse

    # A known coordinate gets a large value, so that the minimum is over the others.
    relative_spread = np.where(searched, least_spread * cell**2 / _FLAT_SPREAD, _MAX_DIVISIONS)
    sharpness = relative_spread.min(axis=1) * (1 - squared_coupling)
    peak_share = np.minimum(kept_share, _MAX_PEAK_SHARE)
    slope_share = np.where(multimodal, kept_share, 1)

    # Reading a frame's divisions as the digits of a number gives each distinct grid a label.
    labels = divisions @ (_MAX_DIVISIONS + 1) ** np.arange(len(cell))
    for label in np.unique(labels):
        frames = np.flatnonzero(labels == label)
        yield FrameGroup(
            frames, divisions[frames[0]], peak_share[frames], slope_share[frames], sharpness[frames]
        )


def _refine_grid(metric: Array, steps: Array, widths: Array, divisions: Array) -> tuple[Array, Array]:
    """Raise `divisions`, shaped (frames, D), until each frame's echo turns little between grid points.

    Each round adds one division to the coordinate that turns the echo most. Returns the divisions, and the
    largest squared angle δᵀMδ between a point and the grid, shaped (frames,).
    """
    spread = _diagonal(metric)
    max_squared_angle = _FLAT_SQUARED_ANGLE * (1 + len(steps))
    while True:
        offsets = np.minimum(steps / divisions, widths) / 2
        squared_angle = ((metric @ offsets[..., None])[..., 0] * offsets).sum(axis=1)
        reducible = np.where(divisions < _MAX_DIVISIONS, spread * offsets**2, 0)
        too_coarse = np.flatnonzero((squared_angle > max_squared_angle) & reducible.any(axis=1))
        if not len(too_coarse):
            return divisions, squared_angle
        divisions[too_coarse, reducible[too_coarse].argmax(axis=1)] += 1


def _squared_coupling(metric: Array, searched: Array) -> Array:
    """Return each frame's largest squared correlation Mᵢⱼ²/(Mᵢᵢ·Mⱼⱼ) between two `searched` coordinates."""
    spread = _diagonal(metric)
    is_pair = np.outer(searched, searched) & ~np.eye(len(searched), dtype=bool)
    return (is_pair * metric**2 / (spread[:, :, None] * spread[:, None] + 1e-100)).max(axis=(1, 2))


def _diagonal(metric: Array) -> Array:
    """Return the spread in each coordinate, shaped (frames, D)."""
    return np.einsum("fii->fi", metric)


def _is_uneven(spread: Array, steps: Array, cell: Array) -> Array:
    """Return where a `spread` (frames, D) is far below a flat signal's, or too large for its grid step."""
    is_narrow = spread * cell**2 < 0.6 * _FLAT_SPREAD
    is_wide = spread * (steps / 2) ** 2 > 1.5 * _FLAT_SQUARED_ANGLE
    return is_narrow | is_wide


def _metric_range(echoes: Echoes, box: Array, steps: Array, cell: Array, metric_at: Metric) -> Array:
    """Return the least and the largest |M| of each frame over the window, shaped (frames, 2, D, D).

    M depends on the target, because a delay changes which samples reach the receiver. That matters little
    for an evenly spread signal, so one probe is enough for it.
    """
    first_probe, *other_probes = box[0] + _PROBE_FRACTIONS[:, None] * (box[1] - box[0])
    metrics = np.abs(metric_at(echoes, first_probe))[:, None].repeat(2, axis=1)
    uneven = np.flatnonzero(_is_uneven(_diagonal(metrics[:, 0]), steps, cell).any(axis=1))
    if len(uneven):
        uneven_echoes = echoes.take(uneven)
        probed = [metrics[uneven, 0]]
        probed.extend(np.abs(metric_at(uneven_echoes, probe)) for probe in other_probes)
        metrics[uneven, 0] = np.min(probed, axis=0)
        metrics[uneven, 1] = np.max(probed, axis=0)
    return metrics
