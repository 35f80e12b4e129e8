"""Clutter as a finite sum of modes: the Karhunen-Loève expansion of its echo.

Clutter is a continuum of scatterers. Its covariance is the integral of a·aᴴ over their density, where a is
the echo from one place. Echoes from nearby places are nearly alike, so that covariance has a low rank, and a
few modes describe it. Each mode is a weighted sum of the echoes from a few places. So clutter is simulated as
ordinary paths with correlated gains, and is whitened without forming its covariance.

The density is a product over delay, Doppler and angle. So each coordinate has its own modes, and the
clutter's modes are their products. For one coordinate there are four steps:

1. `_quadrature` replaces the integral by a sum over nodes, with weights w.
2. `_sketches` computes the echoes of random frames from each node, and shortens them by a random projection.
   This uses only the link's own echoes, so it works for any channel and any frame.
3. The sketches are the rows of A. In the singular value decomposition √w·A = U·Σ·Vᴴ, the modes are the rows
   of Σ·Vᴴ. Those with negligible singular values are dropped.
4. A QR decomposition with column pivoting chooses as many nodes c as there are modes, as in an interpolative
   decomposition. The modes are then Σ·Vᴴ = U[c]⁻¹·√w[c]·A[c], which needs the echoes from those nodes only.

The azimuth, elevation and distance at one array do not separate, so they share one set of modes. Their nodes
are a grid, and the array's own response takes the place of the sketches.
"""

from functools import reduce
from itertools import pairwise, product
from math import ceil, prod
from typing import NamedTuple

import attrs
import numpy as np
from scipy.linalg import qr
from scipy.special import roots_legendre

from waveforms import _checks as checks
from waveforms._arrays import Array, batches, cis, complex_normal
from waveforms._channels.echoes import Echoes
from waveforms._link.coordinates import Angle, Distance
from waveforms._link.model import LinkModel
from waveforms._progress import tracked
from waveforms._scene.clutter import ALL_AROUND, Clutter
from waveforms._scene.target import SPATIAL
from waveforms._scene.window import SearchWindow

MAX_NODES = 2048  # in one coordinate; the time of the SVD grows as the cube of this number
MAX_ENTRIES = 2**25  # complex values in the echoes of one frame from all the paths, which take 512 MiB
_BATCH_ENTRIES = 2**21  # such values that are computed at once, which take 32 MiB

# A mode is dropped if it is this much weaker than the strongest one, which is 140 dB.
_NEGLIGIBLE_POWER = 1e-14
# The Doppler spectrum is cut at this many standard deviations, where its density exp(−32) is as negligible.
_DOPPLER_STDS = 8

# The first quadrature is meant to have two nodes per mode already, so that it seldom needs refining. There is
# about one strong mode per resolution cell, and even a short interval has several weak ones.
_NODES_PER_CELL = 3
_EXTRA_NODES_PER_INTERVAL = 6
_EXTRA_NODES = 26
_EXTRA_NODES_IN_SPACE = 12  # on each side of a grid of directions and distances

_REMEDY = "narrow the clutter's delay, doppler_std or angle, or use a smaller frame or fewer elements"


class Modes(NamedTuple):
    """The modes of one coordinate, or of those that one array measures. There are as many modes as nodes.

    Attributes
    ----------
    nodes : ndarray, shape (nodes, coordinates)
        The values of the coordinates whose echoes make up the modes, in working units.
    weights : ndarray, shape (modes, nodes)
        The weight of each node's echo in each mode.
    powers : ndarray, shape (modes,)
        The power of each mode, relative to the strongest.
    """

    nodes: Array
    weights: Array
    powers: Array


