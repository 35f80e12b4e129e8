"""The mean Gram matrix of a link at many places, as a slow part in time and a quick part in space.

The part in time is the Gram matrix of one antenna's echoes. It takes a whole frame to compute, but hardly
changes from place to place, so it can be interpolated. The part in space changes quickly with the direction,
but takes only the steering vectors. Three steps join them:

1. `in_time` takes the echoes of the few signals that the streams have in common, and of one stream's random
   data. If the transmit array squints, it takes each at the delays that `squint.py` interpolates from.
2. `_after_transmitter` adds those up as the transmit array does. This is exact.
3. `_after_receiver` spreads the sum over the receive elements. Their noise is independent, so an element's
   own delay τ = −lead/κ matters only through its derivative: ∂(a·echo) = ∂a·echo + a·∂τ·(∂echo/∂delay).
   This takes the part in time as the same for all elements, which is exact without a carrier.
"""

from math import ceil

import attrs
import numpy as np

from waveforms._arrays import Array, batches, cis, gram
from waveforms._link.array_factors import TransmitArray
from waveforms._link.model import LinkModel
from waveforms._link.squint import CopyingPropagation, SquintingTransmitter, squinting_chain
from waveforms._symbols.sources import SymbolSource

_MAX_ROWS = 256  # of the part in time; the work at each place grows as the square of this
_SAMPLED_SYMBOLS = 2**18  # stand for random data without a closed form, to about 1/√(2¹⁸) = 0.2%
_MOST_FRAMES = 4096  # limits the time that short frames take
_NEGLIGIBLE_POWER = 1e-13  # a weaker combination of the streams' pilots is rounding error
_BATCH = 2**18  # values that are computed at once


