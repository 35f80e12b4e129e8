"""How often each chirp has wrapped around the band, and Fourier sums that depend on that count.

**The count.** The frequency of a chirp rises steadily, and wraps to the other edge of the band C = 2·N·c1
times in a symbol of N samples. At sample n of an echo with delay d, chirp i has wrapped

    Q(n, i) = floor((C·w_n + i)/N)

times, and this gives it the phase exp(j2π·d·Q) (Bemani et al., 2023; Lyu and Shi). Here w_n = n − d is the
time within the symbol that was sent. With an out-of-band prefix, N is added where that time is negative.

**The staircase.** Write the whole number floor(C·w_n) as base_n·N + length_n, with 0 ≤ length_n < N. Then

    Q(n, i) = base_n + mask(n, i),

where the mask is 1 for the last length_n chirps and 0 for the others. For N = 4, C = 1 and d = 0 it is

            i = 0  1  2  3
    n = 0       0  0  0  0
    n = 1       0  0  0  1
    n = 2       0  0  1  1
    n = 3       0  1  1  1

**Why it helps.** The phase splits into exp(j2π·d·base_n) · (1 + (exp(j2πd) − 1)·mask(n, i)). The first factor
is the same for all chirps. So an echo needs one FFT, and one DFT whose matrix is multiplied by the mask.

**Groups.** That matrix is costly to build, so delays share it. For a whole sample index n,

    floor(C·n − C·d) = floor(C·n) − ceil(C·d) + carry_n,

where the carry is 1 if the two roundings together remove 1 or more, and otherwise 0. Delays with the same
ceil(C·d), and the same samples in an out-of-band prefix, form a group. They share one mask and one matrix
product. A carry makes one row of one delay's mask one entry longer, and that entry is added afterwards.
There are no carries if C is a whole number.
"""

import copy
from functools import lru_cache

import numpy as np

from waveforms._arrays import Array, batches, cis

# A delay this close to a jump, in samples, counts as on it, so that rounding cannot choose the side.
SNAP = 1e-10
_SAME_JUMP = 1e-8  # samples: jumps that are closer than this differ only by rounding
_BLOCK_ENTRIES = 2**16  # a block of a matrix this large fits in the processor's cache


@lru_cache(maxsize=16)
def dft_rows(size: int, start: int, stop: int) -> Array:
    """Return the rows start … stop − 1 of the unitary inverse DFT matrix, shaped (stop − start, size)."""
    roots = cis(np.arange(size) / size) / np.sqrt(size)
    return roots[np.arange(start, stop)[:, None] * np.arange(size) % size]


def row_blocks(size: int) -> list[slice]:
    """Split the rows of a `size` × `size` matrix into blocks that fit in the processor's cache."""
    return list(batches(size, size, _BLOCK_ENTRIES))


