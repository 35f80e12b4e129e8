"""Echoes that are a time shift followed by a Doppler ramp: the cyclic and band-limited channels."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import reduce
from operator import iadd
from typing import Self

import numpy as np

from waveforms._arrays import Array, batches, energy, power, real_inner
from waveforms._channels.chart import Axis, CorrelationTable, Expansion
from waveforms._channels.doppler import Timing
from waveforms._channels.echoes import Accuracy, Correlations, Echoes, Expander, NoAdjointError
from waveforms._channels.lags import Shifted, correlate_lags
from waveforms._modulation.waveform import Waveform, from_blocks
from waveforms._progress import tracked


class ShiftEchoes(Echoes):
    """a[t] = exp(j2π·v·t/N)·s(t − d), in the basis of the time samples kept."""

    in_time = True
    spectrum: Array
    """Of the frames sent. `delayed` and `jacobian` keep its precision."""

    def __init__(self, waveform: Waveform) -> None:
        self.waveform, self.timing = waveform, Timing.of(waveform)

    def in_single_precision(self) -> Self:
        single = copy.copy(self)
        single.spectrum = self.spectrum.astype(np.complex64)
        return single

    @abstractmethod
    def delayed(self, delay: Array, order: int) -> Array:
        """s(t − d) and its first `order` derivatives in d: a new array (frames, order + 1, size)."""

    @abstractmethod
    def extended(self, fraction: float, first: int, last: int) -> Array:
        """s(n − fraction) for n = −last … length − first − 1 about each block, (frames, blocks, ·).

        The echoes at the delays fraction + first … fraction + last are all windows of it.
        """

    @abstractmethod
    def advanced(self, signals: Array, delay: Array) -> Array:
        """The adjoint of `delayed` for `signals` (count, order + 1, size), as far as the spectrum."""

    @abstractmethod
    def symbols_of(self, spectra: Array) -> Array | None:
        """The rest of that adjoint, if the modulator's is at hand."""

    def project(self, frames: Array) -> Array:
        return self.waveform._received_blocks(frames).reshape(frames.shape)

    def restore(self, vectors: Array) -> Array:
        return from_blocks(self.waveform, vectors.reshape(len(vectors), self.timing.count, -1))

    def echo(self, *coord: Array) -> Array:
        delay, doppler = coord
        return self.delayed(delay, 0)[:, 0] * self.timing.phases(doppler)

    def echoes_at(self, coords: Array) -> Array:
        (delays, by_delay), (dopplers, by_doppler) = (
            np.unique(each, return_inverse=True) for each in coords.T
        )
        found = np.concatenate([self.delayed(each, 0) for each in delays[:, None]], axis=1).take(
            by_delay, axis=1
        )
        for k, phases in enumerate(self.timing.phases(dopplers)):
            found[:, by_doppler == k] *= phases
        return found

    def jacobian(self, *coord: Array) -> Array:
        delay, doppler = coord
        delayed = self.delayed(delay, 1)
        jacobian = np.empty((len(delayed), 3, delayed.shape[-1]), kind := delayed.dtype)
        np.multiply(
            delayed, self.timing.phases(doppler).astype(kind, copy=False)[:, None], out=jacobian[:, :2]
        )
        np.multiply(jacobian[:, 0], self.timing.rates.astype(kind), out=jacobian[:, 2])
        return jacobian

    def adjoint(self, vectors: Array, coords: Array, weights: Array) -> Array:
        def path(coord: Array, own: Array) -> Array:
            factors = own[:, :2, None] * self.timing.phases(coord[1:])
            if own.shape[1] > 1:
                factors[:, 0] += own[:, 2:] * (self.timing.rates * self.timing.phases(coord[1:]))
            return self.advanced(factors.conj() * vectors[:, None], coord[:1])

        symbols = self.symbols_of(reduce(iadd, map(path, coords, weights.swapaxes(0, 1))))
        if symbols is None:
            raise NoAdjointError
        return symbols

    def gram(self, coords: Array) -> Array:
        if coords.shape[1] > 1:
            return super().gram(coords)
        return self._moments(self.delayed(coords[:, 0, 0], 1))

    def sum_and_gram(self, coords: Array, gains: Array) -> tuple[Array, Array]:
        if coords.shape[1] > 1:
            return super().sum_and_gram(coords, gains)
        delayed = self.delayed(coords[:, 0, 0], 1)
        return delayed[:, 0] * (self.timing.phases(coords[:, 0, 1]) * gains), self._moments(delayed)

    def _moments(self, delayed: Array) -> Array:
        """One target's `gram`. Its Doppler phases cancel, which leaves moments in time of the signal."""
        (signal, slope), times = delayed.swapaxes(0, 1), self.timing.rates.imag
        own = power(signal) @ np.vander(times, 3, increasing=True)
        mixed = (signal.conj() * slope) @ np.vander(times + 0j, 2, increasing=True)
        rows = (
            (own[:, 0], mixed[:, 0], 1j * own[:, 1]),
            (mixed[:, 0].conj(), energy(slope), 1j * mixed[:, 1].conj()),
            (-1j * own[:, 1], -1j * mixed[:, 1], own[:, 2]),
        )
        return np.moveaxis(np.array(rows), 2, 0)

    def energy_expansion(self, delayed: Array) -> Array:
        """‖a‖² and its two derivatives in delay, from `delayed(delay, 2)`."""
        inner = real_inner(delayed[:, :1], delayed)
        inner[:, 2] += real_inner(delayed[:, 1], delayed[:, 1])
        return inner * (1, 2, 2)

    def expander(self, observed: Array) -> Expander:
        conjugate, rates = observed.conj(), self.timing.rates
        moments = np.vander(rates - rates.mean(), 3, increasing=True)

        def expand(index: Array | slice, delay: Array, doppler: Array) -> Expansion:
            chosen = self.take(index)
            delayed = chosen.delayed(delay, 2)
            energies = chosen.energy_expansion(delayed)
            delayed *= (self.timing.phases(doppler) * conjugate[index])[:, None]
            return Expansion((delayed.reshape(-1, len(rates)) @ moments).reshape(-1, 3, 3), energies)

        return expand

    @abstractmethod
    def delay_axis(self, box: Array, steps: Array) -> Axis:
        """For a chart."""

    def energies(self, delays: Array, between: Array) -> Array:
        """‖a‖² at `delays`, which is `between`, and half way from each to the next."""
        halves = np.empty(between.shape)
        for group in _shifted(self.extended, delays + (delays[1] - delays[0]) / 2):
            for each in group:
                halves[:, each.rows] = _energies(each, self.timing.length)
        return np.stack([between, halves], axis=-1).reshape(len(between), -1)

    def chart(self, inputs: Array, box: Array, steps: Array) -> CorrelationTable:
        delay, doppler = self.delay_axis(box, steps), self.timing.doppler_axis(box, steps)
        products, energies = lag_maps(
            self.timing,
            self.extended,
            inputs,
            delay.points,
            doppler.points,
            "rough",
            CorrelationTable.PRECISION,
        )
        return CorrelationTable.of(delay, doppler, products, self.energies(delay.points, energies[..., 0]))

    def correlate(self, inputs: Array, *axes: Array, accuracy: Accuracy = "exact") -> Correlations:
        delays, dopplers = axes
        return lag_maps(self.timing, self.extended, inputs, delays, dopplers, accuracy)


