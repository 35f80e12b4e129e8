"""A preconditioner that inverts Gᴴ·G + N0·I one block of samples at a time.

A block is what follows one prefix. Doppler mixes the tones within a block, which a diagonal preconditioner
cannot undo. But blocks meet only through the pulse's tails, and through delays past the prefix.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np

from waveforms._arrays import Array, gram, power
from waveforms._channels.filter_bank import FilterBank
from waveforms._modulation.probes import keeps_blocks_apart
from waveforms._modulation.waveform import from_blocks, to_blocks

_MAX_ENTRIES = 2**22  # in the matrices of all blocks, of which a few copies of 64 MiB are then held
_MAX_UNUSED = 32  # each costs up to one more step; with 150, the blocks took more steps than a diagonal
_COST_PER_ENTRY = 200  # multiplications that take as long as building and reordering one entry, as measured
_LEAST_NOISE = 1e-12  # of a block's trace; with less, rounding could make an inverse indefinite


class BlockInverse:
    """The inverse of the diagonal blocks of Gᴴ·G + N0·I (block Jacobi), for G = H·diag(amplitudes).

    H is the `bank`, and `amplitudes` is shaped (streams·M·N,). If each block carries its own symbols, the
    matrices act on those, each with its amplitude. Otherwise, as in OTFS, they act on the block's samples,
    with the data's mean power.
    """

    def __init__(self, bank: FilterBank, amplitudes: Array) -> None:
        self.bank = bank
        self.amplitudes = amplitudes
        self.waveform = bank.convolution.waveform
        self.on_symbols = keeps_blocks_apart(self.waveform)
        self.n_elements, self.n_streams = bank.filters.shape[:2]
        self.n_blocks, self.length = bank.windows.shape[1:]
        # Without its echo in the two neighbours, a block whose delays pass the prefix took 14 times the
        # steps.
        self.reached = (-1, 0, 1) if bank.convolution.joins_blocks and self.n_blocks > 1 else (0,)

    @classmethod
    def of(cls, bank: FilterBank, amplitudes: Array) -> Self | None:
        """Return the inverse, or None if the waveform has no such blocks, or if they are too large.

        Blocks of samples cannot leave out a symbol, so they are of no use either if many carry no data.
        """
        n_elements, n_streams, n_terms, _ = bank.filters.shape
        n_blocks, length = bank.windows.shape[1:]
        entries = max(n_blocks, n_terms) * max(n_elements, n_streams) * n_streams * length**2
        if entries > _MAX_ENTRIES or bank.convolution.prefix is None:
            return None
        if not keeps_blocks_apart(bank.convolution.waveform) and np.sum(amplitudes == 0) > _MAX_UNUSED:
            return None
        return cls(bank, amplitudes)

    @property
    def cost(self) -> float:
        """The rough time of `at`, counted in multiplications of a dense matrix product."""
        n_unknowns = self.n_streams * self.length
        n_rows = len(self.reached) * self.n_elements * self.length
        return self.n_blocks * n_unknowns**2 * (n_rows + 2 * n_unknowns + _COST_PER_ENTRY)

    @property
    def cost_per_step(self) -> float:
        """The rough time of applying the inverse to one vector, which is mostly that of reading it."""
        return 4 * self.n_blocks * (self.n_streams * self.length) ** 2

    def _by_block(self, frames: Array) -> Array:
        """Reorder `frames` (count, streams·M·N) to (blocks, streams·length, count)."""
        by_stream = frames.reshape(len(frames), self.n_streams, self.n_blocks, self.length)
        return by_stream.transpose(2, 1, 3, 0).reshape(self.n_blocks, -1, len(frames))

    def _by_frame(self, columns: Array) -> Array:
        """Return the `columns` of `_by_block` as flat frames again."""
        by_stream = columns.reshape(self.n_blocks, self.n_streams, self.length, -1)
        return by_stream.transpose(3, 1, 0, 2).reshape(columns.shape[2], -1)

    @cached_property
    def _mean_power(self) -> float:
        return float(power(self.amplitudes[self.amplitudes > 0]).mean())

    @cached_property
    def _grams(self) -> Array:
        """Each block's Gᴴ·G, shaped (blocks, streams·length, streams·length)."""
        total = np.zeros(1)
        for later in self.reached:
            # The conjugate of one row from every block's matrix is a frame that the demodulator can take.
            rows = self.bank.blocks(later).conj().transpose(1, 2, 3, 0, 4)
            if self.on_symbols:
                rows = from_blocks(self.waveform, rows).reshape(-1, len(self.amplitudes)) * self.amplitudes
            else:
                rows = rows.reshape(-1, len(self.amplitudes)) * np.sqrt(self._mean_power)
            total = total + gram(np.ascontiguousarray(self._by_block(rows)))
        return total.conj()

    def at(self, noise: float) -> Callable[[Array], Array]:
        """Return the function that applies the inverse for this `noise` power to (count, streams·M·N)."""
        grams = self._grams
        traces = np.einsum("bii->b", grams).real
        loading = np.maximum(noise, _LEAST_NOISE * traces)
        inverses = np.linalg.inv(grams + loading[:, None, None] * np.eye(grams.shape[1]))
        waveform = self.waveform

        def on_symbols(unknowns: Array) -> Array:
            return self._by_frame(inverses @ self._by_block(unknowns))

        if self.on_symbols:
            return on_symbols

        # Each symbol's own power is undone as in the diagonal preconditioner.
        mean_gain = traces.mean() / grams.shape[1] / self._mean_power + 1e-300
        by_symbol = (self.amplitudes > 0) / np.sqrt(self.amplitudes**2 + noise / mean_gain)
        by_symbol /= by_symbol.max()

        def on_samples(unknowns: Array) -> Array:
            samples = to_blocks(waveform, (by_symbol * unknowns).reshape(-1, waveform.frame_size))
            solved = on_symbols(samples.reshape(unknowns.shape)).reshape(samples.shape)
            return by_symbol * from_blocks(waveform, solved).reshape(unknowns.shape)

        return on_samples
