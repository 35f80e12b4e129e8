"""The `Echoes` of a chain of factors.

The receive array comes last and treats every sample alike, so each term of the product rule is a Kronecker
product: a vector in *space* (the elements) times one in *time* (all the other factors). Inner products are
taken on each side alone, which saves a factor of the number of elements. In a flat vector the elements lie
end to end.
"""

from math import prod
from typing import Self

import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array, batches, energy, gram
from waveforms._channels.echoes import Accuracy, Correlations, Echoes, Normal
from waveforms._link.chain import Chain
from waveforms._link.factor import UNWEIGHTED, At, Factor, Mixing
from waveforms._modulation.waveform import block_shape

_SCAN_BATCH = 2**18  # samples that are correlated at once
MAX_ARRAY_FRAME = 2**24  # complex values over all elements or streams, which take 256 MiB


def require_room(size: int) -> None:
    """Refuse to form a frame of `size` values over all elements or streams, if that is too large."""
    what = "Antenna elements or streams × symbols per frame"
    checks.size_limit(what, size, MAX_ARRAY_FRAME, "use fewer of either")


class ChainEchoes(Echoes):
    """The echoes of `symbols`, shaped (frames, streams, M·N), through a `chain`."""

    per_frame = ("symbols",)
    by_element = True

    def __init__(self, chain: Chain, symbols: Array, n_elements: int) -> None:
        self.chain = chain
        self.symbols = symbols
        self.n_elements = n_elements
        self.first_stream = chain.propagation.echoes(np.ascontiguousarray(symbols[:, 0]))
        """The channel's echoes of the first stream. Their basis is that of every stream."""
        self.prepared = chain.factors[0] is chain.propagation
        """Whether `first_stream` is the output of the chain's first factor."""

    def take(self, index: Array | slice) -> Self:
        chosen = super().take(index)
        chosen.first_stream = self.first_stream.take(index)
        return chosen

    def _require_room(self) -> None:
        """Refuse a received frame that is too large. `gram` forms none, and so has no such limit."""
        require_room(self.n_elements * prod(block_shape(self.chain.propagation.waveform)))

    def project(self, frames: Array) -> Array:
        by_element = frames.reshape(len(frames) * self.n_elements, -1)
        return self.first_stream.project(by_element).reshape(frames.shape)

    def restore(self, vectors: Array) -> Array:
        by_element = vectors.reshape(len(vectors) * self.n_elements, -1)
        return self.first_stream.restore(by_element).reshape(vectors.shape)

    def echo(self, *coord: Array) -> Array:
        self._require_room()
        at = self.chain.at(coord)
        signals = self.symbols
        factors = self.chain.factors
        if self.prepared:
            signals = self.first_stream.echo(*self.chain.propagation.values(at))[:, None]
            factors = factors[1:]
        for factor in factors:
            signals = factor.apply(signals, at)
        return signals.reshape(len(signals), -1)

    def jacobian(self, *coord: Array) -> Array:
        self._require_room()
        at = self.chain.at(coord)
        space = self._in_space(at)
        time = self._in_time(at)
        jacobian = np.empty((len(time), len(self.chain.sums), self.n_elements, time.shape[2]), complex)
        for row, included in enumerate(self.chain.sums):
            terms = np.flatnonzero(included)
            in_space = space[:, self.chain.space_rows[terms]].swapaxes(1, 2)
            in_time = time[:, self.chain.time_rows[terms]]
            product = np.multiply if len(terms) == 1 else np.matmul
            product(in_space, in_time, out=jacobian[:, row])
        return jacobian.reshape(*jacobian.shape[:2], -1)

    def gram(self, coords: Array) -> Array:
        return self._gram(*self._sides(coords))

    def normal(self, coords: Array, observed: Array) -> Normal:
        space, time = self._sides(coords)
        by_element = observed.reshape(len(observed), self.n_elements, -1)
        beams = space.conj().reshape(len(space), -1, self.n_elements) @ by_element
        pairs = beams.reshape(*time.shape[:2], space.shape[2], -1) @ time.conj().swapaxes(2, 3)
        products = pairs[:, :, self.chain.space_rows, self.chain.time_rows] @ self.chain.sums.T
        return Normal(self._gram(space, time), products.reshape(len(time), -1))

    def sum_and_gram(self, coords: Array, gains: Array) -> tuple[Array, Array]:
        self._require_room()
        space, time = self._sides(coords)
        total = (gains[..., None] * space[:, :, 0]).swapaxes(1, 2) @ time[:, :, 0]
        return total.reshape(len(total), -1), self._gram(space, time)

    def adjoint(self, vectors: Array, coords: Array, weights: Array) -> Array:
        signals = vectors.reshape(len(vectors), self.n_elements, -1)
        total = np.zeros((len(vectors), *self.symbols.shape[1:]), complex)
        for coord, path_weights in zip(coords, weights.swapaxes(0, 1), strict=True):
            total += self.chain.adjoint(signals, self.chain.at(coord[:, None]), path_weights)
        return total.reshape(len(total), -1)

    def correlate(self, inputs: Array, *axes: Array, accuracy: Accuracy = "exact") -> Correlations:
        """Let the channel map its own coordinates, at each point of the grid of the others."""
        others = dict(self.chain.at(axes))
        names = list(others)
        of_channel = {axis.name: others.pop(axis.name) for axis in self.chain.propagation.coordinates}
        points = np.stack(np.meshgrid(*others.values(), indexing="ij")).reshape(len(others), -1)
        at = dict(zip(others, points, strict=True))
        channel_axes = list(of_channel.values())
        signals = inputs.reshape(*inputs.shape[:2], self.n_elements, -1)

        only_arrays = all(isinstance(factor, Mixing) for factor in self.chain.factors[1:])
        if only_arrays and self.n_elements < points.shape[1]:
            products, energies = self._maps_by_element(signals, at, channel_axes, accuracy)
        else:
            parts = []
            for part in batches(points.shape[1], signals[:, :, 0].size, _SCAN_BATCH):
                points_at = {name: values[part] for name, values in at.items()}
                parts.append(self._maps_by_point(signals, points_at, channel_axes, accuracy))
            products, energies = (np.concatenate(maps, axis=-1) for maps in zip(*parts, strict=True))

        def on_grid(values: Array) -> Array:
            values = values.reshape(*values.shape[:-1], *map(len, others.values()))
            places = [names.index(name) - len(names) for name in (*of_channel, *others)]
            return np.moveaxis(values, range(-len(names), 0), places)

        return Correlations(on_grid(products), on_grid(energies))

    def _maps_by_element(self, signals: Array, at: At, axes: list[Array], accuracy: Accuracy) -> Correlations:
        """Map each element's signal, and combine the maps for each point `at`, which is the last axis."""
        frames, inputs, _, size = signals.shape
        maps = []
        for part in batches(self.n_elements, frames * inputs * size, _SCAN_BATCH):
            by_element = signals[:, :, part].reshape(frames, -1, size)
            products, energies = self.first_stream.correlate(by_element, *axes, accuracy=accuracy)
            maps.append(products.reshape(frames, inputs, -1, products[0, 0].size))
        steering = _response(self.chain.factors[1:], at, 1)[:, :, 0]
        combined = np.concatenate(maps, axis=2).swapaxes(2, 3) @ steering.T.astype(products.dtype)
        return Correlations(
            combined.reshape(frames, inputs, *map(len, axes), -1),
            energies[..., None] * energy(steering),
        )

    def _maps_by_point(self, signals: Array, at: At, axes: list[Array], accuracy: Accuracy) -> Correlations:
        """Take the signals back to the channel's output for each point `at`, and map them there.

        The points are the last axis of the result.
        """
        chain = self.chain
        frames, inputs, _, size = signals.shape
        (n_points,) = {len(values) for values in at.values()}
        between = chain.factors[chain.factors.index(chain.propagation) + 1 : -1]
        steering = np.broadcast_to(chain.receive.matrix(at)[..., 0], (n_points, self.n_elements))
        beams = (steering.conj() @ signals)[:, :, :, None]  # (frames, inputs, points, 1, size)
        for factor in reversed(between):
            beams = factor.adjoint(beams, at, UNWEIGHTED)
        power_gain = energy(steering) * energy(_response(between, at, size))[:, 0] / size

        if self.prepared:
            products, energies = self.first_stream.correlate(
                beams.reshape(frames, -1, size), *axes, accuracy=accuracy
            )
            products = np.moveaxis(products.reshape(frames, inputs, n_points, *products.shape[2:]), 2, -1)
            return Correlations(products, energies[..., None] * power_gain)

        sent = chain.transmit.matrices(at)[:, 0, 0] @ self.symbols  # (frames, points, M·N)
        echoes = chain.propagation.echoes(sent.reshape(frames * n_points, -1))
        maps = echoes.correlate(beams.swapaxes(1, 2).reshape(-1, inputs, size), *axes, accuracy=accuracy)
        products, energies = (
            np.moveaxis(values.reshape(frames, n_points, *values.shape[1:]), 1, -1) for values in maps
        )
        return Correlations(products, energies * power_gain)

    def _in_space(self, at: At) -> Array:
        """Return the receive array's vector and its derivatives, (frames or 1, rows, elements)."""
        return self.chain.receive.matrices(at)[..., 0]

    def _in_time(self, at: At) -> Array:
        """Return the signal that reaches the receive array and its terms, (frames, rows, samples)."""
        terms = [self.symbols]
        factors = self.chain.factors[:-1]
        if self.prepared:
            jacobian = self.first_stream.jacobian(*self.chain.propagation.values(at))
            terms = np.split(jacobian, jacobian.shape[1], axis=1)
            factors = factors[1:]
        for factor in factors:
            signal, *new_terms = factor.expand(terms[0], at)
            terms = [signal, *(factor.apply(term, at) for term in terms[1:]), *new_terms]
        return np.concatenate(terms, axis=1)

    def _sides(self, coords: Array) -> tuple[Array, Array]:
        """Return `_in_space` and `_in_time` for K `coords`, with the targets as a second axis."""
        targets = [self.chain.at(coord.T) for coord in coords.swapaxes(0, 1)]
        space = np.stack([self._in_space(at) for at in targets], axis=1)
        time = np.stack([self._in_time(at) for at in targets], axis=1)
        return space, time

    def _gram(self, space: Array, time: Array) -> Array:
        in_space, in_time = (gram(side.reshape(len(side), -1, side.shape[-1])) for side in (space, time))
        return self.chain.gram(
            [(in_space, self.chain.space_rows), (in_time, self.chain.time_rows)], time.shape[1]
        )


def _response(factors: tuple[Factor, ...], at: At, size: int) -> Array:
    """Return what `factors` make of a constant signal of `size` samples: (points or 1, elements, size)."""
    signals = np.ones((1, 1, size), complex)
    for factor in factors:
        signals = factor.apply(signals, at)
    return signals
