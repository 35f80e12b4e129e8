"""The clutter's modes in a large frame, without forming them.

In the band-limited and cyclic channels an echo is the delayed signal times a Doppler phase. So the clutter's
mode (i, j) is the signal through a *filter* i, times a *window* j in time. The signal is band-limited, so
each filter is a weighted sum of delays on a *lattice* with two or more points per sample. Delays that are
whole samples apart are shifts of one signal. Therefore:

- Correlating a vector with all the modes, or adding them up, takes one FFT of the frame per window.
- Their Gram matrix needs the sums C(s, s′) = Σ_t conj(x[t + s])·x[t + s′]·exp(jωt) over the samples kept. If
  both shifts grow by one, each block of samples only loses its first term and gains one at its end. So one
  correlation gives the first row of C, and the samples at the blocks' edges give all the other rows.
- C is a smooth function of ω, which is a difference of two Dopplers. A few Chebyshev nodes in ω thus serve
  all pairs of windows.
"""

from math import ceil, floor, lgamma, log
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft
from scipy.special import i0

from waveforms._arrays import Array, batches, cis
from waveforms._channels.band_limited import BandLimitedChannel
from waveforms._channels.channel import Channel
from waveforms._channels.cyclic import CyclicChannel
from waveforms._channels.doppler import Timing
from waveforms._channels.shift import ShiftEchoes
from waveforms._progress import tracked

# A delay is interpolated from so many lattice points on each side. With two points per Nyquist interval,
# a Kaiser window of this length leaves an error of about 1e-11.
_REACH = 16
_DOPPLER_ERROR = 1e-16  # of the interpolation in ω, which must be as small as the Gram matrix's rounding


class ToneBand(NamedTuple):
    """The frequencies of an echo as a function of its delay, in cycles per sample."""

    centre: float
    width: float


def delay_band(channel: Channel) -> ToneBand | None:
    """Return the band of a channel that is a delay followed by a Doppler phase, or None for any other."""
    if isinstance(channel, BandLimitedChannel):
        band = ToneBand(0.0, 1 + channel.rolloff)
    elif isinstance(channel, CyclicChannel) and channel.ici:
        band = ToneBand(0.5 if channel.band == "positive" else 0.0, 1.0)
    else:
        return None
    return band if channel._keeps("response", "derivatives", "correlate") else None


class Lattice:
    """The filters and the windows that are weighted sums of some `delays` and of some `dopplers`.

    The `delay_weights` are shaped (filters, delays), and the `doppler_weights` (windows, dopplers).

    Attributes
    ----------
    fractions : ndarray, shape (points per sample,)
        The lattice's delays within one sample.
    first, last : int
        Its least and its greatest whole delay. Point (s, f) has the delay last − s + fractions[f].
    filters : ndarray, shape (filters, points)
        The weight of each point in each filter.
    windows : ndarray, shape (windows, blocks, length)
        Each window at the samples that the receiver keeps.
    """

    def __init__(
        self,
        timing: Timing,
        band: ToneBand,
        delays: Array,
        delay_weights: Array,
        dopplers: Array,
        doppler_weights: Array,
    ) -> None:
        self.timing = timing
        self.dopplers = dopplers
        self.doppler_weights = doppler_weights
        per_sample = ceil(2 * band.width)
        self.fractions = np.arange(per_sample) / per_sample
        self.first = floor(delays.min() - _REACH / per_sample)
        self.last = ceil(delays.max() + _REACH / per_sample)
        points = np.add.outer(np.arange(self.last, self.first - 1, -1), self.fractions).ravel()
        offsets = delays[:, None] - points
        self.filters = delay_weights @ (_kaiser_sinc(offsets * per_sample) * cis(-band.centre * offsets))
        at_starts, within = _phases(timing, dopplers)
        self.windows = (doppler_weights[:, None] * at_starts.T) @ within

    def window_products(self) -> tuple[Array, Array]:
        """Expand the products of two windows: conj(w_j)·w_k = Σ_q weights[q, j, k]·exp(j2π·v_q·t/N).

        Returns the Dopplers v, shaped (nodes,), and the weights, shaped (nodes, windows, windows).
        """
        widest = np.ptp(self.dopplers)
        if not widest:
            return np.zeros(1), (self.doppler_weights.conj() @ self.doppler_weights.T)[None]
        # Time counts from the frame's middle, which halves the phase that is to be interpolated.
        middle = (self.timing.span - 1) / 2 / self.timing.subcarriers
        unit_nodes = chebyshev.chebpts1(_node_count(2 * np.pi * widest * middle))
        differences = self.dopplers - self.dopplers[:, None]
        lagrange = _lagrange_weights(unit_nodes, differences / widest)
        nodes = widest * unit_nodes
        of_paths = lagrange * cis(middle * (differences - nodes[:, None, None]))
        return nodes, self.doppler_weights.conj() @ of_paths @ self.doppler_weights.T


