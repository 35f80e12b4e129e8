"""The band-limited channel on a carrier, where a moving target stretches the signal as well as shifting it.

    r[t] = exp(j2π·ψ(t)) · Σ_k s[k]·p(t − d + (ψ(t) − ψ(t_c))/κ − k)

See `motion` for the symbols.
"""

import attrs
import numpy as np

from waveforms._arrays import Array, cis
from waveforms._channels.band_limited import BandLimitedEchoes
from waveforms._channels.correlation_table import CorrelationTable
from waveforms._channels.doppler import Timing
from waveforms._channels.echoes import Accuracy, Correlations, Echoes, NoAdjointError
from waveforms._channels.motion import Motion
from waveforms._channels.stretched_maps import HALF_BAND, StretchedMaps
from waveforms._channels.variable_delay import delayed, delayed_adjoint
from waveforms._modulation.probes import modulator_adjoint
from waveforms._modulation.waveform import Waveform, from_blocks

_NARROW_METRIC = 4  # from this κ on, a stretch changes the metric by less than 1%


class StretchedEchoes(Echoes):
    """The echoes of time `samples` (frames, n_samples), in the basis of the time samples kept.

    The coordinates are delay, Doppler and, wherever a third is given, the Doppler rate.
    """

    per_frame = ("_rows",)
    in_time = True
    _further_delays: Array | float = 0.0
    """The delay in samples that `adjoint` adds at each of `_times`."""

    def __init__(self, waveform: Waveform, samples: Array, rolloff: float, motion: Motion) -> None:
        self.waveform = waveform
        self._sent = samples
        self._rows = np.arange(len(samples))
        self.rolloff = rolloff
        self.motion = motion
        self.timing = Timing.of(waveform)

    @property
    def samples(self) -> Array:
        """The time samples of each frame."""
        return self._sent[self._rows]

    def project(self, frames: Array) -> Array:
        return self.waveform._received_blocks(frames).reshape(frames.shape)

    def restore(self, vectors: Array) -> Array:
        return from_blocks(self.waveform, vectors.reshape(len(vectors), self.timing.count, -1))

    def echo(self, *coord: Array) -> Array:
        (signal,) = self._delayed(self._times, coord, 0)
        signal *= self._phases(coord)
        return signal

    def jacobian(self, *coord: Array) -> Array:
        signal, slope = self._delayed(self._times, coord, 1)
        phases = self._phases(coord)
        jacobian = np.empty((len(signal), 1 + len(coord), signal.shape[1]), complex)
        echo = np.multiply(signal, phases, out=jacobian[:, 0])
        by_delay = np.multiply(slope, phases, out=jacobian[:, 1])
        cycles = self.motion.cycles(self._times)
        advance = self.motion.advance(self._times)
        for row in range(len(coord) - 1):  # motion turns the phase, and changes the delay too
            np.multiply(echo, 2j * np.pi * cycles[row], out=jacobian[:, 2 + row])
            jacobian[:, 2 + row] -= advance[row] * by_delay
        return jacobian

    def metric(self, coord: Array) -> Array:
        """Return the narrow-band metric where that is close enough.

        The metric only sizes a search's grid, and a stretch changes it by about 1/(12κ²).
        """
        if coord.shape[-1] > 2 or self.motion.relative_carrier < _NARROW_METRIC:
            return super().metric(coord)
        return BandLimitedEchoes(self.waveform, self.samples, self.rolloff).metric(coord)

    def on_all_samples(self, *coord: Array) -> Array:
        """Return the echo with its prefixes, shaped (frames, n_samples)."""
        times = np.arange(self.waveform.n_samples) - self.waveform._dropped
        (signal,) = self._delayed(times, coord, 0)
        return signal * cis(_combined(coord[1:], self.motion.cycles(times)))

    def adjoint(self, vectors: Array, coords: Array, weights: Array) -> Array:
        times = self._times
        n_sent = self.waveform.n_samples
        cycles = self.motion.cycles(times)
        advance = self.motion.advance(times)
        samples = np.zeros((len(vectors), n_sent), complex)
        for coord, path_weights in zip(coords[..., None], weights.swapaxes(0, 1), strict=True):
            # What multiplies the delayed signal, and what multiplies its derivative in delay.
            factors = [path_weights[:, :1]]
            if path_weights.shape[1] > 1:
                by_motion = tuple(path_weights[:, 2:].T)
                factors = [
                    path_weights[:, :1] + 2j * np.pi * _combined(by_motion, cycles),
                    path_weights[:, 1:2] - _combined(by_motion, advance),
                ]
            turned_back = vectors * self._phases(tuple(coord)).conj()
            delays = coord[0] - _combined(tuple(coord[1:]), advance)[0] + self._further_delays
            signals = [turned_back * factor.conj() for factor in factors]
            samples += delayed_adjoint(signals, times + self.waveform._dropped, delays, self.rolloff, n_sent)
        symbols = modulator_adjoint(self.waveform, samples)
        if symbols is None:
            raise NoAdjointError
        return symbols

    def correlate(self, inputs: Array, *axes: Array, accuracy: Accuracy = "exact") -> Correlations:
        delays, dopplers, *rates = axes
        maps = StretchedMaps(self.waveform, self.samples, self.rolloff, self.motion)
        by_rate = []
        for rate in rates[0] if rates else [0.0]:
            steady = inputs
            if rate:  # remove the phase that the Doppler rate adds
                steady = inputs * cis(-rate * self.motion.cycles(self._times)[1])
            if accuracy == "exact":
                by_rate.append(maps.exact(steady, delays, dopplers, rate))
            else:
                by_rate.append(maps.by_bands(steady, delays, dopplers, rate, accuracy))
        if not rates:
            return by_rate[0]
        products, energies = zip(*by_rate, strict=True)
        return Correlations(np.stack(products, axis=-1), np.stack(energies, axis=-1))

    def correlation_table(self, inputs: Array, box: Array, steps: Array) -> CorrelationTable | None:
        """Return the narrow-band table with its error, if no target in `box` moves far."""
        if box.shape[1] > 2 or np.abs(self.motion.moved(box[:, 1])).max() > HALF_BAND:
            return None
        table = BandLimitedEchoes(self.waveform, self.samples, self.rolloff).correlation_table(
            inputs, box, steps
        )
        # A signal that lies at one end of the frame, or of the band, is off by half of the movement.
        return attrs.evolve(table, error_per_doppler=float(self.motion.moved(1.0)) / 2)

    @property
    def _times(self) -> Array:
        return self.timing.times.ravel()

    def _delayed(self, times: Array, coord: tuple[Array, ...], order: int) -> list[Array]:
        """Return the stretched signal at `times`, and for `order` 1 its derivative in delay."""
        delays = coord[0][:, None] - _combined(coord[1:], self.motion.advance(times))
        return delayed(self._sent, self._rows, times + self.waveform._dropped, delays, self.rolloff, order)

    def _phases(self, coord: tuple[Array, ...]) -> Array:
        """Return exp(j2π·ψ(t)) at the times kept, shaped (frames or 1, size)."""
        phases = self.timing.phases(coord[1])
        if len(coord) > 2:
            phases = phases * cis(coord[2][:, None] * self.motion.cycles(self._times)[1])
        return phases