class SeparatedGram:
    """E[JᴴJ] over the frames of `source`, for one target at a time. `seed` is that of any sampled data.

    Attributes
    ----------
    is_possible : bool
        Whether the other methods apply. They need a source that states its moments, and few enough streams
        with pilots of their own.
    spread : float
        The most by which a receive element's delay differs from their mean, in samples.
    """

    def __init__(self, model: LinkModel, source: SymbolSource, seed: int) -> None:
        self.model = model
        self.single = model.without_arrays()
        self.seed = seed
        propagation = model.narrow_chain.propagation
        self.delay_per_lead = -1 / propagation.motion.relative_carrier if model.squints else 0.0
        self.spread = 0.0
        if model.at_receiver is not None:
            centred = model.at_receiver.positions - model.at_receiver.positions.mean(axis=0)
            self.spread = float(abs(self.delay_per_lead) * np.linalg.norm(centred, axis=1).max())

        moments = model.streams.moments(source)
        self.is_possible = moments is not None
        if moments is None:
            return
        mean, variance = (values.reshape(model.streams.count, -1) for values in moments)
        self.variance = variance[0]  # every stream has the same
        mixing, self.pilots = _common_signals(mean)
        # The transmitter's inputs are those common signals, and then any streams of data.
        if self.variance.any():
            mixing = np.hstack([mixing, np.eye(len(mixing))])
        self._set_transmitter(mixing)
        self.n_rows = len(self.offsets) * (1 + len(self.single.names))
        self.is_possible = len(self.pilots) * self.n_rows <= _MAX_ROWS

    def _set_transmitter(self, mixing: Array) -> None:
        """Set the `transmit` factor for inputs that enter the streams by `mixing`, and its `offsets`."""
        self.mixing = mixing
        self.offsets = np.zeros(1)
        self.transmit: TransmitArray | SquintingTransmitter | None = None
        narrow = self.model.narrow_chain.transmit
        if not isinstance(narrow, TransmitArray):
            return
        self.transmit = attrs.evolve(narrow, precoder=narrow.precoder @ mixing)
        if self.model.squints:
            chain = squinting_chain(self.model.narrow_chain, None, narrow.wavefront, self.transmit.precoder)
            assert isinstance(chain.transmit, SquintingTransmitter)
            assert isinstance(chain.propagation, CopyingPropagation)
            self.transmit = chain.transmit
            self.offsets = chain.propagation.offsets

    def channel_coords(self, coords: Array) -> Array:
        """Return the coordinates (n, C) that `in_time` takes for `coords` (n, D).

        The delay is that of the receive array's centre, which need not be its origin.
        """
        in_channel = coords[:, self.model.columns(self.single.names)]
        if self.spread:
            assert self.model.at_receiver is not None
            for part in batches(len(coords), len(self.model.at_receiver.positions), _BATCH):
                leads = self.model.at_receiver.leads(self.model.chain.at(coords[part].T))
                in_channel[part, 0] += self.delay_per_lead * leads.mean(axis=1)
        return in_channel

    def in_time(self, coord: Array) -> Array:
        """Return the Gram matrices of the pilots and of any data at `coord` (C,), flat and end to end.

        Their rows run over the common signals, then the delayed copies, and then the channel's Jacobian.
        """
        copies = np.tile(coord, (len(self.offsets), 1))
        copies[:, 0] += self.offsets
        parts = []
        if len(self.pilots):
            jacobians = self.single.echoes(self.pilots).jacobians(copies[None])
            parts.append(gram(jacobians.reshape(-1, jacobians.shape[-1])).ravel())
        if self.variance.any():
            parts.append(self._of_data(copies).ravel())
        return np.concatenate(parts)

    def _of_data(self, copies: Array) -> Array:
        """Return the mean Gram matrix of one stream's data. Only their variance matters."""
        grid = self.variance.reshape(self.model.waveform.n_symbols, -1)
        exact = self.single.mean_gram(copies, grid, len(copies))
        if exact is not None:
            return exact
        n_frames = min(ceil(_SAMPLED_SYMBOLS / np.count_nonzero(grid)), _MOST_FRAMES)
        rng = np.random.default_rng(self.seed)
        total = np.zeros(1)
        for part in batches(n_frames, grid.size, _BATCH):
            frames = np.sqrt(self.variance) * cis(rng.random((part.stop - part.start, grid.size)))
            total = total + self.single.grams(frames, copies).sum(axis=0)
        return total / n_frames

    def grams(self, coords: Array, in_time: Array) -> Array:
        """Return the Gram matrices (n, 1 + D, 1 + D) at `coords` (n, D), given each one's `in_time`."""
        arrays = [end for end in (self.model.at_receiver, self.model.at_transmitter) if end is not None]
        cost = len(self.model.names) * sum(len(end.positions) for end in arrays) * len(self.offsets)
        parts = []
        for part in batches(len(coords), cost, _BATCH):
            sent, names = self._after_transmitter(coords[part], in_time[part])
            parts.append(self._after_receiver(coords[part], sent, names))
        return np.concatenate(parts)

    def _after_transmitter(self, coords: Array, in_time: Array) -> tuple[Array, list[str | None]]:
        """Return the Gram matrix of the signal at the target and its derivatives, and the names of those.

        The signal's own name is None.
        """
        n_places = len(coords)
        n_copies = len(self.offsets)
        n_pilots = len(self.pilots)
        names: list[str | None] = [None, *self.single.names]
        n_channel = len(names)
        weights = np.broadcast_to(self.mixing, (n_places, *self.mixing.shape))
        if self.transmit is not None:
            weights = self.transmit.matrices(self.model.chain.at(coords.T))[:, :, 0]
            names += [coordinate.name for coordinate in self.transmit.coordinates]
        n_weights = weights.shape[1]

        # `inner` holds the products of every row of the weights with every row of the channel's Jacobian.
        inner = np.zeros((n_places, n_weights, n_weights, n_channel, n_channel), complex)
        n_common = n_pilots * n_copies
        of_pilots, of_data = np.split(in_time, [(n_common * n_channel) ** 2], axis=1)
        if n_pilots:
            common = weights[..., :n_common]
            half = common.conj() @ of_pilots.reshape(n_places, n_common, -1)
            half = half.reshape(n_places, n_weights, n_channel, n_common, n_channel)
            inner += (common[:, None, None] @ half).swapaxes(2, 3)
        if self.variance.any():  # independent streams add up in power
            by_stream = weights[..., n_common:].reshape(n_places, n_weights, -1, n_copies)
            products = gram(by_stream.swapaxes(2, 3).reshape(n_places, n_weights * n_copies, -1))
            products = products.reshape(n_places, n_weights, n_copies, n_weights, n_copies).swapaxes(2, 3)
            of_data = of_data.reshape(n_places, n_copies, n_channel, n_copies, n_channel).swapaxes(2, 3)
            summed = products.reshape(n_places, n_weights**2, -1) @ of_data.reshape(n_places, n_copies**2, -1)
            inner += summed.reshape(inner.shape)

        # A derivative is that of the channel or that of the array, and never of both.
        in_array = np.array([*[0] * n_channel, *range(1, n_weights)])
        in_channel = np.array([*range(n_channel), *[0] * (n_weights - 1)])
        return inner[:, in_array[:, None], in_array, in_channel[:, None], in_channel], names

    def _after_receiver(self, coords: Array, sent: Array, names: list[str | None]) -> Array:
        """Return the Gram matrix of the link's Jacobian, from that of the signals `sent` of these `names`."""
        # Each term of the product rule is (its row of the Jacobian, its vector in space, its signal).
        terms = [(name, 0, signal) for signal, name in enumerate(names)]
        vectors = np.ones((1, 1, 1))
        receiver = self.model.at_receiver
        if receiver is not None:
            at = self.model.chain.at(coords.T)
            vectors = receiver.expand(at)
            terms += [(axis.name, row, 0) for row, axis in enumerate(receiver.coordinates, 1)]
            if self.model.squints:
                first_row = vectors.shape[1]
                by_delay = names.index("delay")
                terms += [
                    (axis.name, row, by_delay) for row, axis in enumerate(receiver.coordinates, first_row)
                ]
                delay_slopes = self.delay_per_lead * receiver.expand_leads(at)[:, 1:]
                vectors = np.concatenate([vectors, vectors[:, :1] * delay_slopes], axis=1)
        rows, in_space, in_time = (np.array(column) for column in zip(*terms, strict=True))
        sums = np.array([rows == name for name in (None, *self.model.names)], float)
        of_terms = gram(vectors)[:, in_space[:, None], in_space] * sent[:, in_time[:, None], in_time]
        return sums @ of_terms @ sums.T


def _common_signals(pilots: Array) -> tuple[Array, Array]:
    """Write the streams' `pilots` (streams, M·N) as mixing @ signals, with as few signals as possible."""
    powers, vectors = np.linalg.eigh(pilots @ pilots.conj().T)
    mixing = vectors[:, powers > _NEGLIGIBLE_POWER * powers[-1]]
    return mixing, mixing.conj().T @ pilots
