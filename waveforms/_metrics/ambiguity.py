"""The ambiguity function of a link, and the figures read from it."""

import copy
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array, batches, energy, power
from waveforms._channels.cyclic import CyclicChannel
from waveforms._link.link import MAX_MAP_SIZE, Link, model_of
from waveforms._link.model import LinkModel
from waveforms._link.units import Units
from waveforms._link.usage import Usage
from waveforms._metrics.lobes import halves, main_lobe
from waveforms._modulation.waveform import block_shape, frames_for
from waveforms._progress import tracked
from waveforms._scene.window import SearchWindow
from waveforms._subclasses import overrides
from waveforms._symbols.sources import SymbolSource

_DEFAULT_CELLS = 16


class Sidelobes(NamedTuple):
    """Peak and integrated sidelobe levels, in dB relative to the main lobe's peak and energy."""

    peak_db: float
    integrated_db: float


@attrs.frozen(eq=False)
class AmbiguityFunction:
    """What `ambiguity_function` returns.

    Attributes
    ----------
    delays, dopplers : the axes, in seconds and hertz; both hold 0.
    values : |χ|², shaped (delays, dopplers), 1 at the origin.
    cell : the nominal resolution, in seconds and hertz.
    label : the link's name.
    period : the delay after which it repeats, in seconds; infinite outside the cyclic channel.
    """

    delays: Array
    dopplers: Array
    values: Array = attrs.field(repr=False)
    cell: tuple[float, ...]
    label: str
    period: float = np.inf

    def cut(self, along: str) -> tuple[Array, Array]:
        """The axis and |χ|² along "delay" at zero Doppler, or along "doppler" at zero delay."""
        if checks.choice("along", along, ("delay", "doppler")) == "delay":
            return self.delays, self.values[:, np.abs(self.dopplers).argmin()]
        return self.dopplers, self.values[np.abs(self.delays).argmin()]

    def resolution(self, along: str) -> float:
        """The half-power width of a cut, in seconds or hertz; infinite if the window does not hold it."""
        widths = []
        for axis, values in halves(*self.cut(along)):
            below = np.flatnonzero(values < 0.5)
            if len(below):
                pair = [below[0], below[0] - 1]
                widths.append(2 * np.interp(np.sqrt(0.5), np.sqrt(values[pair]), axis[pair]))
        return float(np.mean(widths)) if widths else np.inf

    def sidelobes(self, along: str | None = None) -> Sidelobes:
        """Sidelobe levels of one cut, or by default over the whole window.

        The main lobe ends at each cut's first minimum below half power, or at an earlier one from which
        the cut rises by 1 dB; a level cut's ends after one cell. Where the window is one-sided, the other
        side counts by symmetry, and lags a period apart count once. A window that does not reach past
        the top of a sidelobe is refused.
        """
        inside, weights, seen, endless = {}, {}, {}, False
        for name, cell, period in zip(("delay", "doppler"), self.cell, (self.period, np.inf), strict=True):
            axis, values = self.cut(name)
            reach, seen[name] = main_lobe(axis, values, cell)
            endless |= reach == np.inf and np.abs(axis).max() > cell * (1 + 1e-9)
            step = np.diff(axis).min(initial=cell)
            lags, length = np.round(axis / step), round(min(period / step, 2**52))
            own, mirrored = lags % length, -lags % length
            inside[name] = np.minimum(own, mirrored) * step <= reach * (1 + 1e-9)
            _, which, repeats = np.unique(own, return_inverse=True, return_counts=True)
            weights[name] = np.where(np.isin(mirrored, own), 1, 2) / repeats[which]
        if along is None:
            values = self.values
            main, weight = np.outer(*inside.values()), np.outer(*weights.values())
        else:
            values, main, weight = self.cut(along)[1], inside[along], weights[along]
        if not (any(seen.values()) and not endless if along is None else seen[along]):
            raise ValueError(
                "The window holds only the main lobe, or ends before the top of a sidelobe "
                f"(along={along!r}); pass a wider window, in a channel that models it. A lone tone or "
                "instant has no sidelobes."
            )
        weighted = values * weight
        levels = values[~main].max(), weighted[~main].sum() / weighted[main].sum()
        return Sidelobes(*(float(10 * np.log10(max(level, 1e-30))) for level in levels))


_USAGE = Usage(
    "the ambiguity function",
    ["carrier", "wave_speed", "clutter"],  # it is the signal's own, whatever the background
    reasons={"impairments": "the ambiguity function is that of the ideal echo"},
)


