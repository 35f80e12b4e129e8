"""Echoes that are a time shift followed by a Doppler ramp: the cyclic and band-limited channels.

A subclass says how to delay the signal. Derivatives, Gram matrices and maps follow from that here. Delays
that differ by whole samples are windows of one signal, so a map delays the frame only once for each distinct
fraction of a sample.
"""

import copy
from abc import abstractmethod
from collections.abc import Callable, Iterator
from math import ceil, floor
from typing import NamedTuple, Self

import numpy as np

from waveforms._arrays import Array, batches, energy, power, real_inner
from waveforms._channels.correlation_table import Axis, CorrelationTable, Expansion
from waveforms._channels.delay_series import N_TERMS, DelaySeries
from waveforms._channels.doppler import Timing
from waveforms._channels.echoes import Accuracy, Correlations, Echoes, EchoTable, Expander
from waveforms._channels.lags import Shifted, correlate_lags
from waveforms._channels.motion import Motion
from waveforms._modulation.waveform import Waveform, from_blocks
from waveforms._progress import tracked

_FRACTIONS_PER_BATCH = 4  # they share the transforms of the inputs, but each holds a copy of the frames
_MAX_SERIES = 2**20  # entries of a `DelaySeries`; beside a larger frame's other work, it would save little


class ShiftEchoes(Echoes):
    """The echoes a[t] = exp(j2π·v·t/N)·s(t − d), in the basis of the time samples kept."""

    in_time = True
    spectrum: Array
    """The spectrum of the frames that were sent. `delayed` and `jacobian` keep its precision."""

    def __init__(self, waveform: Waveform) -> None:
        self.waveform = waveform
        self.timing = Timing.of(waveform)

    def in_single_precision(self) -> Self:
        single = copy.copy(self)
        single.spectrum = self.spectrum.astype(np.complex64)
        return single

    @abstractmethod
    def delayed(self, delay: Array, order: int) -> Array:
        """Return s(t − d) and `order` derivatives in d, as a new array (frames, order + 1, size)."""

    @abstractmethod
    def extended(self, fraction: float, first: int, last: int) -> Array:
        """Return s(n − fraction) for n = −last … length − first − 1 about each block.

        It is shaped (frames, blocks, length + last − first). The echoes at the delays fraction + first …
        fraction + last are all windows of it.
        """

    @abstractmethod
    def advanced(self, signals: Array, delay: Array) -> Array:
        """Apply the adjoint of `delayed` to `signals` (count, order + 1, size), and return the spectra."""

    @abstractmethod
    def symbols_of(self, spectra: Array) -> Array:
        """Apply the modulator's adjoint to the `spectra` from `advanced`, or raise `NoAdjointError`."""

    def project(self, frames: Array) -> Array:
        return self.waveform._received_blocks(frames).reshape(frames.shape)

    def restore(self, vectors: Array) -> Array:
        return from_blocks(self.waveform, vectors.reshape(len(vectors), self.timing.count, -1))

    def echo(self, *coord: Array) -> Array:
        delay, doppler = coord
        return self.delayed(delay, 0)[:, 0] * self.timing.phases(doppler)

    def echoes_at(self, coords: Array) -> Array:
        delays, delay_index = np.unique(coords[:, 0], return_inverse=True)
        dopplers, doppler_index = np.unique(coords[:, 1], return_inverse=True)
        echoes = np.concatenate([self.delayed(delay, 0) for delay in delays[:, None]], axis=1)
        echoes = echoes.take(delay_index, axis=1)
        for k, phases in enumerate(self.timing.phases(dopplers)):
            echoes[:, doppler_index == k] *= phases
        return echoes

    def jacobian(self, *coord: Array) -> Array:
        delay, doppler = coord
        delayed = self.delayed(delay, 1)
        dtype = delayed.dtype
        phases = self.timing.phases(doppler).astype(dtype, copy=False)
        jacobian = np.empty((len(delayed), 3, delayed.shape[-1]), dtype)
        np.multiply(delayed, phases[:, None], out=jacobian[:, :2])
        np.multiply(jacobian[:, 0], self.timing.rates.astype(dtype), out=jacobian[:, 2])
        return jacobian

    def tabulated(self, low: float, high: float) -> EchoTable:
        first = floor(low)
        last = max(ceil(high) - 1, first)
        timing = self.timing
        precision = self.spectrum.dtype.type
        entries = N_TERMS[precision] * len(self.spectrum) * timing.count * (timing.length + last - first)
        if entries > _MAX_SERIES or last - first > timing.length:
            return self
        return DelaySeries(self, timing, self.extended, precision, first, last)

    def adjoint(self, vectors: Array, coords: Array, weights: Array) -> Array:
        spectra = self._path_adjoint(vectors, coords[0], weights[:, 0])
        for k in range(1, len(coords)):
            spectra += self._path_adjoint(vectors, coords[k], weights[:, k])
        return self.symbols_of(spectra)

    def _path_adjoint(self, vectors: Array, coord: Array, weights: Array) -> Array:
        """Return one path's term of `adjoint` as spectra, for its `weights` (count or 1, 1 or 3)."""
        delay = coord[:1]
        doppler = coord[1:]
        # These multiply the delayed signal and, if it is weighted, its derivative in delay.
        factors = weights[:, :2, None] * self.timing.phases(doppler)
        if weights.shape[1] > 1:
            factors[:, 0] += weights[:, 2:] * (self.timing.rates * self.timing.phases(doppler))
        return self.advanced(factors.conj() * vectors[:, None], delay)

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
        """Return one target's `gram` from `delayed(delay, 1)`.

        The Doppler phases cancel, which leaves moments in time of the signal and its slope.
        """
        signal, slope = delayed.swapaxes(0, 1)
        times = self.timing.rates.imag  # in radians per subcarrier spacing
        power_moments = power(signal) @ np.vander(times, 3, increasing=True)
        cross_moments = (signal.conj() * slope) @ np.vander(times + 0j, 2, increasing=True)
        rows = (
            (power_moments[:, 0], cross_moments[:, 0], 1j * power_moments[:, 1]),
            (cross_moments[:, 0].conj(), energy(slope), 1j * cross_moments[:, 1].conj()),
            (-1j * power_moments[:, 1], -1j * cross_moments[:, 1], power_moments[:, 2]),
        )
        return np.moveaxis(np.array(rows), 2, 0)

    def energy_expansion(self, delayed: Array) -> Array:
        """Return ‖a‖² and two derivatives in delay, shaped (frames, 3), from `delayed(delay, 2)`."""
        inner = real_inner(delayed[:, :1], delayed)
        inner[:, 2] += real_inner(delayed[:, 1], delayed[:, 1])
        return inner * (1, 2, 2)

    def expander(self, observed: Array) -> Expander:
        conjugate = observed.conj()
        rates = self.timing.rates
        rate_powers = np.vander(rates - rates.mean(), 3, increasing=True)

        def expand(index: Array | slice, delay: Array, doppler: Array) -> Expansion:
            chosen = self.take(index)
            delayed = chosen.delayed(delay, 2)
            energies = chosen.energy_expansion(delayed)
            delayed *= (self.timing.phases(doppler) * conjugate[index])[:, None]
            products = delayed.reshape(-1, len(rates)) @ rate_powers
            return Expansion(products.reshape(-1, 3, 3), energies)

        return expand

    @abstractmethod
    def delay_axis(self, box: Array, steps: Array) -> Axis:
        """Return the delay axis of a `CorrelationTable` over `box`, with a step of steps[0] or finer."""

    def energies(self, delays: Array, at_delays: Array) -> Array:
        """Return ‖a‖² at half the step of the evenly spaced `delays`, given its values `at_delays`."""
        midpoints = delays + (delays[1] - delays[0]) / 2
        at_midpoints = np.empty(at_delays.shape)
        for signals in _shifted(self.extended, midpoints):
            for shifted in signals:
                at_midpoints[:, shifted.rows] = _energies(shifted, self.timing.length)
        return np.stack([at_delays, at_midpoints], axis=-1).reshape(len(at_delays), -1)

    def correlation_table(self, inputs: Array, box: Array, steps: Array) -> CorrelationTable:
        delay = self.delay_axis(box, steps)
        doppler = self.timing.doppler_axis(box, steps)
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
    """Return `Echoes.correlate` for echoes that are windows of the signals that `extended` gives.

    A "rough" map is in single precision, and its Doppler phases may be off by `rough_error`.
    """
    tolerance = 1e-15
    if accuracy == "rough":
        inputs = inputs.astype(np.complex64, copy=False)
        tolerance = rough_error
    conjugate = inputs.conj().reshape(*inputs.shape[:2], timing.count, -1)
    products = np.empty((*inputs.shape[:2], len(delays), len(dopplers)), inputs.dtype)
    energies = np.empty((len(inputs), len(delays), 1))
    for signals in _shifted(extended, delays):
        in_precision = []
        for shifted in signals:
            energies[:, shifted.rows, 0] = _energies(shifted, timing.length)
            in_precision.append(shifted._replace(signal=shifted.signal.astype(inputs.dtype, copy=False)))
        correlate_lags(timing, conjugate, in_precision, dopplers, tolerance, products)
    return Correlations(products, energies)


