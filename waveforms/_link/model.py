"""A link as a linear operator, in working units and on flat frames.

The last axis of `coords` follows `LinkModel.coordinates`. Delay comes first, and is the only coordinate
in which an echo may jump.
"""

from collections.abc import Sequence
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from scipy import fft

from waveforms._arrays import Array, batches
from waveforms._channels.channel import Channel
from waveforms._channels.cyclic import CyclicChannel
from waveforms._channels.doppler import Timing
from waveforms._channels.echoes import Echoes, NoAdjointError
from waveforms._link.acceleration import Acceleration
from waveforms._link.array_factors import array_factors
from waveforms._link.chain import Chain
from waveforms._link.chain_echoes import MAX_ARRAY_FRAME, ChainEchoes, require_room
from waveforms._link.factor import Factor
from waveforms._link.first_use import link_faults
from waveforms._link.propagation import Propagation
from waveforms._link.shapes import FrameShapes
from waveforms._link.squint import CopyingPropagation, squinting_chain
from waveforms._link.squint_echoes import SquintEchoes, copied_values, mean_squint_gram, require_copies
from waveforms._link.streams import Streams
from waveforms._link.units import Units
from waveforms._link.wavefront import wavefronts
from waveforms._modulation.linear import LinearWaveform
from waveforms._modulation.ofdm import OFDM
from waveforms._modulation.probes import probe
from waveforms._modulation.spread import cell_widths
from waveforms._modulation.waveform import Waveform, block_shape
from waveforms._progress import tracked
from waveforms._scene.antennas import AntennaArray, has_own_steering
from waveforms._scene.target import SPATIAL, SPEED_OF_LIGHT
from waveforms._subclasses import built_in
from waveforms._symbols.sources import SymbolSource

MAX_EXACT_SIZE = 4096  # symbols per frame; the time of a sum over unit vectors grows as the square of this
_MAX_COPY_WORK = 2**24  # pairs of delayed copies × samples, beyond which sampling frames is the quicker


