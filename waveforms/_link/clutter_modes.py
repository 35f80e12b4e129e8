"""Clutter as a finite sum: its Karhunen-Loève modes, each a combination of the echoes from a few places.

The scatterers' density is a product over the coordinates, so each coordinate has modes of its own. They come
from a fine quadrature of a white probe's echoes, which makes them right for any channel and any frame.
"""

from functools import reduce
from itertools import pairwise, product
from math import ceil, prod
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.special import roots_legendre

from waveforms import _checks as checks
from waveforms._arrays import Array, batches, cis, complex_normal
from waveforms._channels.echoes import Echoes
from waveforms._link.model import LinkModel
from waveforms._progress import tracked
from waveforms._scene.clutter import Clutter

MAX_NODES, MAX_ENTRIES = 2048, 2**25
_NEGLIGIBLE = 1e-14  # of the strongest mode's power
_TAILS = 8  # standard deviations of the Doppler spectrum, where its density is negligible too
_REMEDY = "narrow the clutter's delay, doppler_std or angle, or use a smaller frame or fewer elements"


class Modes(NamedTuple):
    """One coordinate's: `weights` (modes, nodes) on the echoes from the `nodes`, and their `powers`."""

    nodes: Array
    weights: Array
    powers: Array


def clutter_box(model: LinkModel, clutter: Clutter) -> Array:
    """Its lowest and highest point, if the link models them."""
    most = model.waveform.sample_rate / _TAILS
    reach = _TAILS * checks.real("The clutter's doppler_std", clutter.doppler_std, 0, most)
    sides = {"delay": clutter.delay, "doppler": (-reach, reach), "angle": clutter.angle}
    return model.units.to_working(
        np.array([sides.get(name, (0, 0)) for name in model.names]).T, "The clutter's "
    )


class ClutterModes:
    """The `clutter` of a link, as paths at `coords` (paths, D) with correlated gains."""

    def __init__(self, model: LinkModel, clutter: Clutter) -> None:
        box = clutter_box(model, clutter)
        counts, modes = _fewest_modes(model, box), dict[int, Modes]()
        for axis in sorted(range(len(counts)), key=counts.__getitem__):  # the quickest first
            _check_size(model, counts)
            modes[axis] = _modes(model, box, axis)
            counts[axis] = len(modes[axis].nodes)
        _check_size(model, counts)
        self.axes = [modes[axis] for axis in range(len(counts))]
        self.amplitude, self.size = np.sqrt(clutter.power), model.size
        self.coords = np.array(list(product(*(each.nodes for each in self.axes))))
        self.kept = np.flatnonzero(
            reduce(np.multiply.outer, (each.powers for each in self.axes)) > _NEGLIGIBLE
        )

    def _combined(self, values: Array, matrices: list[Array]) -> Array:
        """`values` (frames, paths, ·) with one of `matrices` applied along each coordinate."""
        shape, before = values.shape, len(values)
        for matrix in matrices:
            values = matrix @ values.reshape(before, len(matrix), -1)
            before *= len(matrix)
        return values.reshape(shape)

    def draw(self, rng: np.random.Generator, frames: int) -> Array:
        """The paths' gains, (frames, paths)."""
        white = self.amplitude * complex_normal(rng, (frames, len(self.coords), 1))
        return self._combined(white, [each.weights.T for each in self.axes])[..., 0]

    def columns(self, echoes: Echoes) -> Array:
        """G (frames, modes, size), such that the clutter's covariance in the working basis is G·Gᴴ."""
        each = echoes.echoes_at(self.coords)
        first, *others = (axis.weights for axis in self.axes)
        return np.take(self._combined(each, [self.amplitude * first, *others]), self.kept, axis=1)

    def parts(self, frames: int) -> list[slice]:
        """Runs of frames whose `columns` take bounded memory."""
        return list(batches(frames, len(self.coords) * self.size, 2**21))


