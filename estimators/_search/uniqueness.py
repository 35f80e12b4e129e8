"""A test of whether a search window holds two targets that would give the same echo.

No estimator can tell such targets apart, so the user is warned. The test places noise-free "probe" targets at
corners of the window, and searches each probe's echo as if it had been received. A second peak as high as the
probe's own is a grating lobe. A peak without curvature in some direction is a ridge, on which all targets
give the same echo.
"""

import warnings
from itertools import product
from typing import NamedTuple

import numpy as np

from estimators._search.grid import Grid
from estimators._search.likelihood import objective
from estimators._search.search import Search
from estimators._search.spread import BROAD_PEAK, FrameGroup
from waveforms._core import Array, Echoes, LinkModel, energy, normalised_power

# Two echoes count as the same above this squared correlation. Noise hides the difference up to an SNR of
# about 25 dB per frame.
_SAME_ECHO = 0.98
# The limit is higher for a signal with its energy at both ends, which has high fringes by design.
_SAME_ECHO_WITH_FRINGES = 0.995
# A rival peak above this squared correlation may become the same echo elsewhere in the window.
_SIMILAR_ECHO = 0.7
# Only so many of those rivals, the highest, are followed through the window, because that is slow.
_MAX_RIVALS = 3
# Peaks fewer cells apart than this belong to the same lobe.
_MIN_SEPARATION = 0.7
# So many further angles are probed where several streams make the signal differ from angle to angle.
_N_INNER_ANGLES = 16


class AmbiguityWarning(UserWarning):
    """The search window holds two targets that give the same echo.

    An estimate may then be the wrong one of the two, at any SNR. The message says how far apart they are, and
    what to change.

    Examples
    --------
    Pilots on every eighth of 32 subcarriers repeat every 4 samples, so a window of 6 samples is ambiguous.

    >>> import warnings
    >>> from estimators import AmbiguityWarning, MaximumLikelihood, SearchWindow
    >>> from waveforms import OFDM, CyclicChannel, Link, PilotFrame, Target
    >>> link = Link(OFDM(n_subcarriers=32, sample_rate=1e6, prefix_length=8), CyclicChannel())
    >>> pilots = PilotFrame.comb(link.waveform, spacing=8).pilots
    >>> ml = MaximumLikelihood(SearchWindow(delay=(0, 6e-6), doppler=(0, 0)))
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     estimate = ml.estimate(link, link.echo(pilots, Target(delay=1e-6)), pilots)
    >>> caught[0].category is AmbiguityWarning
    True
    """


class AliasText(NamedTuple):
    """The words for an ambiguity: which targets give the same echo, and what the user can do about it."""

    description: str
    remedy: str


def warn_if_ambiguous(search: Search, symbols: Array) -> None:
    """Warn if the window of `search` holds two targets that the flat frame `symbols` cannot tell apart."""
    alias = _describe_alias(search, symbols)
    if alias is not None:
        warnings.warn(
            f"The window is wider than {search.model.waveform.label} can tell apart with these symbols in "
            f"the {search.model.channel.label} channel: {alias.description}, so an estimate may be the wrong "
            f"one of the two. Narrow the window, or {alias.remedy}.",
            AmbiguityWarning,
            stacklevel=3,
        )


def ambiguity(model: LinkModel, box: Array, symbols: Array) -> str | None:
    """Describe two targets in `box` that give the same echo of the flat frame `symbols`, or return None."""
    # The box is moved to start on a whole sample. A fractional delay blurs an alias, and would hide it.
    shifted_box = box.copy()
    shifted_box[:, 0] -= box[0, 0] % 1
    alias = _describe_alias(Search(model, shifted_box), symbols)
    return None if alias is None else alias.description


def _describe_alias(search: Search, symbols: Array) -> AliasText | None:
    """Put the window's ambiguity into words, or return None if it has none."""
    offset = _alias_offset(search, symbols)
    if offset is None:
        return None
    distances = []
    remedies = []
    for coordinate, distance in zip(search.model.coordinates, offset * search.cell, strict=True):
        distance_text, remedy = coordinate.alias(distance)
        distances.append(distance_text)
        if distance and remedy not in remedies:
            remedies.append(remedy)
    description = f"targets {', '.join(distances[:-1])} and {distances[-1]} apart give the same echo"
    return AliasText(description, " and ".join(remedies))


def _alias_offset(search: Search, symbols: Array) -> Array | None:
    """Return the offset (D,), in cells, between two targets that give the same echo, or None."""
    probe_coords = _probe_coords(search.model, search.box)
    frame = search.model.echoes(symbols[None] / np.abs(symbols).max())
    group = next(search.frame_groups(frame))
    frame_copies = frame.take(np.zeros(len(probe_coords), int))
    probes = frame_copies.echo(*probe_coords.T)
    probes = probes / np.sqrt(np.maximum(energy(probes), 1e-12))[:, None]
    offset = _grating_lobe(search, group, frame, probes, probe_coords)
    if offset is None and group.sharpness[0] < BROAD_PEAK:
        return _ridge(search, frame_copies, probes, probe_coords)
    return offset


def _probe_coords(model: LinkModel, box: Array) -> Array:
    """Return the corners of least delay, since every offset that fits in `box` starts at one, up to sign.

    Several streams add up to another signal in each direction, so those corners are repeated at angles in
    between. The golden ratio keeps these off any regular pattern of beams.
    """
    sides = [box[:1, 0], *box.T[1:]]
    if model.sent_size > model.waveform.frame_size:
        axis = model.names.index("angle")
        fractions = np.arange(1, _N_INNER_ANGLES + 1) * (np.sqrt(5) - 1) / 2 % 1
        sides[axis] = np.concatenate([sides[axis], box[0, axis] + fractions * np.ptp(box[:, axis])])
    return np.unique(list(product(*sides)), axis=0)


