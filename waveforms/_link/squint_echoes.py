"""The `Echoes` of a chain that squints.

Each term of the product rule is a short sum of Kronecker products, with one for each of the M copies of the
echo that reach the receive array. So inner products are still taken in space and in time alone.
"""

from collections.abc import Iterator
from itertools import product
from math import prod
from typing import Self

import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array, batches, gram
from waveforms._channels.echoes import Accuracy, Correlations, Normal
from waveforms._link.chain import Chain
from waveforms._link.chain_echoes import MAX_ARRAY_FRAME, ChainEchoes
from waveforms._link.factor import At
from waveforms._link.squint import CopyingPropagation

SLIGHT_SQUINT = 0.15
"""The samples of delay that a search's map may neglect at an element. That costs a peak up to 2.5%."""
_BATCH = 2**19  # values of the channel's copies that are computed at once
_MAP_BATCH = 2**21  # the same for a map


class SquintEchoes(ChainEchoes):
    """The echoes of the symbols of `narrow`, through a `chain` that gives each element its own delay."""

    def __init__(self, chain: Chain, narrow: ChainEchoes) -> None:
        assert isinstance(chain.propagation, CopyingPropagation)
        self.chain = chain
        self.propagation = chain.propagation
        self.narrow = narrow
        self.symbols = narrow.symbols
        self.n_elements = narrow.n_elements
        self.first_stream = narrow.first_stream

    def take(self, index: Array | slice) -> Self:
        chosen = super().take(index)
        chosen.narrow = self.narrow.take(index)
        return chosen

    def echo(self, *coord: Array) -> Array:
        self._require_room()
        parts = []
        for signals, at in self._batches(self.chain.at(coord)):
            for factor in self.chain.factors:
                signals = factor.apply(signals, at)
            parts.append(signals.reshape(len(signals), -1))
        return np.concatenate(parts)

    def jacobian(self, *coord: Array) -> Array:
        self._require_room()
        at = self.chain.at(coord)
        space = self._in_space(at)
        time = self._in_time(at)
        jacobian = np.zeros((len(time), len(self.chain.sums), self.n_elements, time.shape[-1]), complex)
        for row, term in np.argwhere(self.chain.sums):
            jacobian[:, row] += space[:, self.chain.space_rows[term]] @ time[:, self.chain.time_rows[term]]
        return jacobian.reshape(*jacobian.shape[:2], -1)

    def normal(self, coords: Array, observed: Array) -> Normal:
        space, time = self._sides(coords)
        by_element = observed.reshape(len(observed), self.n_elements, -1)
        beams = space.conj().swapaxes(3, 4).reshape(len(space), -1, self.n_elements) @ by_element
        flat_time = time.reshape(*time.shape[:3], -1)
        pairs = beams.reshape(*time.shape[:2], space.shape[2], -1) @ flat_time.conj().swapaxes(2, 3)
        products = pairs[:, :, self.chain.space_rows, self.chain.time_rows] @ self.chain.sums.T
        return Normal(self._gram(space, time), products.reshape(len(time), -1))

    def sum_and_gram(self, coords: Array, gains: Array) -> tuple[Array, Array]:
        self._require_room()
        space, time = self._sides(coords)
        total = sum(gains[:, k, None, None] * space[:, k, 0] @ time[:, k, 0] for k in range(gains.shape[1]))
        return np.reshape(total, (len(time), -1)), self._gram(space, time)

    def correlate(self, inputs: Array, *axes: Array, accuracy: Accuracy = "exact") -> Correlations:
        """Correlate each element with each copy, and combine those for each point of the arrays' grid."""
        if accuracy != "exact" and np.abs(self.propagation.offsets).max() <= SLIGHT_SQUINT:
            return self.narrow.correlate(inputs, *axes, accuracy=accuracy)
        in_space = dict(self.chain.at(axes))
        names = list(in_space)
        in_time = {axis.name: in_space.pop(axis.name) for axis in self.propagation.coordinates}
        points = np.stack(np.meshgrid(*in_space.values(), indexing="ij")).reshape(len(in_space), -1)
        n_frames, n_inputs = inputs.shape[:2]
        n_cells = prod(map(len, in_time.values()))
        n_copies = self.symbols.shape[1] * len(self.propagation.offsets)

        products = np.empty((n_frames, n_inputs, n_cells, points.shape[1]), complex)
        energies = np.empty((n_frames, n_cells, points.shape[1]))
        for cells, by_copy, grams in self._copy_maps(inputs, *in_time.values()):
            for part in batches(points.shape[1], n_copies * max(n_copies, self.n_elements), _MAP_BATCH):
                at = dict(zip(in_space, points[:, part], strict=True))
                weights = self.chain.receive.matrix(at) @ self.chain.transmit.matrix(at)
                of_pairs = gram(weights.swapaxes(1, 2)).reshape(len(weights), -1)
                products[:, :, cells, part] = by_copy @ weights.reshape(len(weights), -1).T
                energies[:, cells, part] = (grams @ of_pairs.T).real

        def on_grid(values: Array) -> Array:
            values = values.reshape(*values.shape[:-2], *map(len, (in_time | in_space).values()))
            places = [names.index(name) - len(names) for name in in_time | in_space]
            return np.moveaxis(values, range(-len(names), 0), places)

        return Correlations(on_grid(products), on_grid(np.maximum(energies, 0)))

    def _copy_maps(
        self, inputs: Array, delays: Array, *others: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Yield some cells of the channel's grid at a time, with the inner products of the copies there.

        Each item holds the cells' flat indices, the products with the inputs, shaped (frames, inputs, cells,
        elements·copies), and the copies' own Gram matrices, shaped (frames, cells, copies²).
        """
        n_frames, n_inputs = inputs.shape[:2]
        offsets = self.propagation.offsets
        conjugate = inputs.conj().reshape(n_frames, n_inputs * self.n_elements, -1)
        size = conjugate.shape[2]
        samples = self.propagation.waveform._samples(self.symbols.reshape(-1, self.symbols.shape[2]))
        motions = np.array(list(product(*others)))
        pending: list[tuple[Array, Array, Array]] = []

        def joined() -> tuple[Array, Array, Array]:
            cells, by_copy, grams = zip(*pending, strict=True)
            pending.clear()
            return np.concatenate(cells), np.concatenate(by_copy, axis=2), np.concatenate(grams, axis=1)

        for part in batches(len(delays), len(samples) * len(offsets) * size, _BATCH):
            rows = np.arange(part.start, part.stop)
            echoes = self.propagation.copies(samples, np.add.outer(delays[part], offsets).ravel())
            for column, motion in enumerate(motions):
                copies = echoes.echo(np.zeros(1), *motion[:, None])
                copies = copies.reshape(n_frames, -1, len(rows), len(offsets), size).swapaxes(1, 2)
                copies = copies.reshape(n_frames, len(rows), -1, size)
                by_copy = conjugate[:, None] @ copies.swapaxes(2, 3)
                by_copy = by_copy.reshape(n_frames, len(rows), n_inputs, -1).swapaxes(1, 2)
                grams = gram(copies).reshape(n_frames, len(rows), -1)
                pending.append((rows * len(motions) + column, by_copy, grams))
                if len(pending) * (by_copy.size + grams.size) > _MAP_BATCH:
                    yield joined()
        if pending:
            yield joined()

    def _batches(self, at: At) -> Iterator[tuple[Array, At]]:
        """Yield the symbols and the coordinates of so few frames at a time that their copies stay small."""
        require_copies(self.chain)
        for part in batches(len(self.symbols), copied_values(self.chain), _BATCH):
            part_at = {name: values if len(values) == 1 else values[part] for name, values in at.items()}
            yield self.symbols[part], part_at

    def _in_space(self, at: At) -> Array:
        """Return the receive array's matrix and its derivatives, (frames or 1, rows, elements, M)."""
        return self.chain.receive.matrices(at)

    def _in_time(self, at: At) -> Array:
        """Return the copies that reach the receive array and their terms, (frames, rows, M, samples)."""
        parts = []
        for symbols, part_at in self._batches(at):
            copies, *slopes = self.propagation.expand(symbols, part_at)
            matrix, *matrix_slopes = self.chain.transmit.matrices(part_at).swapaxes(0, 1)
            terms = [matrix @ signals for signals in (copies, *slopes)]
            terms += [slope @ copies for slope in matrix_slopes]
            parts.append(np.stack(terms, axis=1))
        return np.concatenate(parts)

    def _gram(self, space: Array, time: Array) -> Array:
        return _summed_gram(self.chain, space, gram(time.reshape(len(time), -1, time.shape[-1])))