class Staircase:
    """The wrap counts Q(n, i) = base_n + mask(n, i) for a batch of delays.

    Parameters
    ----------
    size : int
        The number N of samples, and of chirps, in a symbol.
    wraps : float
        The number C of wraps per symbol.
    out_of_band : bool
        Whether the time w_n is taken modulo N.
    delay : ndarray, shape (delays,)
        The delays in samples: one for each frame, or one that all frames share.

    Attributes
    ----------
    group_of : ndarray, shape (delays,)
        The index of each delay's group.
    group_keys : list of (int, int)
        What defines each group: ceil(C·d), and the number of samples in an out-of-band prefix.
    mask_lengths : ndarray, shape (groups, N)
        The number of ones in each row n of a group's shared mask.
    base_counts : ndarray, shape (delays, N)
        The count base_n, to which the mask is added.
    carries : ndarray of bool, shape (delays, N), or None
        The rows in which a delay's mask is one entry longer than its group's. It is None for a whole C.
    """

    def __init__(self, size: int, wraps: float, out_of_band: bool, delay: Array) -> None:
        self.size = size

        # Group the delays by ceil(C·d), and by how many samples n < d come from an out-of-band prefix.
        delay_term = wraps * delay - SNAP * abs(wraps)
        delay_ceiling = np.ceil(delay_term).astype(int)
        if out_of_band:
            n_in_prefix = np.maximum(np.ceil(delay - SNAP), 0).astype(int)
        else:
            n_in_prefix = np.zeros(len(delay), int)
        pair_codes = delay_ceiling * (size + 2) + n_in_prefix  # one whole number for each pair
        _, first_members, self.group_of = np.unique(pair_codes, return_index=True, return_inverse=True)
        group_ceiling = delay_ceiling[first_members]
        group_in_prefix = n_in_prefix[first_members]
        self.group_keys = list(zip(group_ceiling.tolist(), group_in_prefix.tolist(), strict=True))

        # Find floor(C·n) for each group. The nudge keeps a whole C·n from being rounded down by one.
        samples = np.arange(size)
        times = np.where(samples < group_in_prefix[:, None], samples + size, samples)
        time_term = wraps * times
        time_floor = np.floor(time_term * (1 + 1e-15 * np.sign(wraps)) + 1e-12)

        group_counts, self.mask_lengths = np.divmod(time_floor.astype(int) - group_ceiling[:, None], size)
        self.base_counts = group_counts[self.group_of]

        self.carries: Array | None = None
        time_remainder = time_term - time_floor
        if np.any(time_remainder > 1e-9):
            delay_remainder = delay_ceiling - delay_term
            self.carries = time_remainder[self.group_of] + delay_remainder[:, None] >= 1

    def of_delay(self, index: int) -> "Staircase":
        """Return the staircase of the delay `index` alone, which then applies to all frames."""
        group = self.group_of[index]
        single = copy.copy(self)
        single.group_of = np.zeros(1, int)
        single.group_keys = [self.group_keys[group]]
        single.mask_lengths = self.mask_lengths[group : group + 1]
        single.base_counts = self.base_counts[index : index + 1]
        if self.carries is not None:
            single.carries = self.carries[index : index + 1]
        return single

    def mask(self, chirp_indices: Array) -> Array:
        """Return the first delay's mask with its carries, transposed: shaped (len(chirp_indices), N)."""
        lengths = self.mask_lengths[self.group_of[0]]
        if self.carries is not None:
            lengths = lengths + self.carries[0]
        return chirp_indices[:, None] >= self.size - lengths

    def masked_idft(self, spectra: Array) -> Array:
        """Return Σ_i mask(n, i)·exp(j2π·i·n/N)·spectra[..., i]/√N for `spectra` shaped (frames, ..., N)."""
        return self.add_carries(self.shared_idft(spectra), spectra)

    def shared_idft(self, spectra: Array) -> Array:
        """Return `masked_idft` without the carries, which is the same for all delays of a group."""
        return self._transform_groups(spectra, adjoint=False)

    def add_carries(self, shared_sums: Array, spectra: Array) -> Array:
        """Return `masked_idft(spectra)`, given the `shared_sums` from `shared_idft(spectra)`."""
        if self.carries is None:
            return shared_sums
        columns, entries = self._carried_entries(spectra.ndim)
        return shared_sums + entries * np.take_along_axis(spectra, columns, axis=-1)

    def masked_dft(self, samples: Array) -> Array:
        """Apply the adjoint of `masked_idft` to `samples` shaped (frames, ..., N)."""
        spectra = self._transform_groups(samples, adjoint=True)
        if self.carries is not None:
            columns, entries = self._carried_entries(samples.ndim)
            symbol_starts = np.arange(0, samples.size, self.size).reshape(*samples.shape[:-1], 1)
            flat_indices = (symbol_starts + columns).ravel()
            # Several rows can carry into the same column, so a plain += would lose terms.
            np.add.at(spectra.reshape(-1), flat_indices, (entries.conj() * samples).ravel())
        return spectra

    def _carried_entries(self, ndim: int) -> tuple[Array, Array]:
        """Return the column that a carry adds to each row n, and the inverse DFT matrix's entry there.

        The entry is zero in a row without a carry. Both arrays are shaped (delays, 1, ..., N), with `ndim`
        axes.
        """
        size = self.size
        columns = size - 1 - self.mask_lengths
        entries = cis(columns * np.arange(size) % size / size) / np.sqrt(size)
        shape = (len(self.group_of), *[1] * (ndim - 2), size)
        return columns[self.group_of].reshape(shape), (entries[self.group_of] * self.carries).reshape(shape)

    def _transform_groups(self, frames: Array, adjoint: bool) -> Array:
        """Apply to each of `frames` (frames, ..., N) its group's masked inverse DFT, or the adjoint of it."""
        transform = _masked_dft if adjoint else _masked_idft
        n_groups = len(self.mask_lengths)
        transformed = np.empty(frames.shape, frames.dtype)
        for group, lengths in enumerate(self.mask_lengths):
            members = slice(None) if n_groups == 1 else np.flatnonzero(self.group_of == group)
            member_frames = frames[members]
            vectors = member_frames.reshape(-1, self.size)
            transformed[members] = transform(vectors, lengths).reshape(member_frames.shape)
        return transformed


