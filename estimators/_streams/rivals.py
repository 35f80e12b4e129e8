"""Where else a match could lie, and which of two places explains the samples better."""

from functools import cached_property

import numpy as np
from scipy import fft

from estimators._streams.excerpt import Excerpt
from estimators._streams.fitting import Fit
from estimators._streams.sliding import Peaks, SlidingCorrelator
from waveforms._core import Array, cis, energy, power

_PROBES = 8  # Doppler cells in which the reference is compared with itself
_SLIGHT = 0.15  # a side peak that is lower passes for a match nowhere
_BUDGET = 2**22  # values transformed for one look, unless the range itself asks for more


class Lookout:
    """Looks around a candidate at Dopplers past `max_doppler` too, in cycles a sample."""

    def __init__(self, frame: Array, max_doppler: float) -> None:
        self.frame, self.length, self.max_doppler = frame, len(frame), max_doppler
        self.size = fft.next_fast_len(2 * self.length + 12)

    def grid_loss(self) -> float:
        """What is left of the squared correlation a quarter of a sample and of a cell from its peak."""
        in_delay = np.average(cis(fft.fftfreq(self.size) / 4), weights=power(self._spectrum))
        in_doppler = np.average(cis(np.arange(self.length) / self.length / 4), weights=power(self.frame))
        return float(abs(in_delay * in_doppler) ** 2)

    def around(self, excerpt: Excerpt, lag: float, doppler: float, floor: float) -> Peaks:
        """Other peaks that reach `floor`: at any Doppler at `lag`, and past the range at the lags near it.

        The second look is costly, and is taken only if the reference has side peaks that call for it.
        """
        found = self._same_lag(excerpt, lag, doppler, floor)
        if self._side_peak < max(_SLIGHT, floor) or self.max_doppler >= 0.5:
            return found
        first = round(lag) - self._wide.chunk // 2
        wide = self._wide.peaks(
            excerpt.cuts(np.array([first]), self._wide.chunk + self.length - 1)[0][0], floor
        )
        wide = wide._replace(lags=wide.lags + first)
        return found.join(wide.take(np.abs(wide.dopplers) > self.max_doppler))

    def _same_lag(self, excerpt: Excerpt, lag: float, doppler: float, floor: float) -> Peaks:
        (heard,), _ = excerpt.cuts(np.array([np.floor(lag)], int), self.length)
        heard, frame = heard - heard.mean(), self._half_late if lag % 1 else self.frame
        size, products = 2 * self.size, (heard * frame.conj()).astype(np.complex64)
        values = power(fft.fft(products, size)) / float(energy(heard) * self.length + 1e-30)
        bins = np.flatnonzero(values > floor)
        bins = bins[(values[bins] >= values[bins - 1]) & (values[bins] >= values[(bins + 1) % size])]
        bins = bins[np.abs((bins / size - doppler + 0.5) % 1 - 0.5) * self.length > 0.5]
        return Peaks(np.full(len(bins), lag), (bins / size + 0.5) % 1 - 0.5, values[bins], 0.0 * bins)

    @cached_property
    def _spectrum(self) -> Array:
        return fft.fft(self.frame.astype(np.complex64), self.size)

    @cached_property
    def _half_late(self) -> Array:
        return fft.ifft(self._spectrum * cis(-fft.fftfreq(self.size) / 2))[: self.length]

    @cached_property
    def _side_peak(self) -> float:
        """The reference's highest squared correlation with itself, in a few cuts, off its main peak."""

        def cut(cells: int) -> Array:
            return np.abs(fft.ifft(np.roll(self._spectrum, 2 * cells) * self._spectrum.conj()))

        still = cut(0)[: self.length]
        beyond = still[np.argmax(np.diff(still, append=np.inf) > 0) :]
        return float(max(beyond.max(), *(cut(k).max() for k in range(1, _PROBES + 1))) / self.length) ** 2

    @cached_property
    def _wide(self) -> SlidingCorrelator:
        """A signal that is shifted by more than its own bandwidth no longer looks like itself."""
        shares = np.cumsum(fft.fftshift(power(self._spectrum)), dtype=float)
        band = np.ptp(np.searchsorted(shares, shares[-1] * np.array([0.03, 0.97]))) / self.size
        affordable = max(_BUDGET / self.size**2 / 2, 2 * self.max_doppler + 8 / self.length)
        return SlidingCorrelator(self.frame, min(self.max_doppler + band, affordable), self.size)


def lead(excerpt: Excerpt, length: int, one: Fit, other: Fit) -> float:
    """The log-likelihood ratio of `one` to `other`, over the samples under either.

    Each takes the samples that only the other covers for noise, or for another signal if they are louder.
    """

    def cost(own: Fit, rival: Fit) -> float:
        gap = min(abs(rival.first - own.first), length)
        start = rival.first if rival.first < own.first else rival.first + length - gap
        outside, count = excerpt.energy(start, start + gap, own.offset)
        noise = max(own.noise / max(own.used, 1), 1e-10 * abs(own.gain) ** 2, 1e-300)
        louder = max(outside / max(count, 1), noise)
        return own.used * (np.log(noise) + 1) + count * np.log(louder) + outside / louder

    return float(cost(other, one) - cost(one, other))


def sure_lead(excerpt: Excerpt, length: int, one: Fit, other: Fit) -> float:
    """`lead`, less what the noise under just one of them could give it if both were right.

    Both are, where a cyclic prefix continues the reference. The allowance stays well under the lead
    that the right one would have if they were not.
    """
    gap, snr = abs(one.first - other.first), abs(one.gain) ** 2 * one.used / max(one.noise, 1e-30)
    return lead(excerpt, length, one, other) - min(3 * (2 * gap) ** 0.5, gap * snr / 3)


def best_of(excerpt: Excerpt, length: int, fits: list[Fit]) -> Fit:
    """The fit that is left when each in turn has challenged the best so far."""
    best, *others = sorted(fits, key=lambda each: -each.value)
    for other in others:
        if are_distinct(length, best, other) and lead(excerpt, length, other, best) > 0:
            best = other
    return best


def are_distinct(length: int, one: Fit, other: Fit) -> bool:
    """Whether they are two peaks, and not one that was reached twice."""
    return abs(one.start - other.start) > 0.5 or abs(one.doppler - other.doppler) * length > 0.5