def copied_values(chain: Chain) -> int:
    """Return the number of values in the delayed copies of one frame's streams."""
    return chain.n_streams * len(chain.propagation.offsets) * chain.propagation.waveform.n_samples


def require_copies(chain: Chain) -> None:
    """Refuse a frame whose delayed copies are too large to form."""
    what = "For beam squint, streams × delayed copies of the echo × samples"
    remedy = "use a shorter frame, or leave out the carrier for the narrow-band link"
    checks.size_limit(what, copied_values(chain), MAX_ARRAY_FRAME, remedy)


def _summed_gram(chain: Chain, space: Array, in_time: Array) -> Array:
    """Return JᴴJ from the receive array's matrices and the Gram matrix of the copies that reach it.

    `space` is (frames or 1, K, rows, elements, M), and `in_time` is (frames, K·rows·M, K·rows·M).
    """
    _, n_targets, _, n_elements, n_copies = space.shape
    in_space = gram(space.swapaxes(3, 4).reshape(len(space), -1, n_elements))

    def by_pair_of_copies(inner: Array) -> Array:
        n_rows = inner.shape[1] // n_copies
        return inner.reshape(len(inner), n_rows, n_copies, n_rows, n_copies).transpose(0, 2, 4, 1, 3)

    parts = [(by_pair_of_copies(in_space), chain.space_rows), (by_pair_of_copies(in_time), chain.time_rows)]
    return chain.gram(parts, n_targets, summed=(1, 2))


