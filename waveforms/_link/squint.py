"""Beam squint: on a carrier, each element has its own delay.

The pair of transmit element b and receive element a has the delay d + τ_a + τ_b, where τ = Δ/κ samples, Δ is
an element's extra path in wavelengths, and κ is the carrier over the sample rate. A band-limited echo is a
smooth function of its delay, so Lagrange interpolation gives it from a few *copies* at Chebyshev nodes:

    echo(d + τ) = Σ_l weight_l(τ)·echo(d + node_l)

The chain is then a product of the usual kinds of factor:

    streams ─► channel, at L delays ─► transmit array, to M delays ─► receive array ─► elements

Both arrays only mix signals, so the work in time grows with the copies and not with the elements.
"""

from collections.abc import Callable
from functools import cached_property
from math import lgamma, log
from typing import Self

import attrs
import numpy as np
from numpy.polynomial import chebyshev

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._channels.band_limited import BandLimitedChannel
from waveforms._channels.stretched import DelayedCopies
from waveforms._link.array_factors import SingleAntenna
from waveforms._link.chain import Chain
from waveforms._link.coordinates import Coordinate
from waveforms._link.factor import At, Mixing
from waveforms._link.propagation import Propagation
from waveforms._link.wavefront import Wavefront

MAX_COPIES = 512
_ERROR = 3e-7  # of the interpolated echo at the band's edge, which is that of the stretch too
_KEPT_PLACES = 8  # whose weights an array remembers
_MARGIN = 1.02  # the nodes reach this far past end-fire, so that a search may step across it


@attrs.frozen(eq=False, slots=False)
class DelayNodes:
    """The `count` Chebyshev nodes that interpolate an echo over delays of up to ±`reach` samples."""

    reach: float
    count: int

    @classmethod
    def covering(cls, reach: float, rolloff: float) -> Self:
        """Return the fewest nodes that are accurate enough. A tone that turns by ±φ errs by 2·(φ/2)ⁿ/n!."""
        if not reach:
            return cls(1.0, 1)
        half_phase = np.pi * (1 + rolloff) * reach / 2
        count = max(2, int(half_phase))
        while count <= MAX_COPIES and log(2) + count * log(half_phase) - lgamma(count + 1) > log(_ERROR):
            count += 1
        what = f"For elements whose delays reach {reach:.3g} samples, the number of interpolation nodes"
        checks.size_limit(what, count, MAX_COPIES, "use a smaller array, or a higher carrier")
        return cls(reach, count)

    @cached_property
    def delays(self) -> Array:
        """The nodes in samples, shaped (count,)."""
        return self.reach * chebyshev.chebpts1(self.count)

    @cached_property
    def _series(self) -> Array:
        """The Chebyshev coefficients of each node's weight, shaped (degrees, count)."""
        return np.linalg.inv(chebyshev.chebvander(self.delays / self.reach, self.count - 1))

    def weights(self, delays: Array) -> Array:
        """Return the weight of each node at `delays`, on a new last axis."""
        return self._evaluate(self._series, delays)

    def slopes(self, delays: Array) -> Array:
        """Return the derivatives of `weights`, per sample. Beyond the reach the weights are constant."""
        inside = np.abs(delays)[..., None] <= self.reach
        return np.where(inside, self._evaluate(chebyshev.chebder(self._series), delays) / self.reach, 0)

    def _evaluate(self, series: Array, delays: Array) -> Array:
        return chebyshev.chebvander(np.clip(delays / self.reach, -1, 1), len(series) - 1) @ series


@attrs.frozen(eq=False)
class _DelayedElements:
    """An array's response as weights on the copies at `nodes`, for each of some further delays `offsets`."""

    wavefront: Wavefront
    relative_carrier: float
    nodes: DelayNodes
    offsets: Array
    _expansions: dict[tuple[float, ...], Array] = attrs.field(factory=dict, init=False)

    def weights(self, at: At) -> Array:
        """Return the weights, shaped (n, elements, offsets, nodes)."""
        if self._is_one_place(at):
            return self.expand(at)[:, 0]
        delays = self.offsets - self.wavefront.leads(at)[..., None] / self.relative_carrier
        return self.wavefront.steering(at)[..., None, None] * self.nodes.weights(delays)

    def expand(self, at: At) -> Array:
        """Return the weights and their derivatives, (n, 1 + coordinates, elements, offsets, nodes)."""
        if not self._is_one_place(at):
            return self._expand(at)
        # Iterative solvers ask for the same few paths again and again.
        place = tuple(float(at[coordinate.name][0]) for coordinate in self.wavefront.coordinates)
        if place not in self._expansions:
            if len(self._expansions) == _KEPT_PLACES:
                self._expansions.clear()
            self._expansions[place] = self._expand(at)
        return self._expansions[place]

    def _is_one_place(self, at: At) -> bool:
        return all(len(at[coordinate.name]) == 1 for coordinate in self.wavefront.coordinates)

    def _expand(self, at: At) -> Array:
        steering = self.wavefront.expand(at)[..., None, None]
        element_delays = -self.wavefront.expand_leads(at)[..., None] / self.relative_carrier
        delays = self.offsets + element_delays[:, :1]
        rows = steering * self.nodes.weights(delays)
        rows[:, 1:] += steering[:, :1] * element_delays[:, 1:, ..., None] * self.nodes.slopes(delays)
        return rows


