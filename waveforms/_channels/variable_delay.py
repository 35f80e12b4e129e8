"""A band-limited signal under a delay that changes from sample to sample.

Over an interval of up to one sample, the delayed signal s(t − d) is a polynomial in d to any accuracy. Each
coefficient is the signal through one fixed filter, so it takes one FFT (Farrow, 1988). The filters come from
interpolating the untruncated pulse at Chebyshev nodes. A longer delay is that plus a whole-sample shift.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from math import factorial
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from waveforms._arrays import Array, batches, power
from waveforms._channels.pulse import convolution_lags, raised_cosine

_SLOPE_ERROR = 3e-5  # of the derivative in delay, at the band's edge; the signal's own is under 3e-7
_NARROWEST = 2**-10  # samples: a narrower interval would lose the derivative in rounding
_LONGEST_CACHED = 2**17  # the largest FFT whose filters are kept, to bound the cache's memory
_ROUND_TO = 16  # samples: spans are rounded up to this, so that one batch's filters serve the next


class TimeSpan(NamedTuple):
    """`count` consecutive times from `start`, where 0 is the first sample sent."""

    start: int
    count: int  # type: ignore[assignment]

    @classmethod
    def covering(cls, first: int, last: int) -> Self:
        """Return a span that holds the times `first` to `last`."""
        start = int(first) // _ROUND_TO * _ROUND_TO
        return cls(start, (int(last) - start) // _ROUND_TO * _ROUND_TO + _ROUND_TO)

    def fft_size(self, n_sent: int) -> int:
        """Return the FFT size at which a convolution with `n_sent` samples is linear over the span."""
        return int(fft.next_fast_len(n_sent + self.count - 1))


class DelayPolynomial(NamedTuple):
    """s(t − d) = Σ_q c_q[t]·u^q, where u runs from −1 to 1 as d runs from `low` to `low + width`."""

    low: float
    width: float
    n_terms: int
    rolloff: float

    @classmethod
    def covering(cls, delays: Array, rolloff: float, *, squared: bool = False) -> Self:
        """Return the shortest polynomial for `delays`. With `squared` it is accurate for |s|² too."""
        lowest = float(delays.min())
        highest = float(delays.max())
        low = 0.0
        width = 1.0
        if highest - lowest < 0.25:  # on a binary grid, so that nearby delays share their filters
            step = 2.0 ** np.ceil(np.log2(max(highest - lowest, _NARROWEST)))
            low = np.floor(lowest / step) * step
            width = step if highest < low + step else 2 * step
        # The error of Chebyshev interpolation, for a tone that turns by ±`phase` over the interval.
        phase = np.pi * (1 + rolloff) * (2 if squared else 1) * width / 2
        n_terms = 2
        while 2 * n_terms**2 * (phase / 2) ** (n_terms - 1) / factorial(n_terms) > _SLOPE_ERROR:
            n_terms += 1
        return cls(low, width, n_terms, rolloff)

    def split(self, delays: Array) -> tuple[Array, Array]:
        """Return the whole-sample shifts of `delays`, and u for what remains. A single 0 means no shifts."""
        offsets = delays - self.low
        if self.width < 1:
            return np.zeros((1,) * delays.ndim, int), offsets * (2 / self.width) - 1
        shifts = np.floor(offsets)
        return shifts.astype(int), 2 * (offsets - shifts) - 1

    def coefficients(self, samples: Array, span: TimeSpan) -> Iterator[Array]:
        """Yield c_q of `samples` (frames, n) over `span`, each (frames, span.count), the highest q first."""
        size = span.fft_size(samples.shape[1])
        spectrum = fft.fft(samples, size)
        for response in self.responses(size, span, slice(None, None, -1)):
            yield fft.ifft(spectrum * response, overwrite_x=True)[:, : span.count]

    def responses(self, size: int, span: TimeSpan, terms: slice = slice(None)) -> Iterable[Array]:
        """Return the frequency responses (size,) of these `terms`. Long ones are computed one at a time."""
        if size <= _LONGEST_CACHED:
            return _cached_responses(self, size, span)[terms]
        return map(fft.fft, _taps(self, size, span)[terms])

    def of_power(self, coefficients: Array) -> Array:
        """Return the coefficients of |s|² from those of s, both (..., n_terms, times) with q rising."""
        return np.linalg.inv(self._powers_at_nodes) @ power(self._powers_at_nodes @ coefficients)

    @property
    def _powers_at_nodes(self) -> Array:
        """The powers u^q at the Chebyshev nodes, shaped (nodes, n_terms)."""
        return np.vander(chebyshev.chebpts1(self.n_terms), increasing=True)


def _taps(polynomial: DelayPolynomial, size: int, span: TimeSpan) -> Array:
    """Return the filters' taps (n_terms, size), by interpolating the pulse between the nodes' delays."""
    powers = polynomial._powers_at_nodes
    to_terms = np.linalg.inv(powers)
    delays = polynomial.low + polynomial.width * (powers[:, 1] + 1) / 2
    lags = convolution_lags(size, span.count, span.start)
    taps = np.empty((polynomial.n_terms, size))
    for part in batches(size, polynomial.n_terms, 2**16):
        taps[:, part] = to_terms @ raised_cosine(lags[part], delays, polynomial.rolloff, 0)[:, 0]
    return taps


@lru_cache(maxsize=8)
def _cached_responses(polynomial: DelayPolynomial, size: int, span: TimeSpan) -> Array:
    return fft.fft(_taps(polynomial, size, span))


def delayed(
    samples: Array, rows: Array, times: Array, delays: Array, rolloff: float, order: int
) -> list[Array]:
    """Return s(t − d(t)), and for `order` 1 its derivative in d, each shaped (frames, times).

    The frames are the `rows` (frames,) of `samples`, and a row that is repeated is filtered once. `times` are
    whole numbers, and `delays` are (frames or 1, times).
    """
    polynomial = DelayPolynomial.covering(delays, rolloff)
    shifts, u = polynomial.split(delays)
    index = times - shifts
    span = TimeSpan.covering(index.min(), index.max())
    index -= span.start
    distinct, among_distinct = np.unique(rows, return_inverse=True)
    is_plain = len(index) == 1 and np.array_equal(distinct, rows)
    if not is_plain:  # into the flattened frames
        index = index + span.count * among_distinct[:, None]

    def gathered(coefficient: Array) -> Array:
        return coefficient.take(index[0], axis=1) if is_plain else coefficient.take(index)

    # Horner's rule, for the value and the slope together.
    terms = map(gathered, polynomial.coefficients(samples[distinct], span))
    value = next(terms)
    slope = np.zeros(value.shape if order else 0, complex)
    u = u.astype(complex)  # NumPy would convert it for each product
    for term in terms:
        if order:
            slope *= u
            slope += value
        value *= u
        value += term
    if not order:
        return [value]
    return [value, slope * (2 / polynomial.width)]


def delayed_adjoint(signals: list[Array], times: Array, delays: Array, rolloff: float, n_sent: int) -> Array:
    """Return the adjoint of `delayed`, (frames, n_sent), for `delays` (times,) that all frames share.

    `signals` stand in the places of its results: the value, and perhaps the derivative.
    """
    polynomial = DelayPolynomial.covering(delays, rolloff)
    shifts, u = polynomial.split(delays)
    index = times - shifts
    if np.any(np.diff(index) < 0):  # several copies of the signal lie end to end
        rising = np.argsort(index, kind="stable")
        index = index[rising]
        u = u[rising]
        signals = [signal[:, rising] for signal in signals]
    span = TimeSpan.covering(index.min(), index.max())
    size = span.fft_size(n_sent)
    spectrum = np.zeros((len(signals[0]), size), complex)
    u_power = np.ones(len(u))
    slope_of_power = np.zeros(len(u))
    for response in polynomial.responses(size, span):
        weighted = signals[0] * u_power
        if len(signals) > 1:
            weighted += signals[1] * (slope_of_power * (2 / polynomial.width))
        spectrum += fft.fft(scattered(weighted, index - span.start, size), overwrite_x=True) * response.conj()
        slope_of_power = slope_of_power * u + u_power
        u_power = u_power * u
    return fft.ifft(spectrum, overwrite_x=True)[:, :n_sent]


def scattered(values: Array, index: Array, length: int) -> Array:
    """Add `values` (..., times) into `length` zeros at `index` (times,), which never decreases."""
    run_starts = np.flatnonzero(np.diff(index, prepend=-1))
    if len(run_starts) < len(index):  # some values share an index
        values = np.add.reduceat(values, run_starts, -1)
    sums = np.zeros((*values.shape[:-1], length), values.dtype)
    sums[..., index[run_starts]] = values
    return sums