def _grating_lobe(
    search: Search, group: FrameGroup, frame: Echoes, probes: Array, probe_coords: Array
) -> Array | None:
    """Return the offset, in cells, of the nearest other peak that is as high as a probe's own, or None.

    `frame` holds the echoes of one frame. `probes`, shaped (probes, size), are those of targets at
    `probe_coords`, at unit energy. So the likelihood of a probe is a squared correlation.
    """
    starts = _sidelobes(search, group, frame, probes, probe_coords)
    if starts is None:
        return None
    probe_index, start_coords = starts
    goal = objective(frame.take(np.zeros(len(probes), int)), probes, search.cell)
    peaks = search.climb(goal, probe_index, start_coords / search.cell)
    probe_points = probe_coords[probe_index] / search.cell
    offsets = np.abs(peaks.point - probe_points)
    rivals = np.flatnonzero((peaks.value > np.log(_SIMILAR_ECHO)) & (offsets.max(axis=1) > _MIN_SEPARATION))

    threshold = _SAME_ECHO_WITH_FRINGES if group.divisions.max() > 1 else _SAME_ECHO
    aliases = rivals[peaks.value[rivals] > np.log(threshold)]
    if len(aliases):
        distances = offsets[aliases].sum(axis=1)
        nearest = aliases[distances < distances.min() + _MIN_SEPARATION]  # several probes may see one alias
        return offsets[nearest[peaks.value[nearest].argmax()]].round(3)

    # How similar two echoes are depends on where they lie, and not only on their offset. So a probe and its
    # rival are moved through the window together.
    for rival in rivals[np.argsort(-peaks.value[rivals])[:_MAX_RIVALS]]:
        pair = np.array([probe_points[rival], peaks.point[rival]])
        squared_correlation, offset = _most_similar(search, frame, pair)
        if squared_correlation > threshold and offset.max() > _MIN_SEPARATION:
            return offset.round(3)
    return None


def _sidelobes(
    search: Search, group: FrameGroup, frame: Echoes, probes: Array, probe_coords: Array
) -> tuple[Array, Array] | None:
    """Find the high peaks of each probe's map outside its main lobe.

    Returns the probe of each peak and the peak's coordinates, or None if there are no such peaks.
    """
    grid = Grid.covering(search.model, search.box, group.divisions)
    products, energies = frame.correlate(probes[None], *grid.axes, accuracy="rough")
    maps = normalised_power(products[0], energies)
    lobe_widths = search.cell / group.divisions
    for coord, probe_map in zip(probe_coords, maps, strict=True):
        main_lobe = [
            np.abs(axis - centre) < 0.99 * width
            for axis, centre, width in zip(grid.axes, coord, lobe_widths, strict=True)
        ]
        probe_map[np.ix_(*main_lobe)] = 0

    floor = group.peak_share.min()
    suspects = np.flatnonzero(maps.reshape(len(maps), -1).max(axis=1) > floor)
    if not len(suspects):
        return None
    starts, _ = grid.starts(maps[suspects], np.full(len(suspects), floor), np.full(len(suspects), np.inf))
    return suspects[starts.frames], starts.points


def _most_similar(search: Search, frame: Echoes, pair: Array) -> tuple[float, Array]:
    """Move two targets, `pair` (2, D) in cells, to where in the window their echoes are most similar.

    Returns their squared correlation there, and their offset in cells.
    """
    from scipy.optimize import minimize  # slow to import, and most windows do not need it

    def cost(points: Array) -> tuple[float, Array]:
        """Return −log of the squared correlation, and its gradient."""
        gram = frame.gram(points.reshape(1, *pair.shape) * search.cell)[0]
        # The axes are a target and its row, twice. Row 0 is the echo, and the others are its derivatives.
        gram = gram.reshape(2, -1, 2, 1 + pair.shape[1])
        cross = gram[0, 0, 1, 0]
        energies = gram[[0, 1], 0, [0, 1], 0].real
        if abs(cross) ** 2 <= 1e-12 * energies.prod() or energies.min() < 1e-12:
            return 1e3, np.zeros(points.shape)
        by_first = gram[0, 1:, 0, 0] / energies[0] - gram[0, 1:, 1, 0] / cross
        by_second = gram[1, 1:, 1, 0] / energies[1] - gram[1, 1:, 0, 0] / cross.conjugate()
        gradient = 2 * np.array([by_first, by_second]).real * search.cell
        return float(np.log(energies.prod() / abs(cross) ** 2)), gradient.ravel()

    limits = np.tile(search.box / search.cell, 2).T
    best = minimize(cost, pair.ravel(), jac=True, method="L-BFGS-B", bounds=limits, options={"maxfun": 40})
    return float(np.exp(-best.fun)), np.ptp(best.x.reshape(pair.shape), axis=0)


def _ridge(search: Search, echoes: Echoes, probes: Array, probe_coords: Array) -> Array | None:
    """Return an offset along which the first probe's peak has no curvature, or None.

    The offset is in cells, and is the longest in that direction that fits in the window.
    """
    local = objective(echoes, probes, search.cell).evaluate(np.arange(1), probe_coords[:1] / search.cell)
    widths = (search.box[1] - search.box[0]) / search.cell
    searched = np.flatnonzero(widths)
    curvatures, directions = np.linalg.eigh(local.curvature[0][np.ix_(searched, searched)])
    if not len(searched) or abs(curvatures[0]) > 1e-9 or not np.isfinite(local.value[0]):
        return None
    direction = np.zeros(len(widths))
    direction[searched] = np.abs(directions[:, 0]).round(6)
    return direction / np.max(direction[searched] / widths[searched])
