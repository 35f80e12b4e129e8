"""A waveform and a channel: from symbols sent to symbols received."""

from collections.abc import Iterable, Sequence
from math import prod
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array, batches
from waveforms._channels.band_limited import BandLimitedChannel
from waveforms._channels.channel import Channel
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
from waveforms._scene.antennas import MAX_ANTENNAS, LinearArray
from waveforms._scene.clutter import Clutter
from waveforms._scene.target import SPEED_OF_LIGHT, Target, Targets, as_targets
from waveforms._subclasses import once, warn_of
from waveforms._symbols.sources import Source
from waveforms._units import quantity

MAX_MATRIX_SIZE = 4096
MAX_MAP_SIZE = 2**26
MAX_ARRAY_FRAME = 2**24


def _precoder(name: str, value: ArrayLike) -> Array:
    weights = checks.array(name, value, complex).copy()
    if weights.ndim not in (1, 2) or not weights.any():
        raise ValueError(
            f"{name}={checks.show(value)} has shape {weights.shape} or is all zeros; pass weights shaped "
            "(elements,) or (elements, streams), such as tx_array.beam(0.35)."
        )
    checks.size_limit(f"The number of streams in {name}", weights[0].size, MAX_ANTENNAS, "use fewer")
    if abs(np.hypot.reduce(np.abs(weights).ravel()) - 1) > 1e-12:  # so that scaling twice changes no bit
        weights /= np.abs(weights).max()
        weights /= np.linalg.norm(weights)
    weights.flags.writeable = False
    return weights


def _as_key(weights: Array | None) -> object:
    return None if weights is None else (weights.shape, weights.tobytes())


def _impairments(name: str, value: Impairment | Iterable[Impairment]) -> tuple[Impairment, ...]:
    listed = value if isinstance(value, Iterable) else [value]
    return tuple(checks.instance(name, each, Impairment, "RappAmplifier(backoff_db=3)") for each in listed)


_ARRAY = attrs.validators.optional(checks.field(checks.instance, LinearArray, "LinearArray(8)"))


