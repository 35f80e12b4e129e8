"""The wrap count Q(n, i) = floor(2·c1·w_n + i/N) of a chirp, and sums weighted by it.

With K_n = floor(C·w_n), Q(n, i) is K_n // N plus one for the last K_n mod N values of i. So
exp(j2π·d·Q) is a phase per sample times 1 + (exp(j2πd) − 1)·mask, and the only work beyond an FFT
is a DFT under a 0/1 mask. Delays with the same ceil(C·d) share that mask, but for at most one entry a
row when C is not whole, so a batch of frames needs one matrix product per group.
"""

import copy
from functools import lru_cache

import numpy as np

from waveforms._arrays import Array, batches, cis

# A delay this close to a jump counts as on it, so that rounding cannot choose the side.
SNAP = 1e-10


@lru_cache(maxsize=16)
def dft_rows(size: int, start: int, stop: int) -> Array:
    """Rows start … stop − 1 of the unitary inverse DFT matrix."""
    roots = cis(np.arange(size) / size) / np.sqrt(size)
    return roots[np.arange(start, stop)[:, None] * np.arange(size) % size]


def row_blocks(size: int) -> list[slice]:
    """Blocks of rows of an N × N matrix, each small enough for the processor's cache."""
    return list(batches(size, size, 2**16))


class Staircase:
    """Q for each of `delay`, of chirps that wrap C = `wraps` times in `size` samples."""

    def __init__(self, size: int, wraps: float, out_of_band: bool, delay: Array) -> None:
        self.size = size
        drift = wraps * delay - SNAP * abs(wraps)
        cell = np.ceil(drift).astype(int)
        folded = np.maximum(np.ceil(delay - SNAP), 0).astype(int) * out_of_band
        _, first, self.group = np.unique(cell * (size + 2) + folded, return_index=True, return_inverse=True)
        self.keys = list(zip(cell[first].tolist(), folded[first].tolist(), strict=True))
        samples = np.arange(size)
        exact = wraps * (samples + size * (samples < folded[first, None]))
        floors = np.floor(exact * (1 + 1e-15 * np.sign(wraps)) + 1e-12)
        steps, self.lengths = np.divmod(floors.astype(int) - cell[first, None], size)
        self.steps = steps[self.group]
        """Q(n, 0) of the group's common mask, shaped (delays, N)."""
        self.extra: Array | None = None
        """Where a row's mask is one entry longer than its group's."""
        if np.any(exact - floors > 1e-9):
            self.extra = (exact - floors)[self.group] + (cell - drift)[:, None] >= 1

    def of_delay(self, index: int) -> "Staircase":
        """The staircase of one of the delays, for all frames."""
        one, group, row = copy.copy(self), self.group[index], slice(index, index + 1)
        one.group, one.keys, one.lengths = np.zeros(1, int), [self.keys[group]], self.lengths[group, None]
        one.steps, one.extra = self.steps[row], None if self.extra is None else self.extra[row]
        return one

    def mask(self, indices: Array) -> Array:
        """Q(n, i) − steps of the first delay, shaped (len(indices), N)."""
        lengths = self.lengths[self.group[0]] + (0 if self.extra is None else self.extra[0])
        return indices[:, None] >= self.size - lengths

    def masked_idft(self, spectra: Array) -> Array:
        """Σ_i mask(n, i)·exp(j2π·i·n/N)·spectra[..., i]/√N, for spectra (frames, ..., N)."""
        return self.add_extra(self.shared_idft(spectra), spectra)

    def shared_idft(self, spectra: Array) -> Array:
        """`masked_idft` under the groups' common masks."""
        return self._products(spectra, adjoint=False)

    def add_extra(self, sums: Array, spectra: Array) -> Array:
        """`shared_idft` to `masked_idft`."""
        if self.extra is None:
            return sums
        columns, entries = self._extra_entries(spectra.ndim)
        return sums + entries * np.take_along_axis(spectra, columns, axis=-1)

    def masked_dft(self, samples: Array) -> Array:
        """The adjoint of `masked_idft`."""
        sums = self._products(samples, adjoint=True)
        if self.extra is not None:
            columns, entries = self._extra_entries(samples.ndim)
            rows = np.arange(0, samples.size, self.size).reshape(*samples.shape[:-1], 1)
            np.add.at(sums.reshape(-1), (rows + columns).ravel(), (entries.conj() * samples).ravel())
        return sums

    def _extra_entries(self, ndim: int) -> tuple[Array, Array]:
        columns = self.size - 1 - self.lengths
        entries = cis(columns * np.arange(self.size) % self.size / self.size) / np.sqrt(self.size)
        shape = (len(self.group), *[1] * (ndim - 2), self.size)
        return columns[self.group].reshape(shape), (entries[self.group] * self.extra).reshape(shape)

    def _products(self, values: Array, adjoint: bool) -> Array:
        size, result = self.size, np.empty(values.shape, values.dtype)
        for group, lengths in enumerate(self.lengths):
            members = slice(None) if len(self.lengths) == 1 else np.flatnonzero(self.group == group)
            chosen = values[members]
            flat = chosen.reshape(-1, size)
            parts = []
            for rows in row_blocks(size):
                mask = np.arange(size) >= size - lengths[rows, None]
                matrix = np.where(mask, dft_rows(size, rows.start, rows.stop), 0).astype(
                    flat.dtype, copy=False
                )
                if not adjoint:
                    parts.append(flat @ matrix.T)
                elif parts:
                    parts[0] += flat[:, rows] @ matrix.conj()
                else:
                    parts.append(flat[:, rows] @ matrix.conj())
            result[members] = (parts[0] if len(parts) == 1 else np.hstack(parts)).reshape(chosen.shape)
        return result


def jumps(size: int, wraps: float, out_of_band: bool, low: float, high: float) -> Array:
    """The delays from `low` to `high` at which some Q(n, i) changes."""
    found = [np.arange(np.ceil(low), np.floor(high) + 1)] if out_of_band else []
    samples = np.arange(size + (int(np.ceil(high)) if out_of_band else 0))
    offsets = np.unique(np.round(wraps * samples % 1, 9) % 1)
    ends = sorted((wraps * low, wraps * high))
    found.append(((np.arange(np.floor(ends[0]), np.ceil(ends[1]) + 1)[:, None] + offsets) / wraps).ravel())
    delays = np.sort(np.concatenate(found))
    delays = delays[np.diff(delays, prepend=-np.inf) > 1e-8]
    return delays[(delays >= low) & (delays <= high)]