def mean_squint_gram(chain: Chain, of_copies: Array, coords: Array) -> Array:
    """Return the mean of JᴴJ over independent streams, for targets at `coords` (K, D).

    `of_copies` is that mean for one antenna at each end, with each target's L copies as targets of their own.
    """
    assert isinstance(chain.propagation, CopyingPropagation)
    at = chain.at(coords.T)
    n_targets = len(coords)
    n_copies = len(chain.propagation.offsets)
    n_channel_rows = 1 + len(chain.propagation.coordinates)
    transmit, receive = (array.matrices(at) for array in (chain.transmit, chain.receive))
    transmit = np.broadcast_to(transmit, (n_targets, *transmit.shape[1:]))
    transmit = transmit.reshape(*transmit.shape[:3], chain.n_streams, n_copies)

    # Each row in time differentiates either the channel or the transmit array.
    n_slopes = transmit.shape[1] - 1
    channel_rows = np.array([*range(n_channel_rows), *[0] * n_slopes])
    weights = transmit[:, [*[0] * n_channel_rows, *range(1, 1 + n_slopes)]]
    inner = of_copies.reshape((n_targets, n_copies, n_channel_rows) * 2)
    inner = inner.take(channel_rows, axis=2).take(channel_rows, axis=5)
    half = np.einsum("kirqjt,qtnsj->kirqtns", inner, weights, optimize=True)
    in_time = np.einsum("krmsi,kirqtns->krmqtn", weights.conj(), half, optimize=True)
    side = prod(in_time.shape[:3])
    space = np.broadcast_to(receive, (1, n_targets, *receive.shape[1:]))
    return _summed_gram(chain, space, in_time.reshape(1, side, side))[0]
