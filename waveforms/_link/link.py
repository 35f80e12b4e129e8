"""A waveform and a channel: from symbols sent to symbols received."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from math import prod
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array, batches
from waveforms._channels.band_limited import BandLimitedChannel
from waveforms._channels.channel import Channel
from waveforms._link.chain_echoes import require_room
from waveforms._link.clutter_modes import ClutterModes, clutter_box
from waveforms._link.first_use import link_faults
from waveforms._link.model import LinkModel
from waveforms._link.path import SignalPath, ideal_echo, simulate
from waveforms._modulation.impairment import Impairment
from waveforms._modulation.linear import LinearWaveform
from waveforms._modulation.nr import NewRadio
from waveforms._modulation.probes import require_unitary
from waveforms._modulation.spread import band_edge
from waveforms._modulation.waveform import Waveform, block_shape
from waveforms._scene.antennas import MAX_ANTENNAS, AntennaArray, has_own_steering
from waveforms._scene.clutter import Clutter
from waveforms._scene.target import SPEED_OF_LIGHT, Target, Targets, as_targets
from waveforms._subclasses import built_in, once, warn_of
from waveforms._symbols.sources import Source
from waveforms._units import quantity

MAX_MATRIX_SIZE = 4096  # rows or columns; a square matrix of this size takes 256 MiB
MAX_MAP_SIZE = 2**26  # real values, which take 512 MiB


def _as_precoder(name: str, value: ArrayLike) -> Array:
    """Return a read-only copy of a user's precoder, scaled to Frobenius norm 1."""
    weights = checks.array(name, value, complex).copy()
    if weights.ndim not in (1, 2) or not weights.any():
        raise ValueError(
            f"{name}={checks.show(value)} has shape {weights.shape} or is all zeros; pass weights shaped "
            "(elements,) or (elements, streams), such as tx_array.beam(0.35)."
        )
    checks.size_limit(f"The number of streams in {name}", weights[0].size, MAX_ANTENNAS, "use fewer")
    norm = np.hypot.reduce(np.abs(weights).ravel())  # this cannot overflow, as a sum of squares can
    if abs(norm - 1) > 1e-12:  # weights that are scaled already stay the same to the last bit
        weights /= np.abs(weights).max()
        weights /= np.linalg.norm(weights)
    weights.flags.writeable = False
    return weights


def _precoder_key(weights: Array | None) -> object:
    """Return a hashable value by which links compare their precoders."""
    return None if weights is None else (weights.shape, weights.tobytes())


def _as_impairments(name: str, value: Impairment | Iterable[Impairment]) -> tuple[Impairment, ...]:
    """Return one impairment or several as a tuple."""
    stages = value if isinstance(value, Iterable) else [value]
    return tuple(checks.instance(name, stage, Impairment, "RappAmplifier(backoff_db=3)") for stage in stages)


_ARRAY = attrs.validators.optional(checks.field(checks.instance, AntennaArray, "LinearArray(8)"))


