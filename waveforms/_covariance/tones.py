"""A frame and a channel in frequency: the DFT of each block of samples that follows a prefix."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array, batches, cis, power
from waveforms._channels.cyclic_echoes import _from_spectra, _to_spectra
from waveforms._covariance.operator import DataOperator
from waveforms._modulation.probes import TOLERANCE, probe, relative_error
from waveforms._modulation.waveform import Waveform, block_shape
from waveforms._progress import tracked
from waveforms._subclasses import built_in, once

MAX_SPREAD = 4096  # tones over which a symbol may spread; a table of their shares then takes 128 MiB
_TAP_ERROR = 2e-3  # what the error of measured taps may add to the power of the noise and the interference


class Tones:
    """The unitary map T from the symbols of a `waveform` to the DFT of each of its blocks.

    Frames are flat, with their streams or elements end to end. Their tones have the same shape.

    Attributes
    ----------
    shape : tuple of int
        The number of blocks, and of tones in each.
    """

    def __init__(self, waveform: Waveform) -> None:
        self.waveform = waveform
        self.shape = block_shape(waveform)

    def of(self, frames: Array) -> Array:
        """Return T·x for the `frames` x."""
        return _to_spectra(self.waveform, frames.reshape(-1, self.waveform.frame_size)).reshape(frames.shape)

    def symbols(self, tones: Array) -> Array:
        """Return the frames of which these are the `tones`."""
        return _from_spectra(self.waveform, tones.reshape(-1, *self.shape)).reshape(tones.shape)

    @cached_property
    def are_symbols(self) -> bool:
        """Whether each symbol is the tone in its place, apart from a phase, as it is in OFDM."""
        symbols = probe(self.waveform.frame_size)
        return relative_error(self.of(symbols), symbols * self.of(np.ones_like(symbols))) < TOLERANCE

    def mean_by_symbol(self, values: Array) -> Array:
        """Average real `values` of the tones for each symbol, weighted by its power on each: diag(Tᴴ·V·T)."""
        if self.are_symbols:
            return values
        across, within = self._shares
        return (across @ values.reshape(-1, len(across), len(within)) @ within.T).reshape(values.shape)

    @cached_property
    def _shares(self) -> tuple[Array, Array]:
        """The share of each symbol's power on each tone, |T|²ᵀ, as the Kronecker product of two matrices.

        The first is from block to block, and the second within a block. A waveform that does not factor so
        counts as one block.
        """
        n_blocks, length = self.shape
        self._require_spread(length)
        within = np.vstack([part.sum(axis=1) for part in self._powers(np.arange(length))])
        # One symbol of each block gives the first matrix, and tests the product.
        places = np.random.default_rng(0).integers(length, size=n_blocks)
        across = []
        parts = self._powers(np.arange(n_blocks) * length + places)
        for place, powers in zip(places, (powers for part in parts for powers in part), strict=True):
            across.append(powers.sum(axis=1))
            if relative_error(np.outer(across[-1], within[place]), powers) > TOLERANCE:
                size = n_blocks * length
                self._require_spread(size)
                return np.ones((1, 1)), np.vstack(list(self._powers(np.arange(size)))).reshape(size, size)
        return np.array(across), within

    def _powers(self, indices: Array) -> Iterator[Array]:
        """Yield the power that each of the symbols `indices` has on each tone, as (some, blocks, length)."""
        size = self.waveform.frame_size
        for part in tracked(batches(len(indices), size), "tones"):
            impulses = (indices[part, None] == np.arange(size)).astype(complex)
            yield power(self.of(impulses)).reshape(-1, *self.shape)

    def _require_spread(self, n_tones: int) -> None:
        what = f"The number of tones over which {self.waveform.label} may spread a symbol"
        checks.size_limit(what, n_tones, MAX_SPREAD, "use a smaller frame, PSK symbols, or LMMSE()")

    def taps(self, operator: DataOperator, noise: float) -> Array:
        """Return what each tone receives of itself, the diagonal of T·H·Tᴴ: (elements, streams, tones).

        H is the channel of `operator`. A bank of filters gives the taps in closed form. Any other channel is
        measured with combs of tones, whose teeth interfere. Two measurements show the error, and the teeth
        are moved apart until it is negligible beside the interference of a full frame and the `noise`. That
        is the noise's power over a tone's.
        """
        bank = operator.as_filters
        if bank is not None and bank.convolution.prefix is not None:
            return bank.taps().reshape(*bank.filters.shape[:2], -1)

        size = self.waveform.frame_size
        rng = np.random.default_rng(0)
        interference = 0.0
        spacing = 1
        while 4 * spacing < size:
            first, second = (self._measure(operator, spacing, cis(rng.random(size))) for _ in range(2))
            error = power(first - second).sum(axis=1).mean() / 2  # the error power of either
            if spacing == 1:
                interference = error
            if error / 2 <= _TAP_ERROR * (interference + noise):
                return (first + second) / 2
            # An odd spacing shifts the teeth from block to block, since neighbouring blocks interfere too.
            spacing = 4 * spacing + 3
        return self._measure(operator, size, np.ones(size))

    def _measure(self, operator: DataOperator, spacing: int, phases: Array) -> Array:
        """Send the tones with these unit `phases` in combs of this `spacing`, and read their taps."""
        model = operator.model
        size = self.waveform.frame_size
        n_streams = model.streams.count
        comb_of_tone = np.arange(size) % spacing
        taps = np.zeros((model.size // size, n_streams, size), complex)
        for stream in range(n_streams):
            for batch in tracked(batches(spacing, model.size, 2**15), "taps"):
                combs = phases * (comb_of_tone == np.arange(spacing)[batch, None])
                sent = np.zeros((len(combs), n_streams, size), complex)
                sent[:, stream] = self.symbols(combs)
                echoes = model.basis.restore(operator.forward(sent.reshape(len(sent), -1), operator.weights))
                received = self.of(echoes).reshape(len(sent), -1, size)
                taps[:, stream] += (received * combs.conj()[:, None]).sum(axis=0)
        return taps


_tones_by_value = lru_cache(maxsize=4)(Tones)  # a worker gets a new copy of the waveform with every block
_tones_by_identity = once(Tones)


def tones_of(waveform: Waveform) -> Tones:
    """Return the `Tones` of a waveform, which keep what they have found out about it."""
    return _tones_by_value(waveform) if built_in(waveform) else _tones_by_identity(waveform)