def _masked_rows(mask_lengths: Array, rows: slice, dtype: np.dtype) -> Array:
    """Return `rows` of the inverse DFT matrix, in which row n keeps only its last mask_lengths[n] entries."""
    size = len(mask_lengths)
    mask = np.arange(size) >= size - mask_lengths[rows, None]
    return np.where(mask, dft_rows(size, rows.start, rows.stop), 0).astype(dtype, copy=False)


def _masked_idft(spectra: Array, mask_lengths: Array) -> Array:
    """Apply one masked inverse DFT to `spectra` (count, N), a block of its rows at a time."""
    blocks = row_blocks(len(mask_lengths))
    pieces = [spectra @ _masked_rows(mask_lengths, rows, spectra.dtype).T for rows in blocks]
    return pieces[0] if len(pieces) == 1 else np.hstack(pieces)


def _masked_dft(samples: Array, mask_lengths: Array) -> Array:
    """Apply the adjoint of `_masked_idft` to `samples` (count, N)."""
    first_rows, *other_blocks = row_blocks(len(mask_lengths))
    spectra = samples[:, first_rows] @ _masked_rows(mask_lengths, first_rows, samples.dtype).conj()
    for rows in other_blocks:
        spectra += samples[:, rows] @ _masked_rows(mask_lengths, rows, samples.dtype).conj()
    return spectra


def jumps(size: int, wraps: float, out_of_band: bool, low: float, high: float) -> Array:
    """Return the delays from `low` to `high`, in samples and in rising order, at which some Q(n, i) changes.

    Q changes where C·(n − d) is a whole number, that is, where C·d has the same fractional part as some C·n.
    With an out-of-band prefix it also changes at each whole delay, where one more sample enters the prefix.
    """
    n_times = size
    if out_of_band:
        n_times += int(np.ceil(high))  # samples in the prefix have the times n + N
    fractional_parts = np.unique(np.round(wraps * np.arange(n_times) % 1, 9) % 1)
    least, greatest = sorted((wraps * low, wraps * high))  # C may be negative
    whole_parts = np.arange(np.floor(least), np.ceil(greatest) + 1)
    delays = ((whole_parts[:, None] + fractional_parts) / wraps).ravel()
    if out_of_band:
        whole_delays = np.arange(np.ceil(low), np.floor(high) + 1)
        delays = np.concatenate([whole_delays, delays])
    delays = np.sort(delays)
    delays = delays[np.diff(delays, prepend=-np.inf) > _SAME_JUMP]
    return delays[(delays >= low) & (delays <= high)]