class LinkModel:
    """All that generic bounds and estimators may know of a link.

    The arguments are those of `Link`. With `in_radians`, all directions have the radian as their working
    unit.

    Attributes
    ----------
    chain : Chain
        The factors of the echo.
    narrow_chain : Chain
        The same without any squint.
    at_receiver, at_transmitter : Wavefront or None
        What each array sees of a target.
    squints : bool
        Whether each element has its own delay, as it has wherever a carrier stretches the echo.
    squint : float
        The largest delay, in samples, that the carrier gives a pair of elements. It is 0 without a carrier.
    coordinates, names : tuple
        What the link measures, and their names.
    spatial : tuple of str
        Those names that the arrays measure.
    units : Units
        Conversions of those coordinates to and from SI.
    shapes : FrameShapes
        Conversions of users' frames to and from flat rows.
    streams : Streams
        What a source sends on each stream.
    size, sent_size : int
        The length of a flat frame, received and sent.
    """

    def __init__(
        self,
        waveform: Waveform,
        channel: Channel,
        rx_array: AntennaArray | None = None,
        tx_array: AntennaArray | None = None,
        precoder: Array | None = None,
        *,
        carrier: float | None = None,
        wave_speed: float = SPEED_OF_LIGHT,
        accelerating: bool = False,
        bistatic: bool = False,
        near_field: bool = False,
        in_radians: bool = False,
    ) -> None:
        self._arguments: dict[str, Any] = {
            "waveform": waveform,
            "channel": channel,
            "rx_array": rx_array,
            "tx_array": tx_array,
            "precoder": precoder,
            "carrier": carrier,
            "wave_speed": wave_speed,
            "accelerating": accelerating,
            "bistatic": bistatic,
            "near_field": near_field,
            "in_radians": in_radians,
        }
        if precoder is None and tx_array is not None:
            precoder = np.eye(tx_array.n_elements) / np.sqrt(tx_array.n_elements)
        elif precoder is None:
            precoder = np.ones(1)
        self.waveform = waveform
        self.channel = channel
        self.carrier = carrier
        self.wave_speed = wave_speed
        self._precoder = precoder.reshape(len(precoder), -1)

        wavelength = wave_speed / carrier if near_field and carrier is not None else None
        rx, tx = wavefronts(
            rx_array,
            tx_array,
            self._precoder,
            bistatic=bistatic,
            wavelength=wavelength,
            in_radians=in_radians,
        )
        self.at_receiver = rx
        self.at_transmitter = tx
        transmit, receive = array_factors(rx, tx, self._precoder)
        self.streams = Streams(waveform, self._precoder.shape[1])
        propagation = Propagation(waveform, channel, carrier, wave_speed, accelerating)
        further: tuple[Factor, ...] = ()
        if propagation.rate is not None and not propagation.stretched:
            further = (Acceleration(propagation, propagation.rate),)
        self.chain = self.narrow_chain = Chain(transmit, propagation, further, receive, self.streams.count)
        self.squint = sum(end.radius for end in (rx, tx) if end) / propagation.motion.relative_carrier
        self.squints = bool(propagation.stretched and self.squint > 0)
        if self.squints:
            self.chain = squinting_chain(self.narrow_chain, rx, tx, self._precoder)
        self.coordinates = self.chain.coordinates
        self.names = tuple(coordinate.name for coordinate in self.coordinates)
        self.spatial = tuple(name for name in self.names if name in SPATIAL)
        self.units = Units(self.coordinates, one_direction=tx is not None and not bistatic)
        self.shapes = FrameShapes(waveform, precoder.shape[1:], () if rx is None else (len(rx.positions),))
        self.size = prod(self.shapes.elements) * prod(block_shape(waveform))
        self.sent_size = self.streams.count * waveform.frame_size

    def _with(self, **changes: Any) -> "LinkModel":
        return LinkModel(**self._arguments | changes)

    def without_arrays(self) -> "LinkModel":
        """Return the model of the same link with one antenna at each end."""
        return self._with(rx_array=None, tx_array=None, precoder=None)

    def without_receive_array(self) -> "LinkModel":
        """Return the model of the same link with one receive antenna."""
        return self._with(rx_array=None)

    def arrays_alone(self) -> "LinkModel":
        """Return the same arrays in a narrow band, with the shortest frame that keeps the streams apart."""
        waveform = OFDM(n_subcarriers=max(2, self.streams.count), sample_rate=self.waveform.sample_rate)
        return self._with(waveform=waveform, channel=CyclicChannel(), accelerating=False)

    def with_straight_axes(self) -> "LinkModel":
        """Return a model of this link in which each working coordinate depends on one SI coordinate alone."""
        return self._with(in_radians=True) if self.units.directions else self

    def columns(self, names: Sequence[str]) -> list[int]:
        """Return the positions of some `names`, such as an assumed link's, among this link's coordinates."""
        return [self.names.index(name) for name in names]

    def require_room(self) -> None:
        """Refuse a link whose received frame is too large to form. Bounds with known data form none."""
        if self.spatial:
            require_room(self.size)

    @property
    def has_own_pattern(self) -> bool:
        """Whether a user's array may respond to each direction in a way of its own."""
        ends = (self.at_receiver, self.at_transmitter)
        return any(has_own_steering(end.array) for end in ends if end is not None)

    @property
    def varies_with_delay_alone(self) -> bool:
        """Whether, in working units, one target's information hardly depends on its other coordinates.

        It does so if these only turn the phases of the samples received, at a steady rate. That rules out a
        transmit array, a curved wavefront and an array with depth, and is unknown for a user's model.
        """
        if self.at_transmitter is not None or self.has_own_pattern or not built_in(self.channel):
            return False
        has_depth = self.at_receiver is not None and self.at_receiver.positions[:, 0].any()
        return not has_depth and "distance" not in self.names

    @property
    def copies_fit(self) -> bool:
        """Whether there is room for the delayed copies of a frame's echo that model a squint."""
        return not self.squints or copied_values(self.chain) <= MAX_ARRAY_FRAME

    def require_copies(self) -> None:
        """Refuse a link unless its `copies_fit`."""
        if self.squints:
            require_copies(self.chain)

    def steering(self, coords: Array) -> tuple[Array, Array]:
        """Return the narrow-band weights of the receive elements and of the streams, at `coords` (n, D).

        They are shaped (n or 1, elements) and (n or 1, streams).
        """
        chain = self.narrow_chain
        at = chain.at(coords.T)
        return chain.receive.matrix(at)[..., 0], chain.transmit.matrix(at)[:, 0]

    def path_weights(self, coords: Array) -> tuple[Array, Array]:
        """Return the arrays' effect on the paths at `coords` (K, D), as gains of paths without arrays.

        If the arrays squint, each path becomes L copies at nearby delays. The results are their delays and
        Dopplers (K·L, 2), and their gains (elements, streams, K, L).
        """
        at = self.chain.at(coords.T)
        offsets = self.chain.propagation.offsets
        matrices = self.chain.receive.matrix(at) @ self.chain.transmit.matrix(at)
        matrices = np.broadcast_to(matrices, (len(coords), *matrices.shape[1:]))
        copies = coords[:, :2].repeat(len(offsets), axis=0)
        copies[:, 0] += np.tile(offsets, len(coords))
        return copies, matrices.reshape(*matrices.shape[:2], -1, len(offsets)).transpose(1, 2, 0, 3)

    def resolution(self, source: SymbolSource | None) -> Array:
        """Return `Units.cell`, widened where `source` fills only a part of the band or of the frame."""
        cell = self.units.cell
        delay_width, doppler_width = cell_widths(self.waveform, source, self.channel._positive_band)
        cell[0] = delay_width
        cell[1] = doppler_width * (self.waveform.n_subcarriers / Timing.of(self.waveform).span)
        if "doppler_rate" in self.names:  # it goes as 1/duration²
            cell[self.names.index("doppler_rate")] *= (cell[1] / self.units.cell[1]) ** 2
        return cell

    @property
    def real_symbols(self) -> bool:
        """Whether the data are real, so that formulas for circular symbols do not hold."""
        return isinstance(self.waveform, LinearWaveform) and self.waveform.real_symbols

    @property
    def echo_cost(self) -> int:
        """About how many narrow-band echoes take as long as one of this link's."""
        if isinstance(self.chain.propagation, CopyingPropagation):
            return 4 * (1 + len(self.chain.propagation.offsets))
        return 8 if self.chain.propagation.stretched else 1

    def product_cost(self, n_paths: int) -> float:
        """Return the rough time of a product with Hᴴ·H, in multiplications of a dense matrix product."""
        return n_paths * self.echo_cost * 128 * (self.size + self.sent_size + 1024)

    @property
    def has_symbol_grid(self) -> bool:
        """Whether frames are received as they are sent: M symbols of N values, by a unitary transform."""
        return not isinstance(self.waveform, LinearWaveform)

    def to_tones(self, symbols: Array) -> Array:
        """Return each symbol's DFT, in which paths of small Doppler are nearly diagonal."""
        waveform = self.waveform._unitary
        if waveform is None or waveform._symbols_are_tones:
            return symbols
        grid = symbols.reshape(-1, waveform.n_symbols, waveform.n_subcarriers)
        return fft.fft(waveform.synthesize(grid), norm="ortho").reshape(symbols.shape)

    def from_tones(self, tones: Array) -> Array:
        """Return the symbols of which `to_tones` gives these `tones`."""
        waveform = self.waveform._unitary
        if waveform is None or waveform._symbols_are_tones:
            return tones
        grid = tones.reshape(-1, waveform.n_symbols, waveform.n_subcarriers)
        return np.reshape(waveform.analyze(fft.ifft(grid, norm="ortho")), tones.shape)

    def delay_jumps(self, low: float, high: float) -> Array:
        """Return the delays strictly between `low` and `high` at which the echo is not smooth, sorted."""
        jumps = np.unique(np.asarray(self.channel.delay_jumps(self.waveform, low, high), float))
        return jumps[(jumps > low + 1e-9) & (jumps < high - 1e-9)]

    def echoes(self, symbols: Array) -> Echoes:
        """Return the unit-gain echoes of frames shaped (frames, sent_size)."""
        propagation = self.chain.propagation
        if self.chain.coordinates == propagation.coordinates:  # the channel is the whole chain
            return propagation.echoes(symbols)
        narrow = ChainEchoes(self.narrow_chain, self._by_stream(symbols), prod(self.shapes.elements))
        return SquintEchoes(self.chain, narrow) if self.squints else narrow

    @cached_property
    def basis(self) -> Echoes:
        """The echoes of silence, for the methods that need no symbols."""
        return self.echoes(np.zeros((1, self.sent_size), complex))

    def by_element(self, symbols: Array) -> Array:
        """Return what each transmit element sends of flat frames, shaped (frames, elements, M·N)."""
        return self._precoder @ self._by_stream(symbols)

    def _by_stream(self, symbols: Array) -> Array:
        return symbols.reshape(len(symbols), -1, self.waveform.frame_size)

    def propagate(self, samples: Array, coords: Array, gains: Array) -> Array:
        """Take time samples (frames, transmit elements, n_samples) to those of each receive element.

        The paths have `coords` (frames or 1, K, D) and `gains` (frames or 1, K).
        """
        total = np.zeros((len(samples), prod(self.shapes.elements), samples.shape[2]), complex)
        for coord, gain in zip(coords.swapaxes(0, 1), gains.T, strict=True):
            total += gain[:, None, None] * self.chain.on_samples(samples, self.chain.at(coord.T))
        return total

    def matrices(self, coords: Array, gains: Array) -> Array:
        """Return H of each scene, (scenes, size, sent_size), from the echoes of the unit vectors.

        The scenes have `coords` (scenes or 1, K, D) and `gains` (scenes, K).
        """
        n_scenes, n_paths = gains.shape
        if len(coords) == 1 < n_scenes and np.all(gains == gains[0]):
            return np.broadcast_to(self.matrices(coords, gains[:1]), (n_scenes, self.size, self.sent_size))
        if len(coords) == 1 and n_scenes > n_paths:  # only the gains vary
            by_path = self.matrices(coords[0, :, None], np.ones((n_paths, 1), complex))
            return np.tensordot(gains, by_path, 1)
        impulses = self.echoes(np.eye(self.sent_size, dtype=complex))
        coords = np.broadcast_to(coords, (n_scenes, *coords.shape[1:]))
        columns = [
            impulses.restore(impulses.superpose(paths[None], path_gains[None]))
            for paths, path_gains in zip(coords, gains, strict=True)
        ]
        return np.array(columns).swapaxes(1, 2)

    def forward(self, symbols: Array, coords: Array, weights: Array) -> Array:
        """Return H·x in the working basis, for the H of `Echoes.adjoint`."""
        echoes = self.echoes(symbols)
        if weights.shape[2] == 1:
            return echoes.superpose(coords[None], weights[..., 0])
        total = weights[:, :1] @ echoes.jacobian(*coords[0, :, None])
        for k in range(1, len(coords)):
            total += weights[:, k, None] @ echoes.jacobian(*coords[k, :, None])
        return total[:, 0]

    def adjoint(self, vectors: Array, coords: Array, weights: Array) -> Array:
        """Return Hᴴ·v as `Echoes.adjoint` does, or failing that from the echo of every unit vector."""
        if self.has_adjoint:
            return self.basis.adjoint(vectors, coords, weights)
        symbols = np.empty((len(vectors), self.sent_size), complex)
        for part in batches(self.sent_size, self.size * weights[0].size):
            impulses = self.echoes(np.eye(part.stop - part.start, self.sent_size, part.start, complex))
            rows = impulses.jacobians(coords[None])[:, :, : weights.shape[2]]
            products = rows.conj() @ vectors.T
            symbols[:, part] = (products * weights.conj().transpose(1, 2, 0)).sum(axis=(1, 2)).T
        return symbols

    @cached_property
    def has_adjoint(self) -> bool:
        """Whether `adjoint` needs no matrix. A dot test notices a subclass that it no longer describes."""
        self.require_room()
        coord = np.clip(0.3 * self.units.cell, *self.units.limits)[None]
        weights = np.ones((1, 1, 1))
        sent = probe(1, self.sent_size)
        received = probe(2, self.size)[1:]
        try:
            back = self.basis.adjoint(received, coord, weights)
        except NoAdjointError:
            return False
        echo = self.forward(sent, coord, weights)
        return bool(np.isclose(np.vdot(back, sent), np.vdot(received, echo), rtol=1e-9, atol=0))

    def grams(self, symbols: Array, coords: Array) -> Array:
        """Return `Echoes.gram` of each frame of `symbols`, at `coords` (K, D)."""
        parts = tracked(batches(len(symbols), self.size * len(coords)), "bound")
        return np.concatenate([self.echoes(symbols[part]).gram(coords[None]) for part in parts])

    def mean_gram(self, coords: Array, variance: Array, n_copies: int = 1) -> Array | None:
        """Return the exact mean of `grams` over uncorrelated zero-mean symbols of this `variance` (M, N).

        It is the channel's closed form, or else a sum over unit vectors. The result is None if that sum is
        too costly, or if the link is not linear. `n_copies` is as for `Propagation.average`.
        """
        if self.spatial:
            return self._mean_gram_of_arrays(coords, variance)

        if any(fault.nonlinear for fault in link_faults(self.waveform, self.channel)):
            return None
        used = np.flatnonzero(variance)
        if len(used):
            closed_form = self.chain.propagation.average(coords, variance, n_copies)
            if closed_form is not None:
                return closed_form
        if len(used) * self.size * self.echo_cost * n_copies > MAX_EXACT_SIZE**2:
            return None

        # If most symbols have one variance, the closed form serves for that, and the sum only corrects it.
        common = np.median(variance)
        differs = np.flatnonzero(variance != common)
        if 2 * len(differs) < len(used) and not self.chain.propagation.stretched:
            even = self.chain.propagation.average(coords, np.full(variance.shape, common), n_copies)
            if even is not None:
                return even + self._sum_of_grams(coords, differs, variance.flat[differs] - common)
        return self._sum_of_grams(coords, used, variance.flat[used])

    def _sum_of_grams(self, coords: Array, symbols: Array, weights: Array) -> Array:
        """Return the sum of the `grams` of the unit vectors of these `symbols`, under their `weights`."""
        total = np.zeros((coords.size + len(coords),) * 2)
        for part in tracked(batches(len(symbols), self.size), "bound"):
            impulses = (symbols[part, None] == np.arange(self.sent_size)).astype(complex)
            total = total + np.tensordot(weights[part], self.grams(impulses, coords), 1)
        return total

    def _mean_gram_of_arrays(self, coords: Array, variance: Array) -> Array | None:
        """Return `mean_gram` from that of one antenna at each end, without any element's samples."""
        single = self.without_arrays()
        in_channel = coords[:, self.columns(single.names)]
        propagation = self.chain.propagation
        if not isinstance(propagation, CopyingPropagation):
            in_time = single.mean_gram(in_channel, variance)
            return None if in_time is None else self.chain.mean_gram(in_time, coords)

        if self._may_neglect_squint and variance.any():
            in_time = propagation.average(in_channel, variance, squint=2 * self.squint)
            if in_time is not None:
                return self.narrow_chain.mean_gram(in_time, coords)
        n_copies = len(propagation.offsets)
        if (len(coords) * n_copies) ** 2 * single.size > _MAX_COPY_WORK:
            return None
        copies = in_channel.repeat(n_copies, axis=0)
        copies[:, 0] += np.tile(propagation.offsets, len(coords))
        of_copies = single.mean_gram(copies, variance, n_copies)
        return None if of_copies is None else mean_squint_gram(self.chain, of_copies, coords)

    @property
    def _may_neglect_squint(self) -> bool:
        """Whether a slight squint leaves the bounds as they are.

        It does not under a precoder, whose nulls it fills. Nor does it if the origin lies outside the array,
        or in the near field, because the delay at the origin then depends on a place that is poorly known.
        """
        if self._arguments["precoder"] is not None or "distance" in self.names:
            return False
        if any(fault.nonlinear for fault in link_faults(self.waveform, self.channel)):
            return False
        arrays = [end.positions for end in (self.at_receiver, self.at_transmitter) if end is not None]
        return all(np.all(np.abs(q.mean(axis=0)) <= 2 * q.std(axis=0) + 1e-9) for q in arrays)
