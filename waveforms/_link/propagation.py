"""Delay, Doppler and the stretch that comes with a carrier, as a factor of the echo."""

from functools import cached_property

import numpy as np
from scipy import fft

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._channels.band_limited import BandLimitedChannel
from waveforms._channels.channel import Channel
from waveforms._channels.doppler import Timing
from waveforms._channels.echoes import Echoes
from waveforms._channels.fast import echoes_of, exact_average
from waveforms._channels.motion import Motion
from waveforms._channels.stretched import StretchedEchoes
from waveforms._link.coordinates import MAX_STRETCH, Coordinate, Delay, Doppler
from waveforms._link.factor import At, Factor
from waveforms._modulation.linear import LinearWaveform
from waveforms._modulation.spread import cell_widths
from waveforms._modulation.waveform import Waveform, returned
from waveforms._subclasses import overrides

# The limits within which a stretched echo counts as narrow-band. `Propagation.average` gives their reasons.
_NARROW_FOR_ONE = 30  # the least κ for one target, where κ is the carrier over the sample rate
_NARROW_FOR_SEVERAL = 1000  # the least κ for several targets
_SLIGHT_MOVEMENT = 0.01  # samples in a frame
_SLIGHT_SHARE = 2e-4  # of the frame's length


class Propagation(Factor):
    """The modulator and the channel: from one antenna's symbols to its echo, in the working basis.

    Attributes
    ----------
    stretched : bool
        Whether the link has a carrier, and a channel that heeds it.
    rate : Coordinate or None
        The Doppler rate, if the link measures it. It is one of this factor's coordinates only where it
        stretches the echo. Otherwise it is a phase, which `Acceleration` adds.
    offsets : ndarray
        The further delays, in samples, at which it gives each input. Only a link that squints has several.
    """

    offsets: Array = np.zeros(1)

    def __init__(
        self,
        waveform: Waveform,
        channel: Channel,
        carrier: float | None,
        wave_speed: float,
        accelerating: bool,
    ) -> None:
        self.waveform = waveform
        self.channel = channel
        self.motion = Motion.of(waveform, carrier)
        self.stretched = carrier is not None and channel._stretches
        # A unitary waveform can fill its band and its frame, whatever its usual symbols do.
        linear = isinstance(waveform, LinearWaveform)
        delay_width, doppler_width = cell_widths(waveform, None, False) if linear else (1.0, 1.0)
        doppler = _doppler(waveform, doppler_width, carrier, wave_speed)
        self.rate = _doppler_rate(waveform, doppler) if accelerating else None
        self.coordinates = (_delay(waveform, channel, delay_width), doppler)
        if self.stretched and self.rate is not None:
            self.coordinates += (self.rate,)

    def values(self, at: At) -> list[Array]:
        """Pick this factor's coordinates, in the order in which its `Echoes` take them."""
        return [at[coordinate.name] for coordinate in self.coordinates]

    def echoes(self, symbols: Array) -> Echoes:
        """Return the channel's own fast `Echoes` of `symbols`, which are shaped (frames, M·N)."""
        if self.stretched:
            return self._stretched(self.waveform._samples(symbols))
        return echoes_of(self.channel, self.waveform, symbols)

    def _stretched(self, samples: Array) -> StretchedEchoes:
        assert isinstance(self.channel, BandLimitedChannel)
        return StretchedEchoes(self.waveform, samples, self.channel.rolloff, self.motion)

    def average(self, coords: Array, variance: Array, n_copies: int = 1, squint: float = 0.0) -> Array | None:
        """Return the channel's closed form of `LinkModel.mean_gram`, if it has one that holds.

        Closed forms are narrow-band. They stand for the stretched echo where that changes no root CRB by
        0.1%. The band's width adds a share of 1/(12κ²) to the information on Doppler, and changes the bounds
        of two close targets by about 0.3/κ. Movement changes the energy at the frame's ends.

        An array is to angle what a frame is to Doppler, so a `squint` that is neglected counts as a movement
        of so many samples. Where it is not neglected, `coords` hold `n_copies` delays of each target.
        """
        if self.stretched:
            moved = np.abs(self.motion.moved(coords[:, 1])).max() + squint
            least_carrier = _NARROW_FOR_SEVERAL
            most_moved = _SLIGHT_MOVEMENT
            if len(coords) == n_copies:
                least_carrier = _NARROW_FOR_ONE
                most_moved = max(most_moved, _SLIGHT_SHARE * self.waveform.n_samples)
            if self.rate is not None or self.motion.relative_carrier < least_carrier or moved > most_moved:
                return None
        return exact_average(self.channel, self.waveform, coords, variance)

    @cached_property
    def basis(self) -> Echoes:
        """The echoes of silence, for the methods that need no symbols."""
        return self.echoes(np.zeros((1, self.waveform.frame_size), complex))

    def apply(self, signals: Array, at: At) -> Array:
        return self.echoes(signals[:, 0]).echo(*self.values(at))[:, None]

    def expand(self, signals: Array, at: At) -> list[Array]:
        jacobian = self.echoes(signals[:, 0]).jacobian(*self.values(at))
        return np.split(jacobian, jacobian.shape[1], axis=1)

    def adjoint(self, signals: Array, at: At, weights: Array) -> Array:
        """Return the adjoint for one path that all frames share, or raise `NoAdjointError`."""
        path = np.column_stack(self.values(at))
        return self.basis.adjoint(signals[:, 0], path, weights[:, None])[:, None]

    def on_samples(self, samples: Array, at: At) -> Array:
        sent = samples[:, 0].copy()
        if self.stretched:
            return self._stretched(sent).on_all_samples(*self.values(at))[:, None]
        delay, doppler = (at[name] + np.zeros(len(sent)) for name in ("delay", "doppler"))
        echo = self.channel.propagate(self.waveform, sent, delay, doppler)
        return returned(self.channel, "propagate", echo, sent.shape)[:, None]