def ambiguity_function(
    link: Link,
    window: SearchWindow | None = None,
    *,
    symbols: ArrayLike | SymbolSource | None = None,
    oversampling: int = 8,
    n_frames: int = 64,
    seed: int = 0,
) -> AmbiguityFunction:
    """|χ(τ, ν)|² = |a(τ, ν)ᴴ·a(0, 0)|²/‖a(0, 0)‖⁴, where a is the echo of a link without arrays.

    In the cyclic channel this is the periodic ambiguity function, and the window may cover all lags, up
    to a block's length on either side. In the band-limited one it is the aperiodic one, of the whole
    frame against the samples that the receiver keeps.

    Parameters
    ----------
    window : the offsets to cover; it must hold the origin. By default ±16 cells, as far as the
        channel models targets and the frame does not repeat, and more if the first sidelobes lie beyond.
    symbols : one frame; several, to average |χ|² over; or a source, to draw `n_frames` from with `seed`.
    oversampling : points per resolution cell.

    >>> from waveforms import OFDM, CyclicChannel
    >>> link = Link(OFDM(n_subcarriers=128, sample_rate=1.0, prefix_length=8), CyclicChannel())
    >>> surface = ambiguity_function(link, oversampling=16)
    >>> round(surface.resolution("delay"), 2), round(surface.sidelobes("delay").peak_db, 1)
    (0.89, -13.3)
    """
    model = copy.copy(model_of(link))
    delay, doppler, *others = model.coordinates
    if others:
        raise ValueError(
            f"The ambiguity function covers delay and Doppler, but the link ({link.label} channel) measures "
            f"{others[0].title} too; pass Link(link.waveform, link.channel) for one antenna's, and see "
            "plot_beam_pattern for an array's."
        )
    _USAGE.check_link(link)
    period = (
        block_shape(link.waveform)[1]
        if isinstance(link.channel, CyclicChannel)
        and link.channel._keeps("response")
        and not overrides(link.channel, CyclicChannel, "delay_range")
        else np.inf
    )
    if period < np.inf:
        model.coordinates = attrs.evolve(delay, limits=(-period, period)), doppler
        model.units = Units(model.coordinates)
    steps = model.units.cell / checks.integer("oversampling", oversampling, 2)
    sent = frames_for(link.waveform, symbols, n_frames, seed)
    if window is None:
        reach = np.minimum(
            _DEFAULT_CELLS * model.units.cell, np.array([delay.cell, 1]) * link.waveform.n_subcarriers / 2
        )
        box = np.array([-reach, reach])
        box[:, 0] = np.clip(box[:, 0], *delay.limits)
        _axes(box, steps)  # refuses too fine a grid before any work
        for axis, repeat in enumerate((period, link.waveform.n_subcarriers)):
            box[:, axis] = _past_first_sidelobes(model, sent, box, steps, axis, repeat)
    else:
        box = model.units.box(window)
    if np.any(box[0] > 0) or np.any(box[1] < 0):
        raise ValueError(
            f"window={window} does not hold the origin; pass limits on both sides of 0, or from 0."
        )
    delays, dopplers = _axes(box, steps)
    values = _mean_power(model, sent, delays, dopplers)
    return AmbiguityFunction(
        delays * delay.scale,
        dopplers * doppler.scale,
        values,
        (delay.cell * delay.scale, doppler.cell * doppler.scale),
        link.label,
        period * delay.scale,
    )


def _axes(box: Array, steps: Array) -> list[Array]:
    first, last = np.ceil(box[0] / steps - 1e-6), np.floor(box[1] / steps + 1e-6)
    cells = np.prod(last - first + 1)
    checks.size_limit("delays × dopplers", cells, MAX_MAP_SIZE, "narrow the window or lower oversampling")
    return [np.arange(a, b + 1) * step for a, b, step in zip(first, last, steps, strict=True)]


def _mean_power(model: LinkModel, sent: Array, delays: Array, dopplers: Array) -> Array:
    total, origin = np.zeros((len(delays), len(dopplers))), np.zeros(1)
    for part in tracked(batches(len(sent), max(model.size, total.size // 8)), "ambiguity"):
        echoes = model.echoes(sent[part])
        reference = echoes.echo(origin, origin)
        total += power(echoes.products(reference / energy(reference)[:, None], delays, dopplers)).sum(axis=0)
    return total / len(sent)


def _past_first_sidelobes(
    model: LinkModel, sent: Array, box: Array, steps: Array, axis: int, period: float
) -> Array:
    """The box's limits along `axis`: wider, if that is what it takes to hold a sidelobe."""
    cell, line = model.units.cell[axis], box * (np.arange(len(steps)) == axis)
    widest = np.clip([-period / 2 - cell, period / 2 + cell], *model.coordinates[axis].limits)
    while True:
        axes = _axes(line, steps)
        lobe = main_lobe(axes[axis], _mean_power(model, sent, *axes).ravel(), cell)
        if lobe.has_sidelobe:
            unchanged = np.array_equal(line[:, axis], box[:, axis])
            return box[:, axis] if unchanged else _within(max(4 * lobe.reach, line[1, axis]), widest)
        wider = _within(max(2 * line[1, axis], _DEFAULT_CELLS * cell), widest)
        if wider[1] <= line[1, axis]:
            return box[:, axis]
        line[:, axis] = wider


def _within(reach: float, limits: Array) -> Array:
    return np.clip([-reach, reach], *limits)
