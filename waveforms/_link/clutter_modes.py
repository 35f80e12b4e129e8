"""Clutter as a finite sum of modes: the Karhunen-Loève expansion of its echo.

Clutter is a continuum of scatterers. Its covariance is the integral of a·aᴴ over their density, where a is
the echo from one place. Echoes from nearby places are nearly alike, so that covariance has a low rank, and a
few modes describe it. Each mode is a weighted sum of the echoes from a few places. So clutter is simulated as
ordinary paths with correlated gains, and is whitened without forming its covariance.

The density is a product over delay, Doppler and angle. So each coordinate has its own modes, and the
clutter's modes are their products. `clutter_quadrature.py` computes those of one coordinate.

With one stream and no squint, an echo is a vector over the elements times a signal. Each mode is then a mode
*in space* times one *in time*, and neither side needs the other. In any other link, the modes in time span
all the elements, and space has the single mode 1. The modes in time of a small frame are formed as
`DenseModes`. Those of a large one are `LatticeModes`, if the channel allows it.
"""

from collections.abc import Sequence
from functools import cached_property, partial, reduce
from math import ceil, prod

import attrs
import numpy as np
from scipy.linalg import blas, qr

from waveforms import _checks as checks
from waveforms._arrays import Array, batches, complex_normal
from waveforms._channels.doppler import Timing
from waveforms._channels.fast import echoes_of
from waveforms._channels.shift import ShiftEchoes
from waveforms._link.clutter_lattice import Lattice, LatticeModes, ToneBand, delay_band
from waveforms._link.clutter_quadrature import (
    DOPPLER_STDS,
    NEGLIGIBLE_POWER,
    REMEDY,
    Modes,
    doppler_band,
    echo_sketches,
    modes_in_space,
    modes_of_axis,
    tone_sketches,
)
from waveforms._link.coordinates import Angle
from waveforms._link.model import LinkModel
from waveforms._progress import tracked
from waveforms._scene.clutter import ALL_AROUND, Clutter
from waveforms._scene.target import SPATIAL
from waveforms._scene.window import SearchWindow

MAX_ENTRIES = 2**25  # complex values in the echoes of one frame from all the paths, which take 512 MiB
_BATCH_ENTRIES = 2**21  # such values that are computed at once, which take 32 MiB
# These limit a frame whose echoes are too many to form. The eigenvectors of 4096 modes take about a minute,
# and the Gram matrix needs 4 nodes per cell of Doppler for each pair of its modes.
MAX_PATHS_IN_TIME = 4096
MAX_DOPPLER_CELLS = 100
MAX_WINDOW_ENTRIES = 2**25
# A lattice is quicker than forming the modes if the frame is this long, and it stands for so many delays.
_VALUES_PER_PATH_FOR_LATTICE = 16
_DELAYS_FOR_LATTICE = 48
_COST_OF_WINDOW = 40  # a lattice's FFT for one window takes as long as the products with so many modes

_REMEDY_IN_TIME = "narrow the clutter's delay or doppler_std, or use a shorter frame"


class DenseModes:
    """The modes in time of one frame, from the `columns` of G, which are shaped (modes, size)."""

    def __init__(self, columns: Array) -> None:
        if len(columns) > columns.shape[1]:  # as many columns as values give the same covariance G·Gᴴ
            columns = qr(columns, mode="r")[0][: columns.shape[1]]
        self.columns = columns

    def correlate(self, vectors: Array) -> Array:
        """Return Gᴴ·v, shaped (count, modes), for `vectors` (count, size)."""
        return (vectors.conj() @ self.columns.T).conj()

    def combine(self, weights: Array) -> Array:
        """Return G·z, shaped (count, size), for the `weights` z (count, modes)."""
        return weights @ self.columns

    def gram(self) -> Array:
        """Return Gᴴ·G, shaped (modes, modes). Only its lower triangle is filled."""
        return blas.zherk(1.0, self.columns.T, trans=2, lower=1)