def _delay(waveform: Waveform, channel: Channel, cell: float) -> Delay:
    """Return the delay coordinate, whose resolution is `cell` samples."""
    step = checks.positive("delay_step", channel.delay_step(waveform))
    if not overrides(channel, Channel, "delay_step"):
        step *= np.floor(cell)
    return Delay(
        name="delay",
        title="delay",
        unit="s",
        units="seconds",
        scale=1 / waveform.sample_rate,
        cell=cell,
        step=step,
        limits=channel.delay_range(waveform),
        rate=waveform.sample_rate,
        channel=channel.label,
        n_samples=waveform.n_samples,
        prefix_length=waveform._dropped,
    )


def _doppler(waveform: Waveform, width: float, carrier: float | None, wave_speed: float) -> Doppler:
    """Return the Doppler coordinate, whose resolution is `width` over the frame's duration."""
    size = waveform.n_subcarriers
    span = Timing.of(waveform).span
    most = size if carrier is None else min(size, MAX_STRETCH * carrier / waveform._doppler_unit)
    return Doppler(
        name="doppler",
        title="Doppler",
        unit="Hz",
        units="hertz",
        scale=waveform._doppler_unit,
        cell=width * size / span,
        step=size / fft.next_fast_len(2 * span),  # on the bins of an FFT, so that long frames can use one
        limits=(-most, most),
        carrier=carrier,
        wave_speed=wave_speed,
    )


def _doppler_rate(waveform: Waveform, doppler: Doppler) -> Coordinate:
    """Return the Doppler rate, in subcarrier spacings per N samples.

    Its cell is 8/T² for a signal that lasts T, which gives a peak about as sharp as Doppler's 1/T does. From
    the frame's middle to either end, the Doppler may change by as much as its own limit.
    """
    size = waveform.n_subcarriers
    cell = 8 * doppler.cell**2
    most = doppler.limits[1] * 2 * size / Timing.of(waveform).span
    return Coordinate(
        name="doppler_rate",
        title="Doppler rate",
        unit="Hz/s",
        units="hertz per second",
        scale=doppler.scale * waveform.sample_rate / size,
        cell=cell,
        step=cell / 2,
        limits=(-most, most),
        hint="spread the symbols over three instants or more",
    )