@attrs.frozen(eq=False)
class SquintingReceiver(Mixing):
    """Gives each receive element its own delay and phase, from the M copies of the echo."""

    coordinates: tuple[Coordinate, ...]
    elements: _DelayedElements

    def matrix(self, at: At) -> Array:
        return self.elements.weights(at)[..., 0, :]

    def matrices(self, at: At) -> Array:
        return self.elements.expand(at)[..., 0, :]


@attrs.frozen(eq=False)
class SquintingTransmitter(Mixing):
    """Adds up the L copies of each stream to the M copies of the one signal that the target reflects."""

    coordinates: tuple[Coordinate, ...]
    elements: _DelayedElements
    precoder: Array

    def matrix(self, at: At) -> Array:
        return self._by_stream(self.elements.weights(at))

    def matrices(self, at: At) -> Array:
        return self._by_stream(self.elements.expand(at))

    def on_samples(self, samples: Array, at: At) -> Array:
        # Impairments act on each element, so these samples have passed the precoder already.
        weights = self.elements.weights(at).swapaxes(1, 2)
        return weights.reshape(*weights.shape[:2], -1) @ samples

    def _by_stream(self, weights: Array) -> Array:
        """Turn `weights` (..., elements, M, L) into matrices (..., M, streams·L)."""
        by_stream = self.precoder.T @ weights.swapaxes(-3, -2)
        return by_stream.reshape(*by_stream.shape[:-2], -1)


class CopyingPropagation(Propagation):
    """The channel of `single`, which gives each of its inputs at every one of the further delays `offsets`.

    It takes signals (frames, inputs, M·N) to (frames, inputs·offsets, size).
    """

    def __init__(self, single: Propagation, offsets: Array) -> None:
        vars(self).update(vars(single))
        self.offsets = offsets

    def copies(self, samples: Array, offsets: Array) -> DelayedCopies:
        """Return the echoes of time `samples` (count, n_samples) at any further delays `offsets`."""
        assert isinstance(self.channel, BandLimitedChannel)
        return DelayedCopies(self.waveform, samples, self.channel.rolloff, self.motion, offsets)

    def apply(self, signals: Array, at: At) -> Array:
        return self._through(DelayedCopies.echo, self._modulated(signals), at)[:, 0]

    def expand(self, signals: Array, at: At) -> list[Array]:
        return list(self._through(DelayedCopies.jacobian, self._modulated(signals), at).swapaxes(0, 1))

    def on_samples(self, samples: Array, at: At) -> Array:
        return self._through(DelayedCopies.on_all_samples, samples, at)[:, 0]

    def adjoint(self, signals: Array, at: At, weights: Array) -> Array:
        by_input = signals.reshape(-1, len(self.offsets) * signals.shape[-1])
        if len(weights) > 1:
            weights = weights.repeat(len(by_input) // len(signals), axis=0)
        silence = self.copies(np.zeros((1, self.waveform.n_samples), complex), self.offsets)
        symbols = silence.adjoint(by_input, np.column_stack(self.values(at)), weights[:, None])
        return symbols.reshape(len(signals), -1, symbols.shape[-1])

    def _modulated(self, signals: Array) -> Array:
        """Return the time samples of `signals`, shaped (frames, inputs, n_samples)."""
        samples = self.waveform._samples(signals.reshape(-1, signals.shape[-1]))
        return samples.reshape(*signals.shape[:2], -1)

    def _through(self, method: Callable[..., Array], samples: Array, at: At) -> Array:
        """Apply a `method` of the copies to each input. The result is (frames, rows, inputs·offsets, n)."""
        n_frames, n_inputs, _ = samples.shape
        coord = [values if len(values) == 1 else values.repeat(n_inputs) for values in self.values(at)]
        result = method(self.copies(samples.reshape(n_frames * n_inputs, -1), self.offsets), *coord)
        length = result.shape[-1] // len(self.offsets)
        by_row = result.reshape(n_frames, n_inputs, -1, result.shape[-1]).swapaxes(1, 2)
        return by_row.reshape(*by_row.shape[:2], -1, length)


def squinting_chain(narrow: Chain, rx: Wavefront | None, tx: Wavefront | None, precoder: Array) -> Chain:
    """Return the chain in which the elements of the `narrow` one have their own delays."""
    single = narrow.propagation
    assert isinstance(single.channel, BandLimitedChannel)
    relative_carrier = single.motion.relative_carrier
    rx_reach, tx_reach = (0.0 if end is None else _MARGIN * end.radius / relative_carrier for end in (rx, tx))
    at_receiver = DelayNodes.covering(rx_reach, single.channel.rolloff)
    in_channel = DelayNodes.covering(rx_reach + tx_reach, single.channel.rolloff)

    transmit: Mixing = SingleAntenna(in_channel.count)
    receive: Mixing = SingleAntenna()
    if tx is not None:
        elements = _DelayedElements(tx, relative_carrier, in_channel, at_receiver.delays)
        transmit = SquintingTransmitter(tx.coordinates, elements, precoder)
    if rx is not None:
        elements = _DelayedElements(rx, relative_carrier, at_receiver, np.zeros(1))
        receive = SquintingReceiver(rx.coordinates, elements)
    propagation = CopyingPropagation(single, in_channel.delays)
    return Chain(transmit, propagation, (), receive, narrow.n_streams, squints=True)
