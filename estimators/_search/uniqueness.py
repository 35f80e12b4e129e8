"""A test of whether a search window holds two targets that would give the same echo.

No estimator can tell such targets apart, so the user is warned. The test places noise-free "probe" targets at
corners of the window, and searches each probe's echo as if it had been received. A second peak as high as the
probe's own is a grating lobe. A peak without curvature in some direction is a ridge, on which all targets
give the same echo.

With several coordinates in space, the probes' maps would cost far more than the search itself. The echo is a
product of the arrays' response and a signal in time, so the two are then tested apart.
"""

import warnings
from itertools import product
from typing import NamedTuple

import numpy as np

from estimators._search.likelihood import objective
from estimators._search.search import Search
from estimators._search.spread import BROAD_PEAK, FrameGroup
from waveforms._core import Array, Echoes, LinkModel, Region, energy, normalised_power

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
# So many elevations are probed on each side of a window in azimuth and elevation.
_N_ELEVATIONS = 5
# Grating lobes are looked for in so many cells of distance, from the farthest.
_FAR_CELLS = 2
# The multiples of these irrational numbers spread points evenly over the coordinates in space.
_STRIDES = np.sqrt([5, 2, 3, 7, 11]) / 2
# A direction in which a peak has less curvature, per cell², is a ridge.
_NO_CURVATURE = 1e-9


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
    blind = None
    if len(search.model.spatial) > 1:
        blind = _blind_offset(search, symbols)
        offset = _alias_of_factors(search, symbols) if blind is None else blind
    else:
        offset = _alias_offset(search, symbols)
    if offset is None:
        return None
    distances = []
    remedies = []
    for coordinate, distance in zip(search.model.coordinates, offset * search.cell, strict=True):
        distance_text, remedy = coordinate.alias(distance)
        if blind is not None:
            remedy = coordinate.hint
        distances.append(distance_text)
        if distance and remedy not in remedies:
            remedies.append(remedy)
    description = f"targets {', '.join(distances[:-1])} and {distances[-1]} apart give the same echo"
    return AliasText(description, " and ".join(remedies))


def _blind_offset(search: Search, symbols: Array) -> Array | None:
    """Return an offset (D,), in cells, that changes no echo, as a turn about a line of elements does."""
    model = search.model
    frame = model.echoes(symbols[None] / np.abs(symbols).max())
    coord = search.box.mean(axis=0)
    coord[model.columns(model.spatial)] = _inner_places(search, 1)[0]
    metric = frame.metric(coord)[0]
    if not metric.any():  # there is no echo
        return None
    widths = (search.box[1] - search.box[0]) / search.cell
    if search.region is not None:  # a known azimuth is a curve in the direction cosines
        shear = model.units.shear(coord)
        metric = shear.T @ metric @ shear
        widths = np.where(np.ptp(search.region.sides, axis=0) > 0, widths, 0)
    return _flat_direction(metric * np.outer(search.cell, search.cell), widths)