class LatticeModes:
    """The modes of the `lattice` for the `echoes` of one frame, with the windows varying fastest.

    Only those with the flat indices `kept` are used.
    """

    def __init__(self, lattice: Lattice, echoes: ShiftEchoes, kept: Array) -> None:
        self.lattice = lattice
        self.kept = kept
        self.n_shifts = lattice.last - lattice.first + 1
        self.length = lattice.timing.length
        shifted = [echoes.extended(fraction, lattice.first, lattice.last) for fraction in lattice.fractions]
        self.signals = np.concatenate(shifted)
        """The echo of point (s, f) is signals[f, :, s : s + length]."""
        self.fft_size = fft.next_fast_len(self.signals.shape[-1])
        self.spectra = fft.fft(self.signals, self.fft_size)

    def correlate(self, vectors: Array) -> Array:
        """Return Gᴴ·v, shaped (count, modes), for `vectors` (count, size)."""
        lattice = self.lattice
        conjugate = vectors.conj().reshape(len(vectors), -1, self.length)
        at_points = np.empty((len(vectors), lattice.filters.shape[1], len(lattice.windows)), complex)
        for part in batches(len(vectors), vectors.shape[1], 2**15):
            for index, window in enumerate(lattice.windows):
                at_points[part, :, index] = self._sums(conjugate[part] * window)
        return (lattice.filters @ at_points).reshape(len(vectors), -1)[:, self.kept].conj()

    def combine(self, weights: Array) -> Array:
        """Return G·z, shaped (count, size), for the `weights` z (count, modes)."""
        lattice = self.lattice
        count = len(weights)
        of_modes = np.zeros((count, len(lattice.filters), len(lattice.windows)), complex)
        of_modes.reshape(count, -1)[:, self.kept] = weights
        taps = (lattice.filters.T @ of_modes).reshape(count, self.n_shifts, len(self.signals), -1)
        total = np.zeros((count, *lattice.windows.shape[1:]), complex)
        for part in batches(count, total[0].size, 2**15):
            responses = fft.ifft(taps[part].transpose(3, 0, 2, 1), self.fft_size, norm="forward")
            for window, response in zip(lattice.windows, responses, strict=True):
                filtered = fft.ifft(np.einsum("cfk,fbk->cbk", response, self.spectra), overwrite_x=True)
                total[part] += window * filtered[..., : self.length]
        return total.reshape(count, -1)

    def gram(self) -> Array:
        """Return Gᴴ·G, shaped (modes, modes)."""
        filters = self.lattice.filters
        dopplers, of_windows = self.lattice.window_products()
        of_filters = np.empty((len(dopplers), len(filters), len(filters)), complex)
        for index in tracked(range(len(dopplers)), "clutter"):
            of_filters[index] = filters.conj() @ self._half_gram(dopplers[index]) @ filters.T
        half = np.tensordot(of_filters, of_windows, (0, 0))
        of_filter, of_window = np.divmod(self.kept, len(self.lattice.windows))
        half = half[of_filter[:, None], of_filter, of_window[:, None], of_window]
        half += half.conj().T
        return half

    def _sums(self, weights: Array) -> Array:
        """Return Σ_t weights[t]·a[t] for the echo a of each point, for `weights` (count, blocks, length)."""
        spectra = fft.ifft(weights, self.fft_size, norm="forward")
        by_shift = fft.ifft(np.einsum("cbk,fbk->cfk", spectra, self.spectra), overwrite_x=True)
        return by_shift[..., : self.n_shifts].swapaxes(1, 2).reshape(len(weights), -1)

    def _half_gram(self, doppler: float) -> Array:
        """Return C of all pairs of points for this Doppler: its upper triangle, with half of the diagonal."""
        timing = self.lattice.timing
        per_sample = len(self.signals)
        (at_starts,), (within,) = _phases(timing, np.array([doppler]))
        first_rows = self._sums(self.signals[..., : self.length].conj() * np.outer(at_starts, within))

        # A step from the shift s to s + 1 drops each block's sample s, and adds its sample s + length.
        edges = np.concatenate([self.signals[..., : self.n_shifts - 1], self.signals[..., self.length :]], 1)
        edges = edges.transpose(1, 2, 0).reshape(2 * timing.count, -1)
        at_ends = at_starts * cis(doppler * self.length / timing.subcarriers)
        changes = (edges.conj().T * np.concatenate([-at_starts, at_ends])) @ edges

        # The step also turns the sum by −ω. That is undone here, so that the changes simply add up.
        turns = cis(doppler / timing.subcarriers * np.arange(self.n_shifts)).repeat(per_sample)[:, None]
        sums = np.zeros((len(turns), len(turns)), complex)
        sums[per_sample:, per_sample:] = changes * turns[:-per_sample]
        sums[:per_sample] = first_rows
        for row in range(per_sample, len(sums), per_sample):
            sums[row : row + per_sample, row:] += sums[row - per_sample : row, row - per_sample : -per_sample]
        upper = np.triu(sums * turns.conj())
        upper.flat[:: len(upper) + 1] /= 2
        return upper


