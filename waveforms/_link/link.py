"""A waveform and a channel: from symbols sent to symbols received."""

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

    @property
    def label(self) -> str:
        """The waveform's and the channel's names."""
        return f"{self.waveform.label}, {self.channel.label}"

    @property
    def resolution(self) -> tuple[float, float]:
        """One cell: a sample period in seconds, and the inverse of the frame's span in hertz."""
        model = model_of(self)
        delay, doppler = model.cell * model.units
        return float(delay), float(doppler)

    def echo(self, symbols: ArrayLike, targets: Targets) -> Array:
        """The noise-free demodulated frames, shaped like `symbols`."""
        model = model_of(self)
        sent = checks.frames("symbols", symbols, model.size)
        positions, gains = model.locate(as_targets(targets, allow_none=True))
        flat = sent.reshape(-1, model.size)
        total = np.zeros_like(flat)
        for part in batches(len(flat), model.size) if len(gains) else ():
            echoes = model.echoes(flat[part])
            total[part] = echoes.restore(echoes.superpose(positions[None], gains[None]))
        return total.reshape(sent.shape)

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

    def derivatives(self, symbols: ArrayLike, targets: Targets) -> tuple[Array, Array]:
        """∂echo/∂delay (per second) and ∂echo/∂Doppler (per hertz), each shaped like `symbols`.

        For a sequence of targets, each gains a last axis.
        """
        model = model_of(self)
        sent = checks.frames("symbols", symbols, model.size)
        positions, gains = model.locate(as_targets(targets))
        echoes = model.echoes(sent.reshape(-1, model.size))
        jets = echoes.jets(positions[None])
        slopes = []
        for axis, unit in enumerate(model.units):
            each = [echoes.restore(jets[:, k, 1 + axis]) * (gain / unit) for k, gain in enumerate(gains)]
            stacked = np.stack(each, axis=-1).reshape(*sent.shape, -1)
            slopes.append(stacked[..., 0] if isinstance(targets, Target) else stacked)
        return slopes[0], slopes[1]

    def delay_doppler_map(
        self, received: ArrayLike, symbols: ArrayLike, *, delays: ArrayLike, dopplers: ArrayLike
    ) -> Array:
        """The likelihood |aᴴy|²/‖a‖², shaped (..., delays, dopplers), a being a unit-gain echo.

        `delays` are seconds and `dopplers` hertz. Noise alone gives its power per sample, on average.
        """
        model = model_of(self)
        heard, sent, batch = model.pair(received, symbols)
        lags = model.delay_in_samples(checks.vector("delays", delays), "delays")
        shifts = checks.vector("dopplers", dopplers) / model.units[1]
        cells = len(lags) * len(shifts)
        checks.size_limit("frames × delays × dopplers", len(sent) * cells, MAX_MAP_SIZE, "ask for fewer")
        maps = np.empty((len(sent), len(lags), len(shifts)))
        for part in batches(len(sent), max(model.size, cells // 8)):
            echoes = model.echoes(sent[part])
            maps[part] = echoes.likelihood(echoes.project(heard[part]), lags, shifts)
        return maps.reshape(*batch, *maps.shape[1:])


def model_of(link: Link) -> LinkModel:
    """The link in samples and subcarrier spacings, as bounds and estimators work with it."""
    checks.instance("link", link, Link, "Link(waveform)")
    return LinkModel(link.waveform, link.channel)