def _alias_of_factors(search: Search, symbols: Array) -> Array | None:
    """Return `_alias_offset` from separate tests of the arrays, and of the signal in time."""
    model = search.model
    streams = symbols.reshape(model.streams.count, -1) / np.abs(symbols).max()

    def alias_in(part: LinkModel, part_symbols: Array, in_time: bool = True) -> Array | None:
        columns = model.columns(part.names)
        sides = (search.box if search.region is None else search.region.sides)[:, columns]
        if not in_time:
            sides[:, :2] = 0
        if not in_time and "distance" in part.names:  # grating lobes are highest in the far field
            far = part.names.index("distance")
            sides[0, far] = max(sides[0, far], sides[1, far] - _FAR_CELLS * part.units.cell[far])
        window = sides if search.region is None else Region(part.units, sides)
        part_offset = _alias_offset(Search(part, window), part_symbols.ravel())
        if part_offset is None:
            return None
        offset = np.zeros(len(model.names))
        offset[columns] = part_offset
        return offset

    # The arrays see only the inner products of the streams, which a very short frame can have too.
    arrays = model.arrays_alone()
    energies, vectors = np.linalg.eigh(streams @ streams.conj().T)
    short_streams = np.zeros((len(streams), arrays.waveform.frame_size), complex)
    short_streams[:, : len(streams)] = vectors * np.sqrt(np.maximum(energies, 0))
    offset = alias_in(arrays, short_streams, in_time=False)
    if offset is not None and not _squint_resolves(model, offset):
        return offset

    if len(streams) == 1:
        return alias_in(model.without_arrays(), streams)
    if "departure" in model.names:  # another direction of departure may make up for an offset in time
        return alias_in(model.without_receive_array(), streams)
    coords = np.tile(search.box[0], (_N_INNER_ANGLES // 2, 1))
    coords[:, model.columns(model.spatial)] = _inner_places(search, len(coords))
    single = model.without_arrays()
    offsets = (alias_in(single, signal) for signal in model.steering(coords)[1] @ streams if signal.any())
    return next((offset for offset in offsets if offset is not None), None)


def _squint_resolves(model: LinkModel, offset: Array) -> bool:
    """Return whether the elements' own delays tell apart two directions that are `offset` cells apart.

    An offset of n cells is n cycles across the aperture, and so a spread of n/κ samples in delay.
    """
    if not model.squints:
        return False
    spread = np.linalg.norm(offset) / model.chain.propagation.motion.relative_carrier / model.units.cell[0]
    return bool((np.pi * spread / 6) ** 2 > 1 - _SAME_ECHO)


def _inner_places(search: Search, count: int) -> Array:
    """Return the coordinates in space of `count` points in the window, off any pattern of beams."""
    model = search.model
    columns = model.columns(model.spatial)
    sides = search.box if search.region is None else search.region.sides
    straight = np.tile(sides[0], (count, 1))
    fractions = (np.arange(1, count + 1)[:, None] * _STRIDES[: len(columns)] + 0.5) % 1
    straight[:, columns] += fractions * np.ptp(sides[:, columns], axis=0)
    return (straight if search.region is None else model.units.bend(straight))[:, columns]


def _probes_in_space(search: Search) -> Array:
    """Return the probes of a link with several coordinates in space, shaped (probes, D).

    They lie along both edges in azimuth. A grating lobe at either array is an ambiguity by itself, so the
    two arrays' probes need not be combined.
    """
    model = search.model
    sides = search.box if search.region is None else search.region.sides
    edges = []
    for side, height in product(sides, np.linspace(0, 1, _N_ELEVATIONS)):
        point = side.copy()
        for column, name in enumerate(model.names):
            if name.endswith("elevation"):
                low, high = sides[:, column]
                point[column] = np.interp(height, [0, 0.5, 1], [low, np.clip(0, low, high), high])
            elif name == "distance":
                point[column] = sides[1, column]
        edges.append(point)
    columns = model.columns(model.spatial)
    places = (np.array(edges) if search.region is None else model.units.bend(np.array(edges)))[:, columns]
    if model.streams.count > 1:
        places = np.vstack([places, _inner_places(search, _N_INNER_ANGLES // 4)])
    in_time = [search.box[:1, 0], *np.delete(search.box, [0, *columns], axis=1).T]
    probes = [np.insert(corner, columns[0], place) for corner in product(*in_time) for place in places]
    return np.unique(probes, axis=0)


def _alias_offset(search: Search, symbols: Array) -> Array | None:
    """Return the offset (D,), in cells, between two targets that give the same echo, or None."""
    if len(search.model.spatial) > 1:
        probe_coords = _probes_in_space(search)
    else:
        probe_coords = _probe_coords(search.model, search.box)
    frame = search.model.echoes(symbols[None] / np.abs(symbols).max())
    group = next(search.frame_groups(frame))
    frame_copies = frame.take(np.zeros(len(probe_coords), int))
    probes = frame_copies.echo(*probe_coords.T)
    probes = probes / np.sqrt(np.maximum(energy(probes), 1e-12))[:, None]
    offset = _grating_lobe(search, group, frame, probes, probe_coords)
    if offset is None and group.sharpness[0] < BROAD_PEAK and len(search.model.spatial) <= 1:
        return _ridge(search, frame_copies, probes, probe_coords)
    return offset


def _probe_coords(model: LinkModel, box: Array) -> Array:
    """Return the corners of least delay, since every offset that fits in `box` starts at one, up to sign.

    Several streams add up to another signal in each direction, so those corners are repeated at angles in
    between. The golden ratio keeps these off any regular pattern of beams.
    """
    sides = [box[:1, 0], *box.T[1:]]
    if model.sent_size > model.waveform.frame_size:
        axis = model.names.index(model.spatial[0])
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

    threshold = _SAME_ECHO_WITH_FRINGES if search.has_fringes(group) else _SAME_ECHO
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
    lobe_widths = search.cell / group.divisions
    factored = search.factored(frame, group.divisions)
    if factored is not None:
        starts_by_probe = []
        for probe, coord in zip(probes, probe_coords, strict=True):
            coords, heights, _ = factored.peaks(frame, probe, group.peak_share.min())
            is_elsewhere = (np.abs(coords - coord) >= 0.99 * lobe_widths).any(axis=1)
            starts_by_probe.append(coords[is_elsewhere & (heights > _SIMILAR_ECHO**2)][: 2 * _MAX_RIVALS])
        probe_index = np.repeat(np.arange(len(probes)), [len(coords) for coords in starts_by_probe])
        return (probe_index, np.vstack(starts_by_probe)) if len(probe_index) else None

    grid = search.whole_grid(group.divisions)
    products, energies = frame.correlate(probes[None], *grid.axes, accuracy="rough")
    maps = search.in_window(grid, normalised_power(products[0], energies))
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
    points = best.x.reshape(pair.shape)
    if search.region is not None and search.model.units.directions:  # the box is wider than the window
        points = search.region.clip(points * search.cell) / search.cell
        best.fun, _ = cost(points.ravel())
    return float(np.exp(-best.fun)), np.ptp(points, axis=0)


def _ridge(search: Search, echoes: Echoes, probes: Array, probe_coords: Array) -> Array | None:
    """Return an offset along which the first probe's peak has no curvature, or None.

    The offset is in cells, and is the longest in that direction that fits in the window.
    """
    local = objective(echoes, probes, search.cell).evaluate(np.arange(1), probe_coords[:1] / search.cell)
    if not np.isfinite(local.value[0]):
        return None
    return _flat_direction(local.curvature[0], (search.box[1] - search.box[0]) / search.cell)


def _flat_direction(curvature: Array, widths: Array) -> Array | None:
    """Return the longest offset within `widths` (D,) that has no `curvature` (D, D), all in cells."""
    searched = np.flatnonzero(widths)
    curvatures, directions = np.linalg.eigh(curvature[np.ix_(searched, searched)])
    if not len(searched) or abs(curvatures[0]) > _NO_CURVATURE:
        return None
    direction = np.zeros(len(widths))
    direction[searched] = np.abs(directions[:, 0]).round(6)
    return direction / np.max(direction[searched] / widths[searched])