def _fewest_modes(model: LinkModel, box: Array) -> list[int]:
    """Return a lower limit on each coordinate's modes, so that too many are refused before any is computed.

    A span of c cells has c strong modes, and a few weak ones beyond them.
    """
    cells = dict(zip(model.names, np.ptp(box, axis=0) / model.units.cell, strict=True))
    fewest = {
        "delay": cells["delay"] + min(5, 8 * cells["delay"]),
        # The spectrum's tails are weak, and a channel may hold the Doppler's phase over each symbol.
        "doppler": min(0.7 * cells["doppler"], model.waveform.n_symbols),
        # Elements may stand in clusters.
        "angle": min(cells.get("angle", 0), prod(model.shapes.elements)) / 2,
    }
    return [max(1, int(fewest.get(name, 1))) for name in model.names]


def _check_size(model: LinkModel, counts: list[int]) -> None:
    what = "The clutter's paths × the values received, at the least,"
    checks.size_limit(what, prod(counts) * model.size, MAX_ENTRIES, _REMEDY)


def _modes(model: LinkModel, box: Array, axis: int) -> Modes:
    """The quadrature is refined to two nodes for each mode, so that it integrates their products."""
    if box[0, axis] == box[1, axis]:
        return Modes(box[0, axis, None], np.ones((1, 1)), np.ones(1))
    density = 1
    while True:
        nodes, weights = _quadrature(model, box, axis, density)
        vectors, values, _ = np.linalg.svd(
            np.sqrt(weights)[:, None] * _sketches(model, box, axis, nodes), False
        )
        rank = int(np.count_nonzero(values**2 >= _NEGLIGIBLE * values[0] ** 2))
        if 2 * rank <= len(nodes):
            break
        density *= 2
    # As many nodes as modes suffice, and pivoting finds the ones that tell the modes apart best.
    chosen = np.sort(qr(vectors[:, :rank].T, mode="r", pivoting=True)[1][:rank])
    mixing = np.linalg.inv(vectors[chosen, :rank]) * np.sqrt(weights[chosen])
    return Modes(nodes[chosen], mixing, (values[:rank] / values[0]) ** 2)


def _quadrature(model: LinkModel, box: Array, axis: int, density: int) -> tuple[Array, Array]:
    """Nodes, and weights that add up to 1: even steps for Doppler, else Gauss-Legendre between any jumps."""
    (low, high), name = box[:, axis], model.names[axis]
    pieces = list(pairwise([low, *(model.delay_jumps(low, high) if name == "delay" else ()), high]))
    counts = [density * ceil(3 * (b - a) / model.units.cell[axis] + 6 + 26 / len(pieces)) for a, b in pieces]
    checks.size_limit(f"The number of nodes for the clutter's {name}", sum(counts), MAX_NODES, _REMEDY)
    if name == "doppler":
        nodes = np.linspace(low, high, counts[0])
        weights = np.exp(-((_TAILS * nodes / high) ** 2) / 2)
    else:
        rules = [(a, b, *roots_legendre(count)) for (a, b), count in zip(pieces, counts, strict=True)]
        nodes, weights = np.hstack([(a + (b - a) * (x + 1) / 2, (b - a) * w) for a, b, x, w in rules])
    return nodes, weights / weights.sum()


def _sketches(model: LinkModel, box: Array, axis: int, nodes: Array) -> Array:
    """White frames' echoes from each of the `nodes`, folded at random onto a few values.

    Each frame has its own place in the other coordinates, so that what relates the nodes holds everywhere.
    """
    rng, width = np.random.default_rng(0), 2 * len(nodes)
    frames = max(ceil(width / min(model.size, model.sent_size)), 2)
    echoes = model.echoes(complex_normal(rng, (frames, model.sent_size)))
    turns, others = (
        cis(rng.random((frames, model.size))),
        list(rng.uniform(box[0], box[1], (frames, len(box.T))).T),
    )
    each = (
        echoes.echo(*others[:axis], at, *others[axis + 1 :]) * turns
        for at in tracked(nodes[:, None], "clutter")
    )
    return np.array(
        [np.pad(own.ravel(), (0, -own.size % width)).reshape(-1, width).sum(axis=0) for own in each]
    )
