"""A waveform and a channel: from symbols sent to symbols received."""

from math import prod

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array, batches, complex_normal
from waveforms._channels.band_limited import BandLimitedChannel
from waveforms._channels.channel import Channel
from waveforms._link.model import LinkModel
from waveforms._modulation.probes import require_unitary
from waveforms._modulation.waveform import Waveform
from waveforms._scene.target import Target, Targets, as_targets

MAX_MATRIX_SIZE = 4096
MAX_MAP_SIZE = 2**26


@attrs.frozen
class Link:
    """y = Σ_k gain_k·H(delay_k, Doppler_k)·x + noise, from modulator input to demodulator output.

    Frames are shaped (..., M·N); leading axes are a batch. `targets` is a `Target` or a sequence.

    >>> from waveforms import OFDM
    >>> link = Link(OFDM(n_subcarriers=4, sample_rate=1e6, prefix_length=1))
    >>> np.angle(link.echo(np.ones(4), Target(delay=1e-6))[:2], deg=True).round(6) + 0.0
    array([  0., -90.])
    """

    waveform: Waveform = attrs.field(validator=checks.field(checks.instance, Waveform, "OFDM(...)"))
    channel: Channel = attrs.field(
        factory=BandLimitedChannel, validator=checks.field(checks.instance, Channel, "BandLimitedChannel()")
    )

    def __attrs_post_init__(self) -> None:
        require_unitary(self.waveform)
        self.channel.validate(self.waveform)

    def _model(self) -> LinkModel:
        return LinkModel(self.waveform, self.channel)

    @property
    def label(self) -> str:
        """The waveform's and the channel's names."""
        return f"{self.waveform.label}, {self.channel.label}"

    @property
    def resolution(self) -> tuple[float, ...]:
        """One cell: a sample period in seconds, and the inverse of the frame's span in hertz."""
        return tuple(each.cell * each.scale for each in self._model().coordinates)

    def echo(self, symbols: ArrayLike, targets: Targets) -> Array:
        """The noise-free demodulated frames, shaped like `symbols`."""
        model = self._model()
        sent, batch = model.sent(symbols, allow_silent=True)
        positions, gains = model.locate(as_targets(targets, allow_none=True))
        what = f"The echo of symbols of shape {np.shape(symbols)}"
        checks.size_limit(what, len(sent) * model.size, checks.MAX_ELEMENTS, "pass them in parts")
        total = np.zeros((len(sent), model.size), complex)
        for part in batches(len(sent), model.size) if len(gains) else ():
            echoes = model.echoes(sent[part])
            total[part] = echoes.restore(echoes.superpose(positions[None], gains[None]))
        return model.as_received(total.reshape(*batch, -1))

    def receive(
        self, symbols: ArrayLike, targets: Targets, *, snr_db: float, rng: np.random.Generator
    ) -> Array:
        """`echo` plus white Gaussian noise of power |first target's gain|²/SNR a sample.

        With no targets, the noise is that of a gain of 1.
        """
        scene = as_targets(targets, allow_none=True)
        level = (abs(scene[0].gain) if scene else 1) / np.sqrt(checks.snr(checks.real("snr_db", snr_db)))
        echo = self.echo(symbols, scene)
        return echo + level * complex_normal(checks.generator(rng), echo.shape)

    def matrix(self, targets: Targets) -> Array:
        """The dense H, shaped (M·N, M·N), with echo = H @ x."""
        size = self.waveform.frame_size
        checks.size_limit("The matrix's side, M·N,", size, MAX_MATRIX_SIZE, "use echo, which needs none")
        return self.echo(np.eye(size), targets).T

    def derivatives(self, symbols: ArrayLike, targets: Targets) -> tuple[Array, ...]:
        """∂echo/∂delay (per second) and ∂echo/∂Doppler (per hertz), each shaped like `symbols`.

        For a sequence of targets, each gains a last axis.
        """
        model = self._model()
        sent, batch = model.sent(symbols, allow_silent=True)
        positions, gains = model.locate(as_targets(targets))
        echoes = model.echoes(sent)
        jets, slopes = echoes.jets(positions[None]), []
        for axis, units in enumerate(model.slopes(positions).T):
            each = [
                echoes.restore(jets[:, k, 1 + axis]) * (gain * (1 / units[k])) for k, gain in enumerate(gains)
            ]
            stacked = np.stack([model.as_received(own.reshape(*batch, -1)) for own in each], axis=-1)
            slopes.append(stacked[..., 0] if isinstance(targets, Target) else stacked)
        return tuple(slopes)

    def delay_doppler_map(
        self, received: ArrayLike, symbols: ArrayLike, *, delays: ArrayLike, dopplers: ArrayLike
    ) -> Array:
        """The likelihood |aᴴy|²/‖a‖², shaped (..., delays, dopplers), a being a unit-gain echo.

        `delays` are seconds and `dopplers` hertz. Noise alone gives its power per sample, on average.
        """
        model = self._model()
        heard, sent, batch = model.pair(received, symbols)
        given = {"delays": delays, "dopplers": dopplers}
        axes = [
            each.checked(checks.vector(name, values), name)
            for each, (name, values) in zip(model.coordinates, given.items(), strict=True)
        ]
        cells = prod(map(len, axes))
        checks.size_limit(" × ".join(["frames", *given]), len(sent) * cells, MAX_MAP_SIZE, "ask for fewer")
        maps = np.empty((len(sent), *map(len, axes)))
        for part in batches(len(sent), max(model.size, cells // 8)):
            echoes = model.echoes(sent[part])
            maps[part] = echoes.likelihood(echoes.project(heard[part]), *axes)
        return maps.reshape(*batch, *maps.shape[1:])


def model_of(link: Link) -> LinkModel:
    """The link in its own units, as bounds and estimators work with it."""
    return checks.instance("link", link, Link, "Link(waveform)")._model()