class ClutterModes:
    """The clutter of a link, as a grid of paths with correlated gains.

    Attributes
    ----------
    coords : ndarray, shape (paths, D)
        The paths in working units: every combination of the coordinates' nodes, the last varying fastest.
    by_coordinate : list of Modes
        The modes of each coordinate.
    kept : ndarray of int, shape (modes,)
        The flat indices of those products of the coordinates' modes whose power is not negligible.
    amplitude : float
        The square root of the clutter's total power.
    size : int
        The length of a flat received frame.
    """

    def __init__(self, model: LinkModel, clutter: Clutter) -> None:
        self.by_coordinate = _modes_by_coordinate(model, clutter_box(model, clutter))
        self.amplitude = np.sqrt(clutter.power)
        self.size = model.size
        self.coords = np.array(
            [np.concatenate(nodes) for nodes in product(*(modes.nodes for modes in self.by_coordinate))]
        )
        powers = reduce(np.multiply.outer, (modes.powers for modes in self.by_coordinate))
        self.kept = np.flatnonzero(powers > _NEGLIGIBLE_POWER)

    def draw(self, rng: np.random.Generator, frames: int) -> Array:
        """Draw the gains of the paths, shaped (frames, paths). Each mode has an independent Gaussian gain."""
        mode_gains = self.amplitude * complex_normal(rng, (frames, len(self.coords), 1))
        modes_to_paths = [modes.weights.T for modes in self.by_coordinate]
        return _kronecker_multiply(modes_to_paths, mode_gains)[..., 0]

    def columns(self, echoes: Echoes) -> Array:
        """Return the echo of each mode in the working basis, shaped (frames, modes, size).

        These are the columns of the matrix G for which the clutter's covariance is G·Gᴴ.
        """
        paths_to_modes = [modes.weights for modes in self.by_coordinate]
        paths_to_modes[0] = self.amplitude * paths_to_modes[0]  # cheaper than scaling the echoes
        mode_echoes = _kronecker_multiply(paths_to_modes, echoes.echoes_at(self.coords))
        return np.take(mode_echoes, self.kept, axis=1)

    def parts(self, frames: int) -> list[slice]:
        """Split a number of `frames` into batches whose `columns` take a bounded amount of memory."""
        return list(batches(frames, len(self.coords) * self.size, _BATCH_ENTRIES))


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
    largest_std = model.waveform.sample_rate / _DOPPLER_STDS
    doppler_std = checks.real("The clutter's doppler_std", clutter.doppler_std, 0, largest_std)
    largest_doppler = _DOPPLER_STDS * doppler_std
    intervals = {
        "delay": clutter.delay,
        "doppler": (-largest_doppler, largest_doppler),
        **{name: getattr(clutter, name) for name in SPATIAL},
    }
    stated = attrs.evolve(clutter, departure=(0, 0)) if clutter.departure == ALL_AROUND else clutter
    model.units.require_measured(stated, "The clutter")
    window = SearchWindow(**intervals, doppler_rate=(0, 0))
    return model.units.region(window, "The clutter's ").sides


def _modes_by_coordinate(model: LinkModel, box: Array) -> list[Modes]:
    """Compute the modes of every coordinate, and refuse as early as possible if they are too many.

    The counts start as lower limits, and become exact one at a time. The cheapest coordinate comes first.
    """
    counts = _fewest_modes(model, box)
    groups = _groups(model)
    modes = {}
    for group in sorted(groups, key=lambda group: counts[group[0]]):
        _check_size(model, counts)
        coordinate = model.coordinates[group[0]]
        if coordinate.name not in SPATIAL or (len(group) == 1 and isinstance(coordinate, Angle)):
            modes[group] = _modes(model, box, group[0])
        else:
            modes[group] = _modes_in_space(model, box, group)
        counts[group[0]] = len(modes[group].nodes)
    _check_size(model, counts)
    return [modes[group] for group in groups]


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
        # The spectrum's tails are weak, and a channel may hold the Doppler's phase over each symbol.
        "doppler": min(0.7 * cells["doppler"], model.waveform.n_symbols),
        # Elements that stand in clusters have fewer modes than their aperture or their number suggests.
        "angle": min(cells.get("angle", 0), prod(model.shapes.elements)) / 2,
    }
    return [max(1, int(fewest.get(name, 1))) for name in model.names]


