"""The base of the built-in channels, whose public methods all come from one `Echoes` class."""

from abc import abstractmethod

import attrs
import numpy as np

from waveforms._arrays import Array
from waveforms._channels.channel import Channel
from waveforms._channels.echoes import Echoes, GenericEchoes
from waveforms._modulation.waveform import Waveform
from waveforms._subclasses import overrides


@attrs.frozen
class FastChannel(Channel):
    """A channel with analytic derivatives and fast correlation.

    A subclass that overrides `response` has changed the model, so it gets the generic defaults back.
    """

    @abstractmethod
    def _echoes(self, waveform: Waveform, symbols: Array) -> Echoes:
        """Return the channel's own `Echoes` of `symbols` (frames, M·N)."""

    @abstractmethod
    def _average(self, waveform: Waveform, coords: Array, variance: Array) -> Array | None:
        """Return the mean Gram matrix E[JᴴJ], or None if it has no closed form.

        J holds the Jacobians of the targets at `coords`, which are (K, 2), or (K, 3) with a Doppler rate. The
        mean is over independent symbols with zero mean and this `variance` (M, N).
        """

    def _keeps(self, *methods: str) -> bool:
        """Return whether the class overrides none of these `methods`."""
        return not any(overrides(self, FastChannel, name) for name in methods)

    def response(self, waveform: Waveform, symbols: Array, delay: Array, doppler: Array) -> Array:
        echoes = self._echoes(waveform, symbols)
        return echoes.restore(echoes.echo(*_as_coord(delay, doppler)))

    def derivatives(
        self, waveform: Waveform, symbols: Array, delay: Array, doppler: Array
    ) -> tuple[Array, Array]:
        if not self._keeps("response"):
            return Channel.derivatives(self, waveform, symbols, delay, doppler)
        echoes = self._echoes(waveform, symbols)
        jacobian = echoes.jacobian(*_as_coord(delay, doppler))
        return echoes.restore(jacobian[:, 1]), echoes.restore(jacobian[:, 2])

    def correlate(
        self, waveform: Waveform, symbols: Array, received: Array, delays: Array, dopplers: Array
    ) -> tuple[Array, Array]:
        if not self._keeps("response"):
            return Channel.correlate(self, waveform, symbols, received, delays, dopplers)
        echoes = self._echoes(waveform, symbols)
        products, energies = echoes.correlate(echoes.project(received)[:, None], delays, dopplers)
        return products[:, 0].conj(), np.broadcast_to(energies, products[:, 0].shape)


def _as_coord(delay: Array, doppler: Array) -> tuple[Array, ...]:
    """Return the delay and the Doppler as flat arrays of one length, as `Echoes` takes them."""
    return tuple(np.broadcast_arrays(np.atleast_1d(delay).astype(float), np.atleast_1d(doppler)))


def echoes_of(channel: Channel, waveform: Waveform, symbols: Array) -> Echoes:
    """Return the fastest `Echoes` that agrees with the channel's public methods."""
    if isinstance(channel, FastChannel) and channel._keeps("response", "derivatives", "correlate"):
        return channel._echoes(waveform, symbols)
    return GenericEchoes(channel, waveform, symbols)


def exact_average(channel: Channel, waveform: Waveform, coords: Array, variance: Array) -> Array | None:
    """Return `FastChannel._average`, or None if the channel is not a built-in model."""
    if isinstance(channel, FastChannel) and channel._keeps("response", "derivatives"):
        return channel._average(waveform, coords, variance)
    return None