Extended = Callable[[float, int, int], Array]
"""A function like `ShiftEchoes.extended`."""


def lag_maps(
    timing: Timing,
    extended: Extended,
    inputs: Array,
    delays: Array,
    dopplers: Array,
    accuracy: Accuracy,
    rough_error: float = 1e-3,
) -> Correlations:
    """Return `Echoes.correlate` for echoes that are windows of the signals that `extended` gives."""
    tolerance = 1e-15
    if accuracy == "rough":
        inputs, tolerance = inputs.astype(np.complex64, copy=False), rough_error
    conjugate = inputs.conj().reshape(*inputs.shape[:2], timing.count, -1)
    products = np.empty((*inputs.shape[:2], len(delays), len(dopplers)), inputs.dtype)
    energies = np.empty((len(inputs), len(delays), 1))
    for group in _shifted(extended, delays):
        for each in group:
            energies[:, each.rows, 0] = _energies(each, timing.length)
        cast = [each._replace(signal=each.signal.astype(inputs.dtype, copy=False)) for each in group]
        correlate_lags(timing, conjugate, cast, dopplers, tolerance, products)
    return Correlations(products, energies)


def _shifted(extended: Extended, delays: Array) -> Iterator[list[Shifted]]:
    """Yield the signals that `delays` are windows of, a few at a time."""
    fractions = list(by_fraction(delays))
    for part in tracked(batches(len(fractions), 1, 4), "map"):
        wholes = np.concatenate([shifts for *_, shifts in fractions[part]])
        first, last = int(wholes.min()), int(wholes.max())
        yield [
            Shifted(extended(fraction, first, last), last - shifts, rows)
            for fraction, rows, shifts in fractions[part]
        ]


def _energies(shifted: Shifted, length: int) -> Array:
    """Return the energy of each of its windows of this `length`, shaped (frames, windows)."""
    signal, starts, _ = shifted
    running = np.zeros((len(signal), signal.shape[-1] + 1))
    np.cumsum(power(signal).sum(axis=1), axis=-1, out=running[:, 1:])
    return running[:, starts + length] - running[:, starts]


def by_fraction(delays: Array) -> Iterator[tuple[float, Array, Array]]:
    """Delays that differ by whole samples: their fraction, their indices and their whole parts."""
    wholes = np.floor(delays + 1e-11).astype(int)
    fractions = np.round(delays - wholes, 11)
    for fraction in np.unique(fractions):
        rows = np.flatnonzero(fractions == fraction)
        yield float(fraction), rows, wholes[rows]


def shift_average(
    times: Array, subcarriers: int, dopplers: Array, covariance: Callable[[int, int], Array]
) -> Array:
    """E[JᴴJ] of K jacobians, from the covariances of the delayed signals.

    `covariance(k, l)[i, j, t]` is E[conj(∂ⁱs(t − d_k))·∂ʲs(t − d_l)]; its last axis may have length 1.
    """
    rates = 2j * np.pi / subcarriers * times
    factors, orders = np.stack([rates**0, rates**0, rates]), np.ix_([0, 1, 0], [0, 1, 0])
    weights = factors.conj()[:, None] * factors

    def block(k: int, other: int) -> Array:
        return (weights * covariance(k, other)[orders]) @ np.exp(rates * (dopplers[other] - dopplers[k]))

    targets = range(len(dopplers))
    return np.block([[block(k, other) for other in targets] for k in targets])
