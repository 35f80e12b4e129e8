"""Many paths as a few fixed filters, each followed by a window in time: a basis expansion model.

A path of Doppler v turns its echo by exp(j2π·v·t/N). Apart from the turn that all paths share, that is
exp(j·ω·x), where x runs from −1 to 1 over the frame. The polynomial through its values at Q Chebyshev nodes
is off by at most 2·(|ω|/2)^Q/Q!. So the channel is Σ_q window_q(t)·(filter_q ∗ s)(t), where filter q is the
channel as it is at node q, and the windows are the Lagrange polynomials. Q follows from that bound. If it
would reach the number of paths, each path is its own filter and its Doppler is its window, which is exact.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev
from scipy import fft

from waveforms._arrays import Array, batches, cis
from waveforms._channels.convolution import Convolution
from waveforms._channels.doppler import Timing
from waveforms._channels.motion import Motion

ROUNDING = 1e-14
"""An error in a path's echo, relative to its amplitude, that is no larger than that of the FFTs."""
MAX_FILTER_VALUES = 2**23
"""The most values in the filters of all paths, or of a bank. They then take 128 MiB."""
_SINGLE_ROUNDING = 2e-6  # ten times the relative error of a product in single precision
_MAX_NODES = 64  # it bounds the memory of the windows; a frame that needs more spans over 20 Doppler cells
_NODES_PER_STRETCHED_PATH = 3  # a stretched echo takes at least so many FFTs of its own


@lru_cache(maxsize=4)
def _lagrange_polynomials(timing: Timing, count: int) -> Array:
    """Return the polynomials that are 1 at one of `count` Chebyshev nodes and 0 at the others.

    They are shaped (count, samples kept).
    """
    at_nodes = chebyshev.chebvander(chebyshev.chebpts1(count), count - 1)
    at_samples = chebyshev.chebvander(2 * timing.times.ravel() / (timing.span - 1) - 1, count - 1)
    return np.linalg.inv(at_nodes).T @ at_samples.T


class TimeBasis(NamedTuple):
    """Windows in time, whose weighted sums are the Doppler phases of paths near the Doppler `centre`.

    There are `n_nodes` of them, over the samples that `timing` keeps.
    """

    timing: Timing
    centre: float
    n_nodes: int

    @classmethod
    def covering(cls, timing: Timing, low: float, high: float, tolerance: float, most: int) -> Self | None:
        """Return the fewest windows that are accurate to `tolerance` for Dopplers from `low` to `high`.

        The Dopplers are in subcarrier spacings. The result is None if that takes more than `most` windows.
        """
        widest_turn = np.pi * (high - low) / 2 * (timing.span - 1) / timing.subcarriers  # ω, in radians
        error = 2.0
        for n_nodes in range(1, min(most, _MAX_NODES) + 1):
            error *= widest_turn / 2 / n_nodes
            if error <= tolerance:
                return cls(timing, (low + high) / 2, n_nodes)
        return None

    @property
    def nodes(self) -> Array:
        """The times at which the windows interpolate, in samples, shaped (n_nodes,)."""
        return (chebyshev.chebpts1(self.n_nodes) + 1) / 2 * (self.timing.span - 1)

    @property
    def windows(self) -> Array:
        """The windows, shaped (n_nodes, blocks, length)."""
        timing = self.timing
        windows = _lagrange_polynomials(timing, self.n_nodes) * timing.phases(np.array([self.centre]))
        return windows.reshape(self.n_nodes, timing.count, timing.length)

    def weights(self, dopplers: Array) -> Array:
        """Return the weight of each window in the phases of `dopplers` (..., K), as (..., n_nodes, K)."""
        return cis((dopplers[..., None, :] - self.centre) * self.nodes[:, None] / self.timing.subcarriers)


