"""Delay and Doppler, as a factor of the echo."""

from functools import cached_property

import numpy as np
from scipy import fft

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._channels.channel import Channel
from waveforms._channels.doppler import Timing
from waveforms._channels.echoes import Echoes
from waveforms._channels.fast import echoes_of
from waveforms._link.coordinates import Delay, Doppler
from waveforms._link.factor import At, Factor
from waveforms._modulation.linear import LinearWaveform
from waveforms._modulation.spread import cell_widths
from waveforms._modulation.waveform import Waveform, returned
from waveforms._subclasses import overrides


class Propagation(Factor):
    """The modulator and the channel: from one antenna's symbols to its echo, in the working basis."""

    def __init__(self, waveform: Waveform, channel: Channel) -> None:
        self.waveform = waveform
        self.channel = channel
        # A unitary waveform can fill its band and its frame, whatever its usual symbols do.
        linear = isinstance(waveform, LinearWaveform)
        delay_width, doppler_width = cell_widths(waveform, None, False) if linear else (1.0, 1.0)
        self.coordinates = (_delay(waveform, channel, delay_width), _doppler(waveform, doppler_width))

    def echoes(self, symbols: Array) -> Echoes:
        """Return the channel's own fast `Echoes` of `symbols`, which are shaped (frames, M·N)."""
        return echoes_of(self.channel, self.waveform, symbols)

    @cached_property
    def basis(self) -> Echoes:
        """The echoes of silence, for the methods that need no symbols."""
        return self.echoes(np.zeros((1, self.waveform.frame_size), complex))

    def apply(self, signals: Array, at: At) -> Array:
        return self.echoes(signals[:, 0]).echo(at["delay"], at["doppler"])[:, None]

    def expand(self, signals: Array, at: At) -> list[Array]:
        jacobian = self.echoes(signals[:, 0]).jacobian(at["delay"], at["doppler"])
        return np.split(jacobian, 3, axis=1)

    def adjoint(self, signals: Array, at: At, weights: Array) -> Array:
        """Return the adjoint for one path that all frames share, or raise `NoAdjointError`."""
        path = np.column_stack([at["delay"], at["doppler"]])
        return self.basis.adjoint(signals[:, 0], path, weights[:, None])[:, None]

    def on_samples(self, samples: Array, at: At) -> Array:
        sent = samples[:, 0].copy()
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


def _doppler(waveform: Waveform, width: float) -> Doppler:
    """Return the Doppler coordinate, whose resolution is `width` over the frame's duration."""
    size = waveform.n_subcarriers
    span = Timing.of(waveform).span
    return Doppler(
        name="doppler",
        title="Doppler",
        unit="Hz",
        units="hertz",
        scale=waveform._doppler_unit,
        cell=width * size / span,
        step=size / fft.next_fast_len(2 * span),  # on the bins of an FFT, so that long frames can use one
        limits=(-size, size),
    )