class ClutterModes:
    """The clutter of a link, as a grid of paths with correlated gains.

    Attributes
    ----------
    model : LinkModel
        The link.
    time_model : LinkModel
        The link whose echoes make up the modes in time. It has no arrays if space separates from time, and
        is otherwise `model` itself.
    by_coordinate, in_time, in_space : list of Modes
        The modes of each coordinate, and of those on each side.
    kept : ndarray of int, shape (modes,)
        The flat indices of those products of the modes `in_time` whose power is not negligible.
    amplitude : float
        The square root of the clutter's total power.
    n_paths : int
        The number of combinations of the coordinates' nodes.
    """

    def __init__(self, model: LinkModel, clutter: Clutter) -> None:
        box = clutter_box(model, clutter)
        self.model = model
        self.time_model = model.without_arrays() if _separates(model) else model
        self.amplitude = np.sqrt(clutter.power)
        by_group = _modes_by_group(model, self.time_model, box)
        self.by_coordinate = list(by_group.values())
        self.in_time: list[Modes] = []
        self.in_space: list[Modes] = []
        for group, modes in by_group.items():
            side = self.in_time if model.names[group[0]] in self.time_model.names else self.in_space
            side.append(modes)
        self.n_paths = prod(len(modes.nodes) for modes in self.by_coordinate)
        powers = reduce(np.multiply.outer, (modes.powers for modes in self.in_time))
        self.kept = np.flatnonzero(powers > NEGLIGIBLE_POWER)

        self._time_coords = _grid(self.in_time)
        self._entries = len(self._time_coords) * self.time_model.size
        self._band = _lattice_band(self.time_model, box) if self._prefers_lattice() else None

    @cached_property
    def coords(self) -> Array:
        """The paths in working units, shaped (paths, D), with the last coordinate varying fastest."""
        return _grid(self.by_coordinate)

    def draw(self, rng: np.random.Generator, frames: int) -> Array:
        """Draw the gains of the paths, shaped (frames, paths). Each mode has an independent Gaussian gain."""
        mode_gains = self.amplitude * complex_normal(rng, (frames, self.n_paths, 1))
        modes_to_paths = [modes.weights.T for modes in self.by_coordinate]
        return _kronecker_multiply(modes_to_paths, mode_gains)[..., 0]

    def echo(self, symbols: Array, gains: Array) -> Array:
        """Return the flat demodulated clutter of the flat frames `symbols`, for the `gains` of `draw`."""
        n_frames = len(symbols)
        size = self.time_model.size
        by_path = gains.reshape(n_frames, len(self._time_coords), -1)
        by_element = (by_path @ self._responses).swapaxes(1, 2)
        total = np.zeros((*by_element.shape[:2], size), complex)
        if self._band is None:
            for part in tracked(self.parts(n_frames), "clutter"):
                echoes = self.time_model.echoes(symbols[part])
                for paths in tracked(batches(len(self._time_coords), size, _BATCH_ENTRIES), "clutter"):
                    total[part] += by_element[part, :, paths] @ echoes.echoes_at(self._time_coords[paths])
        else:
            lattice = self._lattice(*(np.eye(len(modes.nodes)) for modes in self.in_time[:2]))
            every_path = np.arange(len(self._time_coords))
            for frame in tracked(range(n_frames), "clutter"):
                of_paths = LatticeModes(lattice, self._shift_echoes(symbols[frame]), every_path)
                total[frame] = of_paths.combine(by_element[frame])
        return self.time_model.basis.restore(total.reshape(-1, size)).reshape(n_frames, -1)

    def propagate(self, samples: Array, gains: Array) -> Array:
        """Return `LinkModel.propagate` for the `gains` of `draw`. It takes the paths one by one."""
        what = "With impairments, the clutter's paths × the values received"
        remedy = f"leave out the impairments, {REMEDY}"
        checks.size_limit(what, self.n_paths * self.model.size, MAX_ENTRIES, remedy)
        return self.model.propagate(samples, self.coords[None], gains)

    def time_modes(self, symbols: Array) -> Sequence[DenseModes | LatticeModes]:
        """Return the modes in time of each of the flat frames `symbols`, for clutter of power 1."""
        paths_to_modes = [modes.weights for modes in self.in_time]
        if self._band is not None:
            lattice = self._lattice(*paths_to_modes[:2])
            return [LatticeModes(lattice, self._shift_echoes(frame), self.kept) for frame in symbols]
        echoes = self.time_model.echoes(symbols).echoes_at(self._time_coords)
        return [
            DenseModes(_kronecker_multiply(paths_to_modes, frame[None])[0, self.kept]) for frame in echoes
        ]

    @cached_property
    def space_modes(self) -> tuple[Array, Array]:
        """The eigenvectors (modes, elements) of the covariance in space, and their powers, highest first."""
        columns = _kronecker_multiply([modes.weights for modes in self.in_space], self._responses[None])[0]
        _, singular_values, vectors = np.linalg.svd(columns, full_matrices=False)
        return vectors, (self.amplitude * singular_values) ** 2

    def responses(self, nodes: Array) -> Array:
        """Return the side in space (n, elements) of the echoes from `nodes` (n, coordinates in space)."""
        coords = np.zeros((len(nodes), len(self.model.names)))
        coords[:, self.model.columns(self.model.spatial)] = nodes
        receive, transmit = self.model.steering(coords)
        return receive * transmit

    @property
    def product_cost(self) -> int:
        """About how many multiplications take as long as correlating a signal with the modes in time."""
        per_value = len(self.kept) if self._band is None else _COST_OF_WINDOW * len(self.in_time[1].nodes)
        return per_value * self.time_model.size + len(self.kept) ** 2

    @staticmethod
    def least_product_cost(model: LinkModel, clutter: Clutter) -> int:
        """Return a lower limit on `product_cost`, without computing any mode."""
        n_delays, n_dopplers, *_ = _fewest_modes(model, clutter_box(model, clutter))
        time_model = model.without_arrays() if _separates(model) else model
        return min(n_delays, _COST_OF_WINDOW) * n_dopplers * time_model.size

    def parts(self, frames: int) -> list[slice]:
        """Split a number of `frames` into batches whose modes take a bounded amount of memory."""
        return list(batches(frames, max(self._entries, self.model.size), _BATCH_ENTRIES))

    @cached_property
    def _responses(self) -> Array:
        """The `responses` at every combination of the nodes in space."""
        return self.responses(_grid(self.in_space)) if self.in_space else np.ones((1, 1), complex)

    def _prefers_lattice(self) -> bool:
        """Return whether the modes in time are too many to form, or a lattice would be quicker."""
        is_long = self.time_model.size >= _VALUES_PER_PATH_FOR_LATTICE * len(self._time_coords)
        is_wide = len(self.in_time[0].nodes) >= _DELAYS_FOR_LATTICE
        return self._entries > MAX_ENTRIES or (is_long and is_wide)

    def _lattice(self, delay_weights: Array, doppler_weights: Array) -> Lattice:
        assert self._band is not None
        delays, dopplers = (modes.nodes[:, 0] for modes in self.in_time[:2])
        timing = Timing.of(self.model.waveform)
        return Lattice(timing, self._band, delays, delay_weights, dopplers, doppler_weights)

    def _shift_echoes(self, frame: Array) -> ShiftEchoes:
        echoes = echoes_of(self.model.channel, self.model.waveform, frame[None])
        assert isinstance(echoes, ShiftEchoes)
        return echoes