def _shifted(extended: Extended, delays: Array) -> Iterator[list[Shifted]]:
    """Yield the signals that the echoes at `delays` are windows of, a few at a time."""
    groups = list(by_fraction(delays))
    for batch in tracked(batches(len(groups), 1, _FRACTIONS_PER_BATCH), "map"):
        whole_delays = np.concatenate([group.whole_delays for group in groups[batch]])
        first = int(whole_delays.min())
        last = int(whole_delays.max())
        yield [
            Shifted(extended(group.fraction, first, last), last - group.whole_delays, group.rows)
            for group in groups[batch]
        ]


def _energies(shifted: Shifted, length: int) -> Array:
    """Return the energy of each window of this `length` in the `shifted` signal, shaped (frames, windows)."""
    signal, starts, _ = shifted
    running = np.zeros((len(signal), signal.shape[-1] + 1))
    np.cumsum(power(signal).sum(axis=1), axis=-1, out=running[:, 1:])
    return running[:, starts + length] - running[:, starts]


class DelayGroup(NamedTuple):
    """The delays fraction + whole_delays, which stand at the indices `rows` of a grid's delay axis."""

    fraction: float
    rows: Array
    whole_delays: Array


def by_fraction(delays: Array) -> Iterator[DelayGroup]:
    """Yield the groups of `delays` that differ by whole samples, up to rounding."""
    whole_delays = np.floor(delays + 1e-11).astype(int)
    fractions = np.round(delays - whole_delays, 11)
    for fraction in np.unique(fractions):
        rows = np.flatnonzero(fractions == fraction)
        yield DelayGroup(float(fraction), rows, whole_delays[rows])


def shift_average(
    waveform: Waveform, times: Array, motions: Array, covariance: Callable[[int, int], Array]
) -> Array:
    """Return E[JᴴJ] of K targets, from the covariances of their delayed signals at the `times` received.

    `motions` (K, 1 or 2) hold each target's Doppler and any Doppler rate. `covariance(k, l)[i, j, t]` is
    E[conj(∂ⁱs(t − d_k))·∂ʲs(t − d_l)], and its last axis may have length 1.
    """
    # Apart from the phase ψ of the motion, a Jacobian's rows are s, ∂s/∂d, and s·j2π times each slope of ψ.
    rates = 2j * np.pi * Motion.of(waveform, None).cycles(times)[: motions.shape[1]]
    row_factors = np.vstack([np.ones((2, len(times))), rates])
    orders = [0, 1, *[0] * len(rates)]
    weights = row_factors.conj()[:, None] * row_factors

    def block(first: int, second: int) -> Array:
        phases = np.exp((motions[second] - motions[first]) @ rates)
        return (weights * covariance(first, second)[np.ix_(orders, orders)]) @ phases

    targets = range(len(motions))
    return np.block([[block(first, second) for second in targets] for first in targets])