@attrs.frozen
class Link:
    """A waveform and a channel, from the modulator's input to the demodulator's output.

    For the symbols x, the received frame is y = Σ_k gain_k·H(delay_k, Doppler_k)·x + noise, with one term for
    each target k. A frame holds M symbols of N subcarriers, and is shaped (..., M·N). Leading axes are a
    batch. With a `LinearWaveform`, a received frame is its L time samples instead.

    With an array at either end, the link also measures the azimuth `angle`, and the `elevation` if an array's
    elements differ in height. Element a then receives Σ_k gain_k·a_rx[a]·H_k·a_txᵀ·W·x, plus its own noise,
    where a_rx and a_tx are the steering vectors towards target k.

    Parameters
    ----------
    waveform : Waveform
        The modulator and the demodulator.
    channel : Channel, optional
        How a target's delay and Doppler act on the signal. The default is `BandLimitedChannel()`.
    rx_array : AntennaArray, optional
        The receive array. Received frames are then shaped (..., elements, M·N), and the SNR is per element.
    tx_array : AntennaArray, optional
        The transmit array. Symbols are then shaped (..., streams, M·N). By default each element sends its own
        stream.
    precoder : array_like, optional
        The weights W, shaped (elements, streams), or (elements,) for one stream of symbols (..., M·N). They
        are scaled to Frobenius norm 1, so that every array sends the same total power.
    impairments : Impairment or sequence of Impairment, optional
        Stages that act on the time samples in this order, each at the transmitter or at the receiver.
        `receive` and studies apply them, and rates, `misspecified_crb` and `position_crb` include them.
        `echo`, `matrix`, `crb`, `ziv_zakai` and the definition of the SNR remain those of the ideal link.
    clutter : Clutter, optional
        A background that `receive` and studies draw. `crb` gives the bound in this clutter, and
        `MaximumLikelihood` and `Detector` whiten it. `echo` and `matrix` hold the targets only.
    carrier : float, optional
        The carrier frequency in hertz. With it, the band-limited channel stretches the echo of a moving
        target, and gives each element its own delay, so that beams squint. The cyclic channel, the chirp
        channel and your own channels remain narrow-band.
    wave_speed : float, optional
        The speed of the wave in metres per second, for every conversion to or from metres. The default is the
        speed of light.
    accelerating : bool, default False
        Whether the link also measures each target's `doppler_rate`.
    bistatic : bool, default False
        Whether the transmit array sees its own direction: `departure`, and `departure_elevation` if its
        elements differ in height. It is then in the far field. By default both arrays see one direction.
    near_field : bool, default False
        Whether the wavefront is spherical, so that the link also measures `distance`. It needs a `carrier`.

    Examples
    --------
    A delay of one sample turns the phase by −90° from one of four subcarriers to the next.

    >>> from waveforms import OFDM
    >>> link = Link(OFDM(n_subcarriers=4, sample_rate=1e6, prefix_length=1))
    >>> np.angle(link.echo(np.ones(4), Target(delay=1e-6))[:2], deg=True).round(6) + 0.0
    array([  0., -90.])
    """

    waveform: Waveform = attrs.field(validator=checks.field(checks.instance, Waveform, "OFDM(...)"))
    channel: Channel = attrs.field(
        factory=BandLimitedChannel, validator=checks.field(checks.instance, Channel, "BandLimitedChannel()")
    )
    rx_array: AntennaArray | None = attrs.field(default=None, kw_only=True, validator=_ARRAY)
    tx_array: AntennaArray | None = attrs.field(default=None, kw_only=True, validator=_ARRAY)
    precoder: Array | None = attrs.field(
        default=None,
        kw_only=True,
        eq=_precoder_key,
        validator=attrs.validators.optional(checks.field(_as_precoder)),
    )
    impairments: Sequence[Impairment] = attrs.field(
        default=(), kw_only=True, validator=checks.field(_as_impairments)
    )
    clutter: Clutter | None = attrs.field(
        default=None,
        kw_only=True,
        validator=attrs.validators.optional(
            checks.field(checks.instance, Clutter, "Clutter((0, 1e-6), power=1e4)")
        ),
    )
    carrier: float | None = attrs.field(
        default=None, kw_only=True, validator=attrs.validators.optional(checks.field(checks.positive))
    )
    wave_speed: float = attrs.field(
        default=SPEED_OF_LIGHT, kw_only=True, validator=checks.field(checks.positive)
    )
    accelerating: bool = attrs.field(default=False, kw_only=True, validator=checks.field(checks.flag))
    bistatic: bool = attrs.field(default=False, kw_only=True, validator=checks.field(checks.flag))
    near_field: bool = attrs.field(default=False, kw_only=True, validator=checks.field(checks.flag))

    def __attrs_post_init__(self) -> None:
        faults = link_faults(self.waveform, self.channel)
        for fault in faults:
            if fault.fatal:
                raise ValueError(fault.text)
        require_unitary(self.waveform)
        self.channel.validate(self.waveform)
        warn_of(fault.text for fault in faults)
        n_tx_elements = 0 if self.tx_array is None else self.tx_array.n_elements
        if self.precoder is not None and len(self.precoder) != n_tx_elements:
            raise ValueError(
                f"precoder has shape {self.precoder.shape} but tx_array={self.tx_array}; pass a tx_array, "
                "and one row of weights for each of its elements."
            )
        self._check_geometry()
        block_shape(self.waveform)  # this refuses a prefix that does not fit the blocks
        if self.carrier is not None:
            _check_carrier(self.waveform, self.carrier)
        for impairment in self.impairments:
            impairment._validate(self.waveform)
        if self.clutter is not None:
            clutter_box(self._model(), self.clutter)  # this refuses clutter that the channel does not model
        if self._has_array:
            model = self._model()
            require_room(model.sent_size)
            if any(has_own_steering(array) for array in (self.rx_array, self.tx_array) if array is not None):
                # This refuses an override that cannot take the link's coordinates.
                model.steering(np.clip(np.outer([-0.1, -0.2, 0.3], model.units.cell), *model.units.limits))

    def _check_geometry(self) -> None:
        """Refuse `bistatic` and `near_field` if the link lacks what they act on."""
        if self.bistatic and self.tx_array is None:
            raise ValueError(
                "bistatic=True gives the transmit array its own direction, but tx_array=None; pass a "
                "tx_array, or leave bistatic out."
            )
        if self.near_field and self.rx_array is None and (self.bistatic or self.tx_array is None):
            raise ValueError(
                "near_field=True measures the distance from an array, but rx_array=None; pass an rx_array."
            )
        if self.near_field and self.carrier is None:
            raise ValueError(
                "near_field=True needs the wavelength, but carrier=None; pass the carrier in hertz."
            )

    @property
    def _has_array(self) -> bool:
        return self.rx_array is not None or self.tx_array is not None

    def _model(self) -> LinkModel:
        return self._kept_model or self._new_model()

    @cached_property
    def _kept_model(self) -> LinkModel | None:
        """The model that all calls share, or None if a user's part could change between them."""
        parts = (self.waveform, self.channel, self.rx_array, self.tx_array)
        is_frozen = all(built_in(part) for part in parts if part is not None)
        return self._new_model() if is_frozen else None

    def _new_model(self) -> LinkModel:
        return LinkModel(
            self.waveform,
            self.channel,
            self.rx_array,
            self.tx_array,
            self.precoder,
            carrier=self.carrier,
            wave_speed=self.wave_speed,
            accelerating=self.accelerating,
            bistatic=self.bistatic,
            near_field=self.near_field,
        )

    @property
    def label(self) -> str:
        """The link's name in tables and figures: its waveform, what else shapes the echo, and its channel."""
        labels = [self.waveform.label]
        if self.rx_array is not None:
            labels.append(f"{self.rx_array.n_elements} rx")
        if self.tx_array is not None:
            labels.append(f"{self.tx_array.n_elements} tx")
        if self.bistatic:
            labels.append("bistatic")
        if self.near_field:
            labels.append("near field")
        if self.carrier is not None and (self.channel._stretches or self.near_field):
            labels.append(f"{quantity(self.carrier, 'Hz', 4)} carrier")
        if self.accelerating:
            labels.append("accelerating")
        return ", ".join([*labels, self.channel.label])

    @property
    def resolution(self) -> tuple[float, ...]:
        """The resolution cell with the default symbols: 1/bandwidth in seconds, and 1/duration in hertz.

        With an array, a third entry is 1/(aperture + smallest spacing) of the virtual array. It is in sin θ,
        which equals radians near broadside. Entries follow for any elevation, distance, departure and
        departure elevation. That of the distance is in 1/distance, per metre. An `accelerating` link has a
        last entry of 8/duration², in hertz per second.
        """
        model = self._model()
        cells = zip(model.resolution(None), model.coordinates, strict=True)
        return tuple(float(cell * coordinate.scale) for cell, coordinate in cells)

    def random_symbols(
        self, rng: np.random.Generator, n_frames: int | None = None, source: Source | None = None
    ) -> Array:
        """Draw symbols in the shape that this link sends, with each stream drawn on its own.

        Parameters
        ----------
        rng : numpy.random.Generator
            The random generator.
        n_frames : int, optional
            The number of frames. By default there is one, with no axis of frames.
        source : SymbolSource or array_like, optional
            The source of the symbols, or one fixed frame. The default is the waveform's `default_source`.

        Returns
        -------
        ndarray
            Complex symbols shaped (n_frames, M·N), or (n_frames, streams, M·N) if the link has streams.
        """
        model = self._model()
        flat_symbols = model.streams.draw(rng, 1 if n_frames is None else n_frames, source)
        symbols = model.shapes.as_sent(flat_symbols)
        return symbols[0] if n_frames is None else symbols

    def echo(self, symbols: ArrayLike, targets: Targets) -> Array:
        """Compute the demodulated echo of the targets, with no noise, clutter or impairments.

        Parameters
        ----------
        symbols : array_like
            The frames sent, shaped (..., M·N), or (..., streams, M·N) if the link has streams.
        targets : Target or sequence of Target
            The targets, whose echoes add up. The sequence may be empty.

        Returns
        -------
        ndarray
            One frame for each frame sent, shaped (..., M·N), or (..., elements, M·N) with a receive array.
        """
        model = self._model()
        sent, batch_shape = _flat_symbols(model, symbols)
        coords, gains = model.units.locate(as_targets(targets, allow_none=True))
        echo, _ = ideal_echo(model, sent, coords[None], gains[None])
        return model.shapes.as_received(echo.reshape(*batch_shape, -1))

    def receive(
        self,
        symbols: ArrayLike,
        targets: Targets,
        *,
        snr_db: float,
        rng: np.random.Generator,
        snr_reference: float | None = None,
    ) -> Array:
        """Simulate the demodulated frames: the echo, clutter and white noise, through any impairments.

        Parameters
        ----------
        symbols : array_like
            The frames sent, shaped as for `echo`.
        targets : Target or sequence of Target
            The targets. The sequence may be empty.
        snr_db : float
            The SNR per sample, in dB. The noise power per sample is |snr_reference|²/SNR.
        rng : numpy.random.Generator
            The generator of the noise, the clutter and any random impairments.
        snr_reference : float, optional
            The gain to which `snr_db` refers. By default it is the first target's, or 1 if there is none.

        Returns
        -------
        ndarray
            The received frames, shaped like the result of `echo`.
        """
        model = self._model()
        sent, batch_shape = _flat_symbols(model, symbols)
        coords, gains = model.units.locate(as_targets(targets, allow_none=True))
        if snr_reference is not None:
            reference_gain = checks.gain("snr_reference", snr_reference)
        else:
            reference_gain = gains[0] if len(gains) else 1
        noise_amplitude = abs(reference_gain) / np.sqrt(checks.snr(checks.real("snr_db", snr_db)))
        reception = simulate(signal_path(self), sent, coords[None], gains[None], checks.generator(rng))
        return model.shapes.as_received(reception.received(noise_amplitude).reshape(*batch_shape, -1))

    def matrix(self, targets: Targets) -> Array:
        """Compute the dense channel matrix H, for which the echo of the symbols x is H @ x.

        Parameters
        ----------
        targets : Target or sequence of Target
            The targets, whose matrices add up.

        Returns
        -------
        ndarray
            H, shaped (M·N, M·N). With arrays it is shaped (elements·M·N, streams·M·N), and
            ``echo.ravel() == H @ x.ravel()``. Neither side may exceed 4096.
        """
        model = self._model()
        side = "M·N × elements or streams" if self._has_array else "M·N"
        longer_side = max(model.size, model.sent_size)
        checks.size_limit(
            f"The matrix's side, {side},", longer_side, MAX_MATRIX_SIZE, "use echo, which needs none"
        )
        unit_vectors = model.shapes.as_sent(np.eye(model.sent_size))
        return self.echo(unit_vectors, targets).reshape(model.sent_size, -1).T

    def derivatives(self, symbols: ArrayLike, targets: Targets) -> tuple[Array, ...]:
        """Differentiate the echo with respect to each coordinate of each target.

        Parameters
        ----------
        symbols : array_like
            The frames sent, shaped as for `echo`.
        targets : Target or sequence of Target
            The targets.

        Returns
        -------
        tuple of ndarray
            ∂echo/∂delay, per second, and ∂echo/∂Doppler, per hertz. With an array, ∂echo/∂angle follows, per
            radian, and then those in any elevation, distance, departure and departure elevation. On an
            `accelerating` link, ∂echo/∂doppler_rate comes last. Each is shaped like the result of `echo`,
            with a further last axis if `targets` is a sequence.
        """
        model = self._model()
        sent, batch_shape = model.shapes.sent(symbols, allow_silent=True)
        coords, gains = model.units.locate(as_targets(targets))
        echoes = model.echoes(sent)
        jacobians = echoes.jacobians(coords[None])
        if model.units.directions:
            jacobians = model.units.row_shear(coords) @ jacobians
        si_per_working = model.units.slopes(coords)
        derivatives = []
        for axis in range(len(model.coordinates)):
            by_target = []
            for k, gain in enumerate(gains):
                derivative = echoes.restore(jacobians[:, k, 1 + axis]) * (
                    gain * (1 / si_per_working[k, axis])
                )
                by_target.append(model.shapes.as_received(derivative.reshape(*batch_shape, -1)))
            stacked = np.stack(by_target, axis=-1)
            derivatives.append(stacked[..., 0] if isinstance(targets, Target) else stacked)
        return tuple(derivatives)

    def delay_doppler_map(
        self,
        received: ArrayLike,
        symbols: ArrayLike,
        *,
        delays: ArrayLike,
        dopplers: ArrayLike,
        angles: ArrayLike | None = None,
        doppler_rates: ArrayLike | None = None,
        elevations: ArrayLike | None = None,
        distances: ArrayLike | None = None,
        departures: ArrayLike | None = None,
        departure_elevations: ArrayLike | None = None,
    ) -> Array:
        """Compute the matched filter's output power |aᴴy|²/‖a‖² on a grid of delays and Dopplers.

        Here y is a received frame, and a is the echo of a target of gain 1 at a point of the grid. For one
        target in white noise, the peak is the maximum-likelihood estimate. Noise alone gives its power per
        sample, on average.

        Parameters
        ----------
        received : array_like
            The received frames, shaped like the result of `echo`.
        symbols : array_like
            The frames sent: one for each received frame, or one for all.
        delays : array_like
            The delays of the grid, in seconds.
        dopplers : array_like
            The Doppler shifts of the grid, in hertz.
        angles : array_like, optional
            The angles of the grid, in radians. Pass them if, and only if, the link measures the angle.
        doppler_rates : array_like, optional
            The Doppler rates of the grid, in hertz per second. Pass them if, and only if, the link is
            `accelerating`.
        elevations, distances, departures, departure_elevations : array_like, optional
            The grid in each of these coordinates that the link measures, in radians or metres.

        Returns
        -------
        ndarray
            The map of each frame, shaped (..., delays, dopplers). Axes follow for those that are given of
            `angles`, `elevations`, `distances`, `departures`, `departure_elevations` and `doppler_rates`.
        """
        model = self._model().with_straight_axes()
        observed, sent, batch_shape = model.shapes.pair(received, symbols)
        arguments = {
            "delays": delays,
            "dopplers": dopplers,
            "angles": angles,
            "elevations": elevations,
            "distances": distances,
            "departures": departures,
            "departure_elevations": departure_elevations,
            "doppler_rates": doppler_rates,
        }
        names = [f"{name}s" for name in model.names]
        for name, values in arguments.items():
            if (values is not None) != (name in names):
                raise ValueError(
                    f"{name}={checks.show(values)} does not fit the link ({self.label} channel); pass the "
                    f"values to look at for {', '.join(names)}, which it measures, and no others."
                )
        axes = []
        for coordinate, name in zip(model.coordinates, names, strict=True):
            given = np.atleast_1d(checks.distances(name, distances)) if name == "distances" else None
            if given is None or given.ndim > 1 or not given.size:  # only a distance may be infinite
                given = checks.vector(name, arguments[name])
            axes.append(coordinate.checked(given, name))
        grid_shape = tuple(map(len, axes))
        n_points = prod(grid_shape)
        checks.size_limit(" × ".join(["frames", *names]), len(sent) * n_points, MAX_MAP_SIZE, "ask for fewer")
        maps = np.empty((len(sent), *grid_shape))
        for rows in batches(len(sent), max(model.size, n_points // 8)):
            echoes = model.echoes(sent[rows])
            maps[rows] = echoes.likelihood(echoes.project(observed[rows]), *axes)
        return maps.reshape(*batch_shape, *grid_shape)


def _check_carrier(waveform: Waveform, carrier: float) -> None:
    """Refuse a carrier that is too low for the signal's band, or that contradicts the waveform's own."""
    edge = band_edge(waveform) if isinstance(waveform, LinearWaveform) else 0.5
    if carrier < edge * waveform.sample_rate:
        raise ValueError(
            f"carrier={carrier:g} Hz is below half the signal's bandwidth, "
            f"{edge * waveform.sample_rate:g} Hz, so a part of the band would lie below 0 Hz; pass the "
            "centre frequency in hertz."
        )
    modulator = waveform._unitary
    if isinstance(modulator, NewRadio):
        agreed_carrier("NewRadio", modulator.carrier, carrier)


def agreed_carrier(owner: str, of_owner: float | None, of_link: float | None) -> float | None:
    """Return the carrier that `owner` or its link states, if either does. Two different ones are refused."""
    if of_link is None:
        return of_owner
    if of_owner is not None and not np.isclose(of_owner, of_link, rtol=1e-9, atol=0):
        raise ValueError(
            f"{owner} has carrier={of_owner:.10g}, but the link has carrier={of_link:.10g}; make them equal, "
            "or state it once."
        )
    return of_link


def on_carrier(link: Link, carrier: float | None, owner: str) -> Link:
    """Return `link` with the `carrier` that `owner` states."""
    checks.instance("link", link, Link, "Link(waveform)")
    carrier = agreed_carrier(owner, carrier, link.carrier)
    return link if carrier == link.carrier else attrs.evolve(link, carrier=carrier)


def _flat_symbols(model: LinkModel, symbols: ArrayLike) -> tuple[Array, tuple[int, ...]]:
    """Return a user's symbols as flat frames, and their batch shape, if their echo is not too large."""
    model.require_room()
    sent, batch_shape = model.shapes.sent(symbols, allow_silent=True)
    what = f"The echo of symbols of shape {np.shape(symbols)}"
    checks.size_limit(what, len(sent) * model.size, checks.MAX_ELEMENTS, "pass them in parts")
    return sent, batch_shape


def model_of(link: Link) -> LinkModel:
    """Return the link as an operator in working units, which is how bounds and estimators see it.

    Callers may share the result, so they must not change it.
    """
    return checks.instance("link", link, Link, "Link(waveform)")._model()


def signal_path(link: Link) -> SignalPath:
    """Return the parts of the link that `simulate` needs."""
    return SignalPath(model_of(link), link.impairments, clutter_of(link))


_OPTIONS = ("carrier", "wave_speed", "accelerating", "bistatic", "near_field")


def clutter_of(link: Link) -> ClutterModes | None:
    """Return the modes of the link's clutter, or None if it has no clutter."""
    if link.clutter is None or not link.clutter.power:
        return None
    return _cached_clutter_modes(
        link.waveform,
        link.channel,
        link.rx_array,
        link.tx_array,
        link.precoder,
        link.clutter,
        # `once` compares a tuple by value, but a float by identity.
        tuple((name, getattr(link, name)) for name in _OPTIONS),
    )


@once
def _cached_clutter_modes(
    waveform: Waveform,
    channel: Channel,
    rx_array: AntennaArray | None,
    tx_array: AntennaArray | None,
    precoder: Array | None,
    clutter: Clutter,
    options: tuple[tuple[str, Any], ...],
) -> ClutterModes:
    """Compute the modes once for all links that share these parts, whatever their impairments are."""
    model = LinkModel(waveform, channel, rx_array, tx_array, precoder, **dict(options))
    return ClutterModes(model, clutter)


def assumed_link(link: Link, given: Link | None, name: str = "link") -> Link:
    """Return the link that a receiver assumes: the `given` one, or else `link`, without any impairments.

    It must take the same frames as `link`, and measure the same coordinates or some of them.
    Messages call the true link `name`.
    """
    assumed = link if given is None else checks.instance("assumed", given, Link, "Link(waveform)")
    true_layout = _frame_layout(model_of(link))
    if assumed.accelerating and not link.accelerating:
        raise ValueError(
            f"assumed is accelerating, but {name} is not; make that accelerating too, with targets whose "
            "doppler_rate is 0."
        )
    if _frame_layout(model_of(assumed)) != true_layout:
        raise ValueError(
            f"assumed ({assumed.label} channel) does not take the frames of {name}; "
            "give it as many symbols, streams and elements."
        )
    further = [axis for axis in model_of(assumed).names if axis not in model_of(link).names]
    if further:
        raise ValueError(
            f"assumed ({assumed.label} channel) measures {further[0]}, but {name} does not, so its error has "
            "no meaning; let both measure it."
        )
    return attrs.evolve(assumed, impairments=()) if assumed.impairments else assumed


def _frame_layout(model: LinkModel) -> tuple[int, int, bool]:
    """Return the lengths of a received and of a sent frame, and whether the link has an array."""
    return model.size, model.sent_size, bool(model.spatial)