def _separates(model: LinkModel) -> bool:
    """Return whether the link has arrays, and they only multiply one signal by a vector."""
    return bool(model.spatial) and model.streams.count == 1 and not model.squints


def _lattice_band(time_model: LinkModel, box: Array) -> ToneBand | None:
    """Return the band for a `Lattice` of the clutter in `box`, or None if its echoes do not suit one."""
    is_stretched = time_model.chain.propagation.stretched and box[1, 1] > 0
    if time_model.spatial or is_stretched:
        return None
    return delay_band(time_model.channel)


def _grid(by_coordinate: list[Modes]) -> Array:
    """Return every combination of the nodes, shaped (paths, coordinates), with the last varying fastest."""
    indices = np.indices([len(modes.nodes) for modes in by_coordinate]).reshape(len(by_coordinate), -1)
    return np.hstack([modes.nodes[index] for modes, index in zip(by_coordinate, indices, strict=True)])


def _kronecker_multiply(matrices: list[Array], values: Array) -> Array:
    """Apply the Kronecker product of square `matrices` to the middle axis of `values` (frames, paths, n).

    That axis is a flattened grid, so each matrix is applied along its own axis of the grid.
    """
    shape = values.shape
    leading_size = len(values)
    for matrix in matrices:
        values = matrix @ values.reshape(leading_size, len(matrix), -1)
        leading_size *= len(matrix)
    return values.reshape(shape)


def clutter_box(model: LinkModel, clutter: Clutter) -> Array:
    """Return the clutter's lowest and highest working coordinates before `Units.bend`, shaped (2, D).

    Clutter that reaches beyond what the link models is refused.
    """
    largest_std = model.waveform.sample_rate / DOPPLER_STDS
    doppler_std = checks.real("The clutter's doppler_std", clutter.doppler_std, 0, largest_std)
    largest_doppler = DOPPLER_STDS * doppler_std
    intervals = {
        "delay": clutter.delay,
        "doppler": (-largest_doppler, largest_doppler),
        **{name: getattr(clutter, name) for name in SPATIAL},
    }
    stated = attrs.evolve(clutter, departure=(0, 0)) if clutter.departure == ALL_AROUND else clutter
    model.units.require_measured(stated, "The clutter")
    window = SearchWindow(**intervals, doppler_rate=(0, 0))
    return model.units.region(window, "The clutter's ").sides