def _check_size(model: LinkModel, counts: list[int]) -> None:
    """Refuse a grid of paths with these `counts` per coordinate, if its echoes take too much memory."""
    what = "A lower limit on the clutter's paths × the values received"
    checks.size_limit(what, prod(counts) * model.size, MAX_ENTRIES, _REMEDY)


def _modes(model: LinkModel, box: Array, axis: int) -> Modes:
    """Compute the modes of the coordinate `axis`, by the four steps at the top of this module."""
    low, high = box[:, axis]
    if low == high:
        return Modes(nodes=np.array([[low]]), weights=np.ones((1, 1)), powers=np.ones(1))

    # The covariance holds products of two modes. To integrate those, the quadrature needs two nodes per mode.
    refinement = 1
    while True:
        nodes, node_weights = _quadrature(model, box, axis, refinement)
        weighted_sketches = np.sqrt(node_weights)[:, None] * _sketches(model, box, axis, nodes)
        left_vectors, singular_values = _strong_modes(weighted_sketches)
        if 2 * len(singular_values) <= len(nodes):
            return _from_few_nodes(nodes[:, None], node_weights, left_vectors, singular_values)
        refinement *= 2


def _modes_in_space(model: LinkModel, box: Array, group: tuple[int, ...]) -> Modes:
    """Compute the joint modes of the columns `group`, from the response of the arrays that read them."""
    rules = [_rule_in_space(model, box, axis) for axis in group]
    name = model.names[group[0]]
    chain = model.chain
    arrays = [
        end for end in (chain.receive, chain.transmit) if name in (axis.name for axis in end.coordinates)
    ]

    def responses(coords: Array) -> Array:
        at = chain.at(coords.T)
        return reduce(np.matmul, (array.matrix(at) for array in arrays)).reshape(len(coords), -1)

    n_nodes = prod(len(weights) for _, weights in rules)
    what = f"The number of nodes for the clutter's {name} × the arrays' responses"
    checks.size_limit(what, n_nodes * responses(box[:1]).size, MAX_ENTRIES // 2, _REMEDY)
    straight = np.tile(box[0], (n_nodes, 1))
    grids = np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij")
    straight[:, group] = np.reshape(grids, (len(group), -1)).T
    coords = model.units.bend(straight)
    node_weights = reduce(np.multiply.outer, (weights for _, weights in rules)).ravel()
    strong = _strong_modes(np.sqrt(node_weights)[:, None] * responses(coords))
    return _from_few_nodes(coords[:, group], node_weights, *strong)


def _rule_in_space(model: LinkModel, box: Array, axis: int) -> tuple[Array, Array]:
    """Return the nodes, before `Units.bend`, and the weights for a direction's angle or for the distance.

    An angle's rule is in radians, in which the response is smooth up to end-fire and the zenith.
    """
    coordinate = model.coordinates[axis]
    low, high = box[:, axis]
    if low == high:
        return np.array([low]), np.ones(1)
    if isinstance(coordinate, Distance):
        drift = max(
            slope / model.units.cell[model.names.index(name)]
            for name, slope in coordinate.drifts
            if name in model.names
        )
        cells = (high - low) * (1 / coordinate.cell + drift)
        nodes, weights = _gauss_legendre(low, high, ceil(_NODES_PER_CELL * cells + _EXTRA_NODES_IN_SPACE))
        return nodes, weights / weights.sum()
    # A change of elevation moves the direction sideways too, so the finest of the angles' cells counts.
    cell = min(other.cell for other in model.coordinates if other.unit == coordinate.unit)
    start, end = coordinate.si(box[:, axis])
    count = ceil(_NODES_PER_CELL * (end - start) / cell + _EXTRA_NODES_IN_SPACE)
    checks.size_limit(f"The number of nodes for the clutter's {coordinate.name}", count, MAX_NODES, _REMEDY)
    angles, weights = _gauss_legendre(start, end, count)
    weights = weights * np.cos(angles)
    return coordinate.working(angles), weights / weights.sum()


def _strong_modes(weighted_sketches: Array) -> tuple[Array, Array]:
    """Return the left singular vectors and the singular values of the modes that are not negligible."""
    left_vectors, singular_values, _ = np.linalg.svd(weighted_sketches, full_matrices=False)
    rank = int(np.count_nonzero(singular_values**2 >= _NEGLIGIBLE_POWER * singular_values[0] ** 2))
    return left_vectors[:, :rank], singular_values[:rank]


def _from_few_nodes(nodes: Array, node_weights: Array, left_vectors: Array, singular_values: Array) -> Modes:
    """Express the modes by the echoes from as many of the `nodes` as there are modes."""
    rank = len(singular_values)
    # Pivoting finds the nodes that tell the modes apart best, so that the inverse is well conditioned.
    _, pivots = qr(left_vectors.T, mode="r", pivoting=True)
    chosen = np.sort(pivots[:rank])
    return Modes(
        nodes=nodes[chosen],
        weights=np.linalg.inv(left_vectors[chosen]) * np.sqrt(node_weights[chosen]),
        powers=(singular_values / singular_values[0]) ** 2,
    )


def _quadrature(model: LinkModel, box: Array, axis: int, refinement: int) -> tuple[Array, Array]:
    """Return nodes in the coordinate `axis`, and weights that follow the scatterers' density and sum to 1.

    Doppler has a Gaussian density, for which equal steps are accurate. Delay and sin θ have a uniform one,
    and use a Gauss-Legendre rule on each interval where the echo is smooth. The number of nodes is
    proportional to `refinement`.
    """
    low, high = box[:, axis]
    name = model.names[axis]
    jumps = model.delay_jumps(low, high) if name == "delay" else ()
    intervals = list(pairwise([low, *jumps, high]))
    counts = []
    for start, end in intervals:
        for_cells = _NODES_PER_CELL * (end - start) / model.units.cell[axis]
        counts.append(
            refinement * ceil(for_cells + _EXTRA_NODES_PER_INTERVAL + _EXTRA_NODES / len(intervals))
        )
    checks.size_limit(f"The number of nodes for the clutter's {name}", sum(counts), MAX_NODES, _REMEDY)

    if name == "doppler":
        nodes = np.linspace(low, high, counts[0])
        standard_deviations = _DOPPLER_STDS * nodes / high
        weights = np.exp(-(standard_deviations**2) / 2)
    else:
        rules = [_gauss_legendre(*interval, count) for interval, count in zip(intervals, counts, strict=True)]
        nodes, weights = np.hstack(rules)
    return nodes, weights / weights.sum()


def _gauss_legendre(start: float, end: float, count: int) -> tuple[Array, Array]:
    """Return `count` Gauss-Legendre nodes from `start` to `end`, and weights that sum to twice the span."""
    nodes, weights = roots_legendre(count)
    return start + (end - start) * (nodes + 1) / 2, (end - start) * weights


def _sketches(model: LinkModel, box: Array, axis: int, nodes: Array) -> Array:
    """Sketch the echoes from `nodes` with a random projection, as in a randomised range finder.

    The sketches have the same linear dependencies as the echoes, so their SVD gives the clutter's modes. The
    frames are white noise, and each has its own random place in the other coordinates. So the dependencies
    hold for any frame, and anywhere in the clutter.

    Returns
    -------
    ndarray, shape (len(nodes), 2·len(nodes))
    """
    rng = np.random.default_rng(0)
    width = 2 * len(nodes)
    n_frames = max(ceil(width / min(model.size, model.sent_size)), 2)  # enough values to fill a sketch
    echoes = model.echoes(complex_normal(rng, (n_frames, model.sent_size)))
    random_phases = cis(rng.random((n_frames, model.size)))
    coords = list(model.units.bend(rng.uniform(box[0], box[1], (n_frames, len(model.names)))).T)

    sketches = []
    for node in tracked(nodes, "clutter"):
        coords[axis] = np.array([node])
        # The projection gives each value a random phase, and adds up values that are `width` apart.
        values = (echoes.echo(*coords) * random_phases).ravel()
        padded = np.pad(values, (0, -len(values) % width))
        sketches.append(padded.reshape(-1, width).sum(axis=0))
    return np.array(sketches)