class DelayedCopies(StretchedEchoes):
    """The same echoes at each of some further delays `offsets`, in samples. The copies lie end to end.

    They share one set of filters. Only `echo`, `jacobian`, `adjoint` and `on_all_samples` apply to them.
    """

    def __init__(
        self, waveform: Waveform, samples: Array, rolloff: float, motion: Motion, offsets: Array
    ) -> None:
        super().__init__(waveform, samples, rolloff, motion)
        self.offsets = offsets
        self._further_delays = offsets.repeat(self.timing.times.size)

    def on_all_samples(self, *coord: Array) -> Array:
        times = np.tile(np.arange(self.waveform.n_samples) - self.waveform._dropped, len(self.offsets))
        (signal,) = self._delayed(times, coord, 0)
        return signal * cis(_combined(coord[1:], self.motion.cycles(times)))

    @property
    def _times(self) -> Array:
        return np.tile(self.timing.times.ravel(), len(self.offsets))

    def _delayed(self, times: Array, coord: tuple[Array, ...], order: int) -> list[Array]:
        delays = coord[0][:, None] - _combined(coord[1:], self.motion.advance(times))
        delays = delays + self.offsets.repeat(len(times) // len(self.offsets))
        return delayed(self._sent, self._rows, times + self.waveform._dropped, delays, self.rolloff, order)

    def _phases(self, coord: tuple[Array, ...]) -> Array:
        single = StretchedEchoes(self.waveform, self.samples, self.rolloff, self.motion)
        return np.tile(single._phases(coord), len(self.offsets))


def _combined(weights: tuple[Array, ...], rows: Array) -> Array:
    """Return Σ weights[i]·rows[i], (frames or 1, times), over Doppler and any Doppler rate."""
    total = weights[0][:, None] * rows[0]
    if len(weights) > 1:
        total = total + weights[1][:, None] * rows[1]
    return total