def _modes_by_group(model: LinkModel, time_model: LinkModel, box: Array) -> dict[tuple[int, ...], Modes]:
    """Compute the modes of every coordinate, and refuse as early as possible if they are too many.

    The counts start as lower limits, and become exact one at a time. The cheapest coordinate comes first.
    """
    counts = _fewest_modes(model, box)
    groups = _groups(model)
    in_time = model.columns(time_model.names)
    band = _lattice_band(time_model, box)
    modes = {}
    for group in sorted(groups, key=lambda group: counts[group[0]]):
        _check_size(model, time_model, box, counts)
        axis = group[0]
        is_small = prod(counts) * model.size <= MAX_ENTRIES
        is_one_angle = len(group) == 1 and isinstance(model.coordinates[axis], Angle)
        if model.names[axis] in SPATIAL and not (is_one_angle and is_small):
            modes[group] = modes_in_space(model, box, group)
        elif is_small:
            modes[group] = modes_of_axis(model, box, axis, partial(echo_sketches, model, box, axis))
        elif band is None:
            sketch = partial(echo_sketches, time_model, box[:, in_time], in_time.index(axis))
            modes[group] = modes_of_axis(model, box, axis, sketch)
        else:
            of_axis = band if model.names[axis] == "delay" else doppler_band(model)
            modes[group] = modes_of_axis(model, box, axis, partial(tone_sketches, of_axis))
        counts[axis] = len(modes[group].nodes)
    _check_size(model, time_model, box, counts)
    return {group: modes[group] for group in groups}


def _groups(model: LinkModel) -> list[tuple[int, ...]]:
    """Split the link's columns, in order, into those that share their modes."""
    groups: list[tuple[int, ...]] = []
    for axis, name in enumerate(model.names):
        if name in ("elevation", "distance", "departure_elevation"):
            groups[-1] += (axis,)
        else:
            groups.append((axis,))
    return groups


def _fewest_modes(model: LinkModel, box: Array) -> list[int]:
    """Return a lower limit on the number of modes of each coordinate, without computing any echo."""
    cells = dict(zip(model.names, np.ptp(box, axis=0) / model.units.cell, strict=True))
    fewest = {
        # A span of c resolution cells has c strong modes, and a few weak ones unless it is very short.
        "delay": cells["delay"] + min(5, 8 * cells["delay"]),
        # The spectrum's tails are weak, but a hundredth of a cell has three modes already. A channel may hold
        # the Doppler's phase over each symbol.
        "doppler": min(max(0.7 * cells["doppler"], min(3, 300 * cells["doppler"])), model.waveform.n_symbols),
        # Elements that stand in clusters have fewer modes than their aperture or their number suggests.
        "angle": min(cells.get("angle", 0), prod(model.shapes.elements)) / 2,
    }
    return [max(1, int(fewest.get(name, 1))) for name in model.names]


def _check_size(model: LinkModel, time_model: LinkModel, box: Array, counts: list[int]) -> None:
    """Refuse a grid of paths with these `counts` per coordinate, if its modes in time take too much work."""
    n_paths = prod(counts[column] for column in model.columns(time_model.names))
    if n_paths * time_model.size <= MAX_ENTRIES:
        return
    if _lattice_band(time_model, box) is None:
        what = "A lower limit on the clutter's paths × the values received"
        checks.size_limit(what, n_paths * time_model.size, MAX_ENTRIES, _remedy_without_lattice(time_model))
    what = "In so large a frame, the number of Doppler cells within ±8 of the clutter's doppler_std"
    checks.size_limit(what, ceil(np.ptp(box[:, 1]) / model.units.cell[1]), MAX_DOPPLER_CELLS, _REMEDY_IN_TIME)
    what = "A lower limit on the clutter's paths in delay and Doppler"
    checks.size_limit(what, n_paths, MAX_PATHS_IN_TIME, _REMEDY_IN_TIME)
    what = "A lower limit on the clutter's paths in Doppler × one element's values"
    checks.size_limit(what, counts[1] * time_model.size, MAX_WINDOW_ENTRIES, _REMEDY_IN_TIME)


def _remedy_without_lattice(time_model: LinkModel) -> str:
    """Return the remedy for too much clutter, with the parts of the link that rule out a lattice."""
    changes = []
    if time_model.streams.count > 1:
        changes.append("a precoder of one stream")
    if delay_band(time_model.channel) is None:
        changes.append("BandLimitedChannel() or CyclicChannel(ici=True)")
    elif time_model.chain.propagation.stretched:
        changes.append("either no carrier or CyclicChannel(), which ignores it,")
    remedy = REMEDY if time_model.spatial else _REMEDY_IN_TIME
    return f"{remedy}. A link with {' and '.join(changes)} has a far higher limit"