def _kaiser_sinc(steps: Array) -> Array:
    """Return the weight of a lattice point that is so many `steps` from the delay to be interpolated."""
    shape = np.pi * _REACH / 2  # the main lobe of this window just fills the gap between two images
    window = i0(shape * np.sqrt(np.maximum(1 - (steps / _REACH) ** 2, 0))) / i0(shape)
    return np.sinc(steps) * np.where(np.abs(steps) < _REACH, window, 0)


def _phases(timing: Timing, dopplers: Array) -> tuple[Array, Array]:
    """Return the factors of exp(j2π·v·t/N): (dopplers, blocks) at the blocks' starts, and (dopplers, length).

    `Timing.phases` is quicker, but its rounding errors would show under strong clutter.
    """
    rates = dopplers[:, None] / timing.subcarriers
    return cis(rates * (timing.period * np.arange(timing.count))), cis(rates * np.arange(timing.length))


def _node_count(phase: float) -> int:
    """Return how many Chebyshev nodes interpolate a tone that turns by ±φ. They err by 2·(φ/2)ⁿ/n!."""
    count = 2
    while log(2) + count * log(phase / 2) - lgamma(count + 1) > log(_DOPPLER_ERROR):
        count += 1
    return count


def _lagrange_weights(nodes: Array, points: Array) -> Array:
    """Return the weight of each of the Chebyshev `nodes` at `points`, on a new first axis.

    It is the barycentric formula, which is accurate to rounding for any number of nodes.
    """
    signed = (-1) ** np.arange(len(nodes)) * np.sqrt((1 - nodes) * (1 + nodes))
    gaps = points[..., None] - nodes
    terms = signed / np.where(gaps == 0, 1e-100, gaps)
    return np.moveaxis(terms / terms.sum(axis=-1, keepdims=True), -1, 0)