class FilterBank:
    """The channel H of some fixed paths, from each stream's symbols to each element's time samples.

    Attributes
    ----------
    convolution : Convolution
        What applies the filters.
    windows : ndarray, shape (terms, blocks, length)
        What multiplies the output of each term's filters.
    filters : ndarray, shape (elements, streams, terms, bins)
        The filters. They and the windows are in single precision if the `tolerance` allows that.
    """

    def __init__(self, convolution: Convolution, windows: Array, filters: Array, tolerance: float) -> None:
        precision = np.complex64 if tolerance >= _SINGLE_ROUNDING else np.complex128
        self.convolution = convolution
        self.windows = windows.astype(precision, copy=False)
        self.filters = filters.astype(precision, copy=False)

    @classmethod
    def of(cls, convolution: Convolution, coords: Array, gains: Array, tolerance: float) -> Self | None:
        """Build the bank of narrow-band paths, or return None if it would be too large.

        The paths have the delays and Dopplers `coords` (K, 2), and the `gains` (elements, streams, K). Each
        path's echo is accurate to `tolerance` times its amplitude.
        """
        timing = convolution.timing
        delays, dopplers = coords.T
        basis = TimeBasis.covering(timing, dopplers.min(), dopplers.max(), tolerance, len(coords) - 1)
        n_terms = len(coords) if basis is None else basis.n_nodes
        if max(len(coords), gains[..., 0].size * n_terms) * convolution.n_bins > MAX_FILTER_VALUES:
            return None
        by_path = convolution.filters(delays)
        if basis is None:
            windows = timing.phases(dopplers).reshape(n_terms, timing.count, timing.length)
            return cls(convolution, windows, gains[..., None] * by_path, tolerance)
        weights = gains[:, :, None] * basis.weights(dopplers)
        return cls(convolution, basis.windows, weights @ by_path, tolerance)

    @classmethod
    def stretched(
        cls, convolution: Convolution, coords: Array, gains: Array, tolerance: float, motion: Motion
    ) -> Self | None:
        """Build the bank of paths whose delays change with their `motion`, or None if it saves nothing.

        The other arguments are those of `of`. A tone of f cycles per sample has the Doppler v·(1 + f/κ), and
        no pulse has frequencies beyond ±1. So the same bound holds for a wider range of Dopplers.
        """
        delays, dopplers = coords.T
        margins = np.abs(dopplers) / motion.relative_carrier
        low = (dopplers - margins).min()
        high = (dopplers + margins).max()
        most = _NODES_PER_STRETCHED_PATH * len(coords)
        basis = TimeBasis.covering(convolution.timing, low, high, tolerance, most)
        if basis is None:
            return None
        if max(len(coords), gains[..., 0].size * basis.n_nodes) * convolution.n_bins > MAX_FILTER_VALUES:
            return None
        delays_by_node = delays - np.outer(motion.advance(basis.nodes)[0], dopplers)
        filters = [
            (gains * weights) @ convolution.filters(node_delays)
            for weights, node_delays in zip(basis.weights(dopplers), delays_by_node, strict=True)
        ]
        return cls(convolution, basis.windows, np.stack(filters, axis=2), tolerance)

    def apply(self, symbols: Array) -> Array:
        """Return H·x, shaped (count, elements·samples), for the `symbols` x (count, streams·M·N)."""
        convolution = self.convolution
        count = len(symbols)
        n_elements, n_streams = self.filters.shape[:2]
        spectra = convolution.spectra(symbols.reshape(count * n_streams, -1), self.filters.dtype.type)
        spectra = spectra.reshape(count, 1, n_streams, 1, *spectra.shape[1:])
        total = np.zeros((count, n_elements, *self.windows.shape[1:]), complex)
        for terms in self._batches(count):
            filtered = _summed(spectra * self.filters[:, :, terms, None], axis=2)
            total += _summed(convolution.samples(filtered) * self.windows[terms], axis=2)
        return total.reshape(count, -1)

    def adjoint(self, vectors: Array) -> Array:
        """Return Hᴴ·v, shaped (count, streams·M·N), for the `vectors` v (count, elements·samples)."""
        convolution = self.convolution
        windows, filters = self._conjugates
        count = len(vectors)
        blocks = vectors.reshape(count, len(filters), 1, 1, *windows.shape[1:])
        blocks = blocks.astype(filters.dtype, copy=False)
        total = np.zeros(1, filters.dtype)
        for terms in self._batches(count):
            filtered = convolution.samples_adjoint(blocks * windows[terms]) * filters[:, :, terms, None]
            total = total + _summed(_summed(filtered, axis=3), axis=1)
        symbols = convolution.spectra_adjoint(total.reshape(-1, *total.shape[2:]))
        return symbols.reshape(count, -1).astype(complex, copy=False)

    def _batches(self, count: int) -> Iterator[slice]:
        """Group the terms for `count` frames. Four FFTs in one call take half the time of four calls."""
        return batches(len(self.windows), count * len(self.filters) * self.windows[0].size, 2**15)

    @cached_property
    def _conjugates(self) -> tuple[Array, Array]:
        return self.windows.conj(), self.filters.conj()

    # The rest follows the echo of one block at a time. It needs the convolution's `prefix`.

    @cached_property
    def _prefix(self) -> Array:
        prefix = self.convolution.prefix
        assert prefix is not None
        return prefix

    def _responses(self, later: int) -> Array:
        """Return the impulse responses from a block and its prefix to the block so many `later`.

        They are shaped (elements, streams, terms, lags), for the lags 1 − length … length + P − 1 between
        the positions within the two blocks.
        """
        timing = self.convolution.timing
        lags = np.arange(1 - timing.length, timing.length + self._prefix.shape[1]) + later * timing.period
        return self.convolution.impulse_responses(self.filters.astype(complex, copy=False), lags)

    def blocks(self, later: int) -> Array:
        """Return the matrices from each block's samples to their echo in the block so many `later`.

        They are shaped (blocks, elements, length, streams, length), and are zero where there is no such
        block.
        """
        n_terms, n_blocks, length = self.windows.shape
        n_prefix = self._prefix.shape[1]
        receiving = np.arange(n_blocks) + later
        exists = (receiving >= 0) & (receiving < n_blocks)
        windows = self.windows[:, receiving % n_blocks] * exists[:, None]
        # Row t of a Toeplitz matrix holds the response at the lags t − n, for n = −P … length − 1.
        toeplitz = sliding_window_view(self._responses(later), length + n_prefix, axis=-1)[..., ::-1]
        by_row = toeplitz.transpose(3, 2, 0, 1, 4).reshape(length, n_terms, -1)
        rows = np.ascontiguousarray(windows.T) @ by_row
        rows = rows.reshape(length, n_blocks, *self.filters.shape[:2], -1).transpose(1, 2, 0, 3, 4)
        matrices = rows[..., n_prefix:].copy()
        matrices[..., length - n_prefix :] += rows[..., :n_prefix] * self._prefix[:, None, None, None]
        return matrices

    def taps(self) -> Array:
        """Return the diagonal of `blocks(0)` in the blocks' DFTs, shaped (elements, streams, blocks, length).

        It is the DFT of the mean impulse response. At each lag, only those samples count whose echo comes
        from their own block or from its prefix.
        """
        n_blocks, length = self.windows.shape[1:]
        responses = self._responses(0)
        n_lags = responses.shape[-1]
        sent = np.hstack([self._prefix, np.ones((n_blocks, length))]).astype(self.windows.dtype)
        # Σ_t window[t]·sent[t − lag] is a convolution with `sent` reversed.
        size = fft.next_fast_len(n_lags)
        overlaps = fft.ifft(fft.fft(self.windows, size) * fft.fft(sent[:, ::-1], size), overwrite_x=True)
        mean_responses = (responses[..., None, :] / length * overlaps[..., :n_lags]).sum(axis=2)
        # The lags start at 1 − length, so one zero before them puts lag 0 at the start of a period.
        padded = np.zeros((*mean_responses.shape[:-1], 3 * length), complex)
        padded[..., 1 : 1 + n_lags] = mean_responses
        return fft.fft(padded.reshape(*padded.shape[:-1], 3, length).sum(axis=-2), overwrite_x=True)


def _summed(values: Array, axis: int) -> Array:
    """Return the sum over `axis`, without a copy if there is only one term."""
    return values.squeeze(axis) if values.shape[axis] == 1 else values.sum(axis)