@attrs.frozen
class Link:
    """y = Σ_k gain_k·H(delay_k, Doppler_k)·x + noise, from modulator input to demodulator output.

    Frames are shaped (..., M·N); leading axes are a batch. `targets` is a `Target` or a sequence.
    With a `LinearWaveform` a received frame is its L samples, wherever M·N stands for one below.
    With either array the link measures angle too, the same for both, and element a receives
    Σ_k gain_k·a_rx(θ_k)[a]·H_k·a_tx(θ_k)ᵀ·W·x plus noise of its own.

    Parameters
    ----------
    rx_array : received frames are then (..., elements, M·N). The SNR is that of one element.
    tx_array : symbols are then (..., streams, M·N); by default each element sends its own stream.
    precoder : W, shaped (elements, streams), or (elements,) for one stream of symbols (..., M·N). It is
        scaled to Frobenius norm 1, so that every array sends the same total power.
    impairments : stages on time samples, in order, each at the transmitter or the receiver. `receive` and
        studies apply them, and rates, `misspecified_crb` and `position_crb` include them. `echo`, `matrix`,
        `crb`, `ziv_zakai` and the meaning of the SNR stay the ideal link's.
    clutter : a background that `receive` and studies draw. `crb` gives the bound in it, and
        `MaximumLikelihood` and `Detector` whiten it. `echo` and `matrix` are the targets' alone.
    carrier : in hertz. With it the band-limited channel stretches the echo of a moving target. The cyclic
        and chirp channels, and your own, stay narrow-band.
    wave_speed : in metres per second, by default that of light. It enters wherever metres do.
    accelerating : whether the link measures each target's `doppler_rate` too.

    >>> from waveforms import OFDM
    >>> link = Link(OFDM(n_subcarriers=4, sample_rate=1e6, prefix_length=1))
    >>> np.angle(link.echo(np.ones(4), Target(delay=1e-6))[:2], deg=True).round(6) + 0.0
    array([  0., -90.])
    """

    waveform: Waveform = attrs.field(validator=checks.field(checks.instance, Waveform, "OFDM(...)"))
    channel: Channel = attrs.field(
        factory=BandLimitedChannel, validator=checks.field(checks.instance, Channel, "BandLimitedChannel()")
    )
    rx_array: LinearArray | None = attrs.field(default=None, kw_only=True, validator=_ARRAY)
    tx_array: LinearArray | None = attrs.field(default=None, kw_only=True, validator=_ARRAY)
    precoder: Array | None = attrs.field(
        default=None, kw_only=True, eq=_as_key, validator=attrs.validators.optional(checks.field(_precoder))
    )
    impairments: Sequence[Impairment] = attrs.field(
        default=(), kw_only=True, validator=checks.field(_impairments)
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

    def __attrs_post_init__(self) -> None:
        for fault in link_faults(self.waveform, self.channel):
            if fault.fatal:
                raise ValueError(fault.text)
        require_unitary(self.waveform)
        self.channel.validate(self.waveform)
        warn_of(each.text for each in link_faults(self.waveform, self.channel))
        senders = 0 if self.tx_array is None else self.tx_array.n_elements
        if self.precoder is not None and len(self.precoder) != senders:
            raise ValueError(
                f"precoder has shape {self.precoder.shape} but tx_array={self.tx_array}; pass a tx_array, "
                "and one row of weights for each of its elements."
            )
        block_shape(self.waveform)
        if self.carrier is not None:
            _check_carrier(self.waveform, self.carrier)
        for each in self.impairments:
            each._validate(self.waveform)
        if self.clutter is not None:
            clutter_box(self._model(), self.clutter)
        if self._has_array:
            model = self._model()
            what = "Antenna elements or streams × symbols a frame"
            checks.size_limit(what, max(model.size, model.sent_size), MAX_ARRAY_FRAME, "use fewer of either")

    @property
    def _has_array(self) -> bool:
        return self.rx_array is not None or self.tx_array is not None

    def _model(self) -> LinkModel:
        return LinkModel(
            self.waveform,
            self.channel,
            self.rx_array,
            self.tx_array,
            self.precoder,
            carrier=self.carrier,
            wave_speed=self.wave_speed,
            accelerating=self.accelerating,
        )

    @property
    def label(self) -> str:
        """The waveform's name, what else shapes the echo, and the channel's name."""
        arrays = {"rx": self.rx_array, "tx": self.tx_array}
        parts = [f"{each.n_elements} {side}" for side, each in arrays.items() if each is not None]
        if self.carrier is not None and self.channel._stretches:
            parts.append(f"{quantity(self.carrier, 'Hz', 4)} carrier")
        if self.accelerating:
            parts.append("accelerating")
        return ", ".join([self.waveform.label, *parts, self.channel.label])

    @property
    def resolution(self) -> tuple[float, ...]:
        """One cell with the default symbols: 1/bandwidth in seconds, and 1/duration in hertz.

        With an array, a third entry is 1/(aperture + smallest spacing) of the virtual array: in sin θ,
        which near broadside is radians. An `accelerating` link has a last entry of 8/duration², in hertz per
        second.
        """
        model = self._model()
        return tuple(
            float(cell * each.scale)
            for cell, each in zip(model.resolution(None), model.coordinates, strict=True)
        )

    def random_symbols(
        self, rng: np.random.Generator, n_frames: int | None = None, source: Source | None = None
    ) -> Array:
        """As `Waveform.random_symbols`, in the shape that this link sends, each stream drawn on its own."""
        model = self._model()
        drawn = model.shapes.as_sent(model.streams.draw(rng, 1 if n_frames is None else n_frames, source))
        return drawn[0] if n_frames is None else drawn

    def echo(self, symbols: ArrayLike, targets: Targets) -> Array:
        """The noise-free demodulated frames, one for each frame of `symbols`."""
        model = self._model()
        sent, batch = _sendable(model, symbols)
        coords, gains = model.units.locate(as_targets(targets, allow_none=True))
        return model.shapes.as_received(
            ideal_echo(model, sent, coords[None], gains[None])[0].reshape(*batch, -1)
        )

    def receive(
        self,
        symbols: ArrayLike,
        targets: Targets,
        *,
        snr_db: float,
        rng: np.random.Generator,
        snr_reference: float | None = None,
    ) -> Array:
        """`echo`, clutter and white noise of power |snr_reference|²/SNR a sample, through any impairments.

        By default that gain is the first target's, or 1 if there are none.
        """
        model = self._model()
        sent, batch = _sendable(model, symbols)
        coords, gains = model.units.locate(as_targets(targets, allow_none=True))
        reference = [*gains, 1][0] if snr_reference is None else checks.gain("snr_reference", snr_reference)
        level = abs(reference) / np.sqrt(checks.snr(checks.real("snr_db", snr_db)))
        reception = simulate(signal_path(self), sent, coords[None], gains[None], checks.generator(rng))
        return model.shapes.as_received(reception.received(level).reshape(*batch, -1))

    def matrix(self, targets: Targets) -> Array:
        """The dense H, shaped (M·N, M·N), with echo = H @ x.

        With arrays it is (elements·M·N, streams·M·N), with echo.ravel() = H @ x.ravel().
        """
        model = self._model()
        what = "The matrix's side, M·N" + " × elements or streams" * self._has_array + ","
        checks.size_limit(
            what, max(model.size, model.sent_size), MAX_MATRIX_SIZE, "use echo, which needs none"
        )
        return (
            self.echo(model.shapes.as_sent(np.eye(model.sent_size)), targets).reshape(model.sent_size, -1).T
        )

    def derivatives(self, symbols: ArrayLike, targets: Targets) -> tuple[Array, ...]:
        """∂echo/∂delay (per second) and ∂echo/∂Doppler (per hertz), each shaped like `echo`.

        With an array, ∂echo/∂angle (per radian) follows, and on an `accelerating` link ∂echo/∂doppler_rate
        comes last. For a sequence of targets, each gains a last axis.
        """
        model = self._model()
        sent, batch = model.shapes.sent(symbols, allow_silent=True)
        coords, gains = model.units.locate(as_targets(targets))
        echoes = model.echoes(sent)
        jacobians, slopes = echoes.jacobians(coords[None]), []
        for axis, units in enumerate(model.units.slopes(coords).T):
            each = [
                echoes.restore(jacobians[:, k, 1 + axis]) * (gain * (1 / units[k]))
                for k, gain in enumerate(gains)
            ]
            stacked = np.stack([model.shapes.as_received(own.reshape(*batch, -1)) for own in each], axis=-1)
            slopes.append(stacked[..., 0] if isinstance(targets, Target) else stacked)
        return tuple(slopes)

    def delay_doppler_map(
        self,
        received: ArrayLike,
        symbols: ArrayLike,
        *,
        delays: ArrayLike,
        dopplers: ArrayLike,
        angles: ArrayLike | None = None,
        doppler_rates: ArrayLike | None = None,
    ) -> Array:
        """The likelihood |aᴴy|²/‖a‖², shaped (..., delays, dopplers), a being a unit-gain echo.

        `delays` are seconds and `dopplers` hertz. Noise alone gives its power per sample, on average.
        A link with an array needs `angles` too, in radians, and the map gains that axis. So it is with an
        `accelerating` link and `doppler_rates`, in hertz per second, whose axis is the last.
        """
        model = self._model()
        observed, sent, batch = model.shapes.pair(received, symbols)
        if (angles is not None) != self._has_array:
            raise ValueError(
                f"angles={checks.show(angles)} does not fit the link ({self.label} channel); pass the "
                "angles to look at if it has an array, and none if it has not."
            )
        if (doppler_rates is not None) != self.accelerating:
            raise ValueError(
                f"doppler_rates={checks.show(doppler_rates)} does not fit the link ({self.label} channel); "
                "pass the rates to look at if it is accelerating, and none if it is not."
            )
        offered = {"delays": delays, "dopplers": dopplers, "angles": angles, "doppler_rates": doppler_rates}
        given = {name: values for name, values in offered.items() if values is not None}
        axes = [
            each.checked(checks.vector(name, values), name)
            for each, (name, values) in zip(model.coordinates, given.items(), strict=True)
        ]
        cells = prod(map(len, axes))
        checks.size_limit(" × ".join(["frames", *given]), len(sent) * cells, MAX_MAP_SIZE, "ask for fewer")
        maps = np.empty((len(sent), *map(len, axes)))
        for part in batches(len(sent), max(model.size, cells // 8)):
            echoes = model.echoes(sent[part])
            maps[part] = echoes.likelihood(echoes.project(observed[part]), *axes)
        return maps.reshape(*batch, *maps.shape[1:])


def _check_carrier(waveform: Waveform, carrier: float) -> None:
    edge = band_edge(waveform) if isinstance(waveform, LinearWaveform) else 0.5
    if carrier < edge * waveform.sample_rate:
        raise ValueError(
            f"carrier={carrier:g} Hz is below half the signal's bandwidth, "
            f"{edge * waveform.sample_rate:g} Hz, so a part of the band would lie below 0 Hz; pass the "
            "centre frequency in hertz."
        )
    inner = waveform._unitary
    if isinstance(inner, NewRadio):
        agreed_carrier("NewRadio", inner.carrier, carrier)


def agreed_carrier(owner: str, own: float | None, of_link: float | None) -> float | None:
    """Return the one carrier that `owner` and its link state, if either does."""
    if own is not None and of_link is not None and not np.isclose(own, of_link, rtol=1e-9, atol=0):
        raise ValueError(
            f"{owner} has carrier={own:.10g}, but the link has carrier={of_link:.10g}; make them equal, or "
            "state it once."
        )
    return own if of_link is None else of_link


def on_carrier(link: Link, carrier: float | None, owner: str) -> Link:
    """Return `link` with the `carrier` that `owner` names."""
    carrier = agreed_carrier(owner, carrier, checks.instance("link", link, Link, "Link(waveform)").carrier)
    return link if carrier == link.carrier else attrs.evolve(link, carrier=carrier)


def _sendable(model: LinkModel, symbols: ArrayLike) -> tuple[Array, tuple[int, ...]]:
    sent, batch = model.shapes.sent(symbols, allow_silent=True)
    what = f"The echo of symbols of shape {np.shape(symbols)}"
    checks.size_limit(what, len(sent) * model.size, checks.MAX_ELEMENTS, "pass them in parts")
    return sent, batch


def model_of(link: Link) -> LinkModel:
    """The link in its own units, as bounds and estimators work with it."""
    return checks.instance("link", link, Link, "Link(waveform)")._model()


def signal_path(link: Link) -> SignalPath:
    """What `simulate` needs of the link."""
    return SignalPath(model_of(link), link.impairments, clutter_of(link))


def clutter_of(link: Link) -> ClutterModes | None:
    """The link's clutter, if it has any."""
    if link.clutter is None or not link.clutter.power:
        return None
    return _modes(
        link.waveform,
        link.channel,
        link.rx_array,
        link.tx_array,
        link.precoder,
        link.clutter,
        (link.carrier, link.accelerating),
    )


@once
def _modes(
    waveform: Waveform,
    channel: Channel,
    rx: Any,
    tx: Any,
    precoder: Any,
    clutter: Clutter,
    motion: tuple[float | None, bool],
) -> ClutterModes:
    carrier, accelerating = motion
    model = LinkModel(waveform, channel, rx, tx, precoder, carrier=carrier, accelerating=accelerating)
    return ClutterModes(model, clutter)


def assumed_link(link: Link, given: Link | None, name: str = "link") -> Link:
    """What a receiver takes the link called `name` for: the `given` one or itself, less impairments.

    Its coordinates are the first of the link's own: all of them, or all but the Doppler rate.
    """
    assumed = link if given is None else checks.instance("assumed", given, Link, "Link(waveform)")
    true, believed = model_of(link), model_of(assumed)
    if assumed.accelerating and not link.accelerating:
        raise ValueError(
            f"assumed is accelerating, but {name} is not; make that accelerating too, with targets whose "
            "doppler_rate is 0."
        )
    shapes = [(model.size, model.sent_size, "angle" in model.names) for model in (true, believed)]
    if shapes[0] != shapes[1]:
        raise ValueError(
            f"assumed ({assumed.label} channel) does not take the frames of {name}; "
            "give it as many symbols, streams and elements."
        )
    return attrs.evolve(assumed, impairments=()) if assumed.impairments else assumed
