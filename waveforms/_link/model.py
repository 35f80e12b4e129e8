"""A link in its own units: delay in samples, Doppler in subcarrier spacings.

In SI the Fisher information spans 25 orders of magnitude, so every derivative, search and inverse
is taken here. A *position* is an array whose last axis is (delay, Doppler) in these units.
"""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._channels.channel import Channel
from waveforms._channels.echoes import Echoes
from waveforms._channels.fast import echoes_of, exact_average
from waveforms._modulation.waveform import Waveform
from waveforms._scene.target import Target
from waveforms._scene.window import SearchWindow, as_window, corners

COORDINATES = ("delay", "doppler")
UNITS = ("s", "Hz")


@attrs.frozen
class LinkModel:
    """All that generic bounds and estimators may know of a link."""

    waveform: Waveform
    channel: Channel

    @property
    def size(self) -> int:
        """Symbols in a frame."""
        return self.waveform.frame_size

    @property
    def units(self) -> Array:
        """Seconds per sample, and hertz per subcarrier spacing."""
        return np.array([1 / self.waveform.sample_rate, self.waveform.subcarrier_spacing])

    @property
    def span(self) -> int:
        """Samples from the first one kept to the end of the frame."""
        return self.waveform.n_samples - self.waveform.prefix_length

    @property
    def cell(self) -> Array:
        """The nominal resolution, as a position."""
        return np.array([1.0, self.waveform.n_subcarriers / self.span])

    @property
    def delay_step(self) -> float:
        """The widest delay grid that finds every likelihood peak."""
        return checks.positive("delay_step", self.channel.delay_step(self.waveform))

    @property
    def delay_range(self) -> tuple[float, float]:
        """The delays that the channel models."""
        return self.channel.delay_range(self.waveform)

    def delay_jumps(self, low: float, high: float) -> Array:
        """The delays strictly between `low` and `high` at which the echo is not smooth, sorted."""
        jumps = np.unique(np.asarray(self.channel.delay_jumps(self.waveform, low, high), float))
        return jumps[(jumps > low + 1e-9) & (jumps < high - 1e-9)]

    def echoes(self, symbols: Array) -> Echoes:
        """The unit-gain echoes of frames shaped (frames, size)."""
        return echoes_of(self.channel, self.waveform, symbols)

    def exact_average(self, positions: Array, variance: Array) -> Array | None:
        """The channel's closed form, if it has one, for the mean Gram matrix of `Echoes.jets`."""
        return exact_average(self.channel, self.waveform, positions, variance)

    def locate(self, targets: Sequence[Target]) -> tuple[Array, Array]:
        """The positions (K, 2) and gains (K,) of `targets`."""
        places = np.array([(each.delay, each.doppler) for each in targets]).reshape(-1, len(COORDINATES))
        return self.position(places), np.array([each.gain for each in targets], complex)

    def position(self, places: Array, owner: str = "") -> Array:
        """(seconds, hertz) on the last axis as a position, if the channel can model it."""
        rate, dopplers = self.waveform.sample_rate, places[..., 1]
        if np.any(np.abs(dopplers) > rate):
            raise ValueError(
                f"{owner}doppler={dopplers.flat[np.abs(dopplers).argmax()]:g} Hz exceeds the sample rate, "
                f"{rate:g} Hz; pass the shift in hertz, not the carrier."
            )
        delays = self.delay_in_samples(places[..., 0], f"{owner}delay")
        return np.stack([delays, dopplers / self.units[1]], axis=-1)

    def box(self, window: SearchWindow) -> Array:
        """The window's lowest and highest position, shaped (2, 2)."""
        as_window("window", window)
        return self.position(corners(window), "window ")

    def delay_in_samples(self, seconds: Array, name: str) -> Array:
        """Delays in samples, if the channel can model them."""
        rate, (low, high) = self.waveform.sample_rate, self.delay_range
        samples = seconds * rate
        outside = (samples < low - 1e-9) | (samples > high + 1e-9)
        if not outside.any():
            return np.clip(samples, low, high)
        given = float(seconds[outside].flat[0])
        if abs(given * rate) > 10 * self.waveform.n_samples:
            remedy = f"Delays are in seconds: if you meant {given:g} samples, pass {given / rate:.6g}."
        elif given > 0 and high == self.waveform.prefix_length:
            remedy = "Lengthen prefix_length, or use BandLimitedChannel, which models delays past the prefix."
        else:
            remedy = f"Pass a delay from {low / rate:.6g} to {high / rate:.6g} s."
        raise ValueError(
            f"{name}={given:g} s is {given * rate:.7g} samples, but the channel ({self.channel.label}) "
            f"models {low:g} to {high:g} samples. {remedy}"
        )

    def pair(self, received: ArrayLike, symbols: ArrayLike) -> tuple[Array, Array, tuple[int, ...]]:
        """Received and sent frames, broadcast together and flattened, and their batch shape."""
        heard = checks.frames("received", received, self.size)
        sent = checks.symbols(symbols, self.size)
        try:
            heard, sent = np.broadcast_arrays(heard, sent)
        except ValueError:
            raise ValueError(
                f"received has shape {heard.shape} but symbols has shape {sent.shape}; pass one frame of "
                "symbols for each received frame, or one for all."
            ) from None
        return heard.reshape(-1, self.size), sent.reshape(-1, self.size), heard.shape[:-1]
