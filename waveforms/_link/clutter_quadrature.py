"""The clutter's modes in one coordinate, as weighted sums of the echoes from a few nodes.

There are four steps:

1. `_quadrature` replaces the integral by a sum over nodes, with weights w.
2. `echo_sketches` computes the echoes of random frames from each node, and shortens them by a random
   projection. This uses only the link's own echoes, so it works for any channel and any frame.
3. The sketches are the rows of A. In the singular value decomposition √w·A = U·Σ·Vᴴ, the modes are the rows
   of Σ·Vᴴ. Those with negligible singular values are dropped.
4. A QR decomposition with column pivoting chooses as many nodes c as there are modes, as in an interpolative
   decomposition. The modes are then Σ·Vᴴ = U[c]⁻¹·√w[c]·A[c], which needs the echoes from those nodes only.

The azimuth, elevation and distance at one array do not separate, so they share one set of modes. Their nodes
are a grid, and the array's own response takes the place of the sketches.

A frame that is too large to sketch has `tone_sketches` instead, which need only the channel's band.
"""

from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from math import ceil, prod
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import qr
from scipy.special import roots_legendre

from waveforms import _checks as checks
from waveforms._arrays import Array, cis, complex_normal
from waveforms._channels.doppler import Timing
from waveforms._link.clutter_lattice import ToneBand
from waveforms._link.coordinates import Distance
from waveforms._link.model import LinkModel
from waveforms._progress import tracked

MAX_NODES = 2048  # in one coordinate; the time of the SVD grows as the cube of this number
MAX_RESPONSES = 2**24  # complex values in the arrays' responses at all the nodes in space

# A mode is dropped if it is this much weaker than the strongest one, which is 140 dB.
NEGLIGIBLE_POWER = 1e-14
# The Doppler spectrum is cut at this many standard deviations, where its density exp(−32) is as negligible.
DOPPLER_STDS = 8

# The first quadrature is meant to have two nodes per mode already, so that it seldom needs refining. There is
# about one strong mode per resolution cell, and even a short interval has several weak ones.
_NODES_PER_CELL = 3
_EXTRA_NODES_PER_INTERVAL = 6
_EXTRA_NODES = 26
_EXTRA_NODES_IN_SPACE = 12  # on each side of a grid of directions and distances

REMEDY = "narrow the clutter's delay, doppler_std or angle, or use a smaller frame or fewer elements"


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


def modes_of_axis(model: LinkModel, box: Array, axis: int, sketch: Callable[[Array], Array]) -> Modes:
    """Compute the modes of the coordinate `axis`, by the four steps at the top of this module.

    `sketch` takes the nodes, and is `echo_sketches` or stands in for it.
    """
    low, high = box[:, axis]
    if low == high:
        return Modes(nodes=np.array([[low]]), weights=np.ones((1, 1)), powers=np.ones(1))

    # The covariance holds products of two modes. To integrate those, the quadrature needs two nodes per mode.
    refinement = 1
    while True:
        nodes, node_weights = _quadrature(model, box, axis, refinement)
        weighted_sketches = np.sqrt(node_weights)[:, None] * sketch(nodes)
        left_vectors, singular_values = _strong_modes(weighted_sketches)
        if 2 * len(singular_values) <= len(nodes):
            return _from_few_nodes(nodes[:, None], node_weights, left_vectors, singular_values)
        refinement *= 2


def modes_in_space(model: LinkModel, box: Array, group: tuple[int, ...]) -> Modes:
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
    checks.size_limit(what, n_nodes * responses(box[:1]).size, MAX_RESPONSES, REMEDY)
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
    checks.size_limit(f"The number of nodes for the clutter's {coordinate.name}", count, MAX_NODES, REMEDY)
    angles, weights = _gauss_legendre(start, end, count)
    weights = weights * np.cos(angles)
    return coordinate.working(angles), weights / weights.sum()


def _strong_modes(weighted_sketches: Array) -> tuple[Array, Array]:
    """Return the left singular vectors and the singular values of the modes that are not negligible."""
    left_vectors, singular_values, _ = np.linalg.svd(weighted_sketches, full_matrices=False)
    rank = int(np.count_nonzero(singular_values**2 >= NEGLIGIBLE_POWER * singular_values[0] ** 2))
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
    checks.size_limit(f"The number of nodes for the clutter's {name}", sum(counts), MAX_NODES, REMEDY)

    if name == "doppler":
        nodes = np.linspace(low, high, counts[0])
        standard_deviations = DOPPLER_STDS * nodes / high
        weights = np.exp(-(standard_deviations**2) / 2)
    else:
        rules = [_gauss_legendre(*interval, count) for interval, count in zip(intervals, counts, strict=True)]
        nodes, weights = np.hstack(rules)
    return nodes, weights / weights.sum()


def _gauss_legendre(start: float, end: float, count: int) -> tuple[Array, Array]:
    """Return `count` Gauss-Legendre nodes from `start` to `end`, and weights that sum to twice the span."""
    nodes, weights = roots_legendre(count)
    return start + (end - start) * (nodes + 1) / 2, (end - start) * weights


def echo_sketches(model: LinkModel, box: Array, axis: int, nodes: Array) -> Array:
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


def doppler_band(model: LinkModel) -> ToneBand:
    """Return the frequencies of an echo as a function of its Doppler, which are minus the times t/N."""
    duration = (Timing.of(model.waveform).span - 1) / model.waveform.n_subcarriers
    return ToneBand(-duration / 2, duration)


def tone_sketches(band: ToneBand, nodes: Array) -> Array:
    """Return sketches that need no echo: tones exp(−j2π·f·node), with as many f across the `band` as nodes.

    An echo that is a sum of such tones has all of their linear dependencies. Tones at ±f from the centre span
    the same as a cosine and a sine, and real sketches have a far quicker SVD.
    """
    frequencies = band.width / 2 * chebyshev.chebpts1(len(nodes))
    phases = 2 * np.pi * np.outer(nodes, frequencies)
    sketches = np.cos(phases) + np.sin(phases)
    return sketches * cis(-band.centre * nodes)[:, None] if band.centre else sketches
