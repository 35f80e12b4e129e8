"""The ambiguity function of a link, and the resolution and sidelobe levels that are read from it.

It is computed by correlating the echo of a target at the origin with the link's own echoes on a grid. So it
is the response of the matched filter that an estimator would use, for any waveform and any channel.
"""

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

_DEFAULT_CELLS = 16  # resolution cells on each side of the origin
_LOWEST_LEVEL = 1e-30  # −300 dB, which keeps the logarithm of an exact zero finite
_ROUNDING = 1e-9


class Sidelobes(NamedTuple):
    """Peak and integrated sidelobe levels, in dB relative to the main lobe's peak and energy."""

    peak_db: float
    integrated_db: float


@attrs.frozen(eq=False)
class AmbiguityFunction:
    """The squared magnitude of a link's ambiguity function on a grid, as `ambiguity_function` returns it.

    Attributes
    ----------
    delays, dopplers : ndarray
        The axes of the grid, in seconds and in hertz. Both hold 0.
    values : ndarray
        |χ|², shaped (delays, dopplers). It is 1 at the origin.
    cell : tuple of float
        The nominal resolution, in seconds and in hertz.
    label : str
        The link's name.
    period : float
        The delay in seconds after which the function repeats. It is infinite except in the cyclic channel.

    Examples
    --------
    >>> from waveforms import OFDM, CyclicChannel
    >>> link = Link(OFDM(n_subcarriers=32, sample_rate=1e6, prefix_length=4), CyclicChannel())
    >>> surface = ambiguity_function(link, n_frames=1)
    >>> delays, values = surface.cut("delay")
    >>> print(f"{values[0]:.2f} at the origin, {values[4]:.2f} at {delays[4] * 1e6:.1f} µs")
    1.00 at the origin, 0.41 at 0.5 µs
    """

    delays: Array
    dopplers: Array
    values: Array = attrs.field(repr=False)
    cell: tuple[float, ...]
    label: str
    period: float = np.inf

    def cut(self, along: str) -> tuple[Array, Array]:
        """Return a cut through the origin.

        Parameters
        ----------
        along : {"delay", "doppler"}
            The axis of the cut. The other coordinate is zero.

        Returns
        -------
        axis : ndarray
            The delays in seconds, or the Doppler shifts in hertz.
        values : ndarray
            |χ|² at each of them.
        """
        if checks.choice("along", along, ("delay", "doppler")) == "delay":
            return self.delays, self.values[:, np.abs(self.dopplers).argmin()]
        return self.dopplers, self.values[np.abs(self.delays).argmin()]

    def resolution(self, along: str) -> float:
        """Measure the half-power width of the main lobe in one cut.

        Parameters
        ----------
        along : {"delay", "doppler"}
            The axis of the cut.

        Returns
        -------
        float
            The full width in seconds or hertz. It is infinite if the cut stays above half power.
        """
        widths = []
        for distances, values in halves(*self.cut(along)):
            below_half = np.flatnonzero(values < 0.5)
            if len(below_half):
                neighbours = [below_half[0], below_half[0] - 1]  # in order of rising amplitude
                half_width = np.interp(np.sqrt(0.5), np.sqrt(values[neighbours]), distances[neighbours])
                widths.append(2 * half_width)
        return float(np.mean(widths)) if widths else np.inf

    def sidelobes(self, along: str | None = None) -> Sidelobes:
        """Measure the peak and the integrated sidelobe level, of one cut or of the whole window.

        In each cut, the main lobe ends at the first minimum below half power, or at an earlier one from which
        the cut rises by 1 dB. The main lobe of a flat cut ends after one cell. Where the window is one-sided,
        the other side counts by symmetry. Delays that are a period apart count once.

        Parameters
        ----------
        along : {"delay", "doppler"}, optional
            The axis of the cut. By default the levels are those of the whole window.

        Returns
        -------
        peak_db : float
            The highest sidelobe, in dB relative to the main lobe's peak.
        integrated_db : float
            The energy in the sidelobes, in dB relative to that in the main lobe.

        Raises
        ------
        ValueError
            If the window does not reach past the top of a sidelobe.
        """
        delay = _split_cut(*self.cut("delay"), self.cell[0], self.period)
        doppler = _split_cut(*self.cut("doppler"), self.cell[1], np.inf)
        if along is None:
            values = self.values
            in_main_lobe = np.outer(delay.in_main_lobe, doppler.in_main_lobe)
            weights = np.outer(delay.weights, doppler.weights)
            has_sidelobe = (delay.has_sidelobe or doppler.has_sidelobe) and not (
                delay.endless or doppler.endless
            )
        else:
            _, values = self.cut(along)
            in_main_lobe, weights, has_sidelobe, _ = delay if along == "delay" else doppler
        if not has_sidelobe:
            raise ValueError(
                "The window holds only the main lobe, or ends before the top of a sidelobe "
                f"(along={along!r}); pass a wider window, in a channel that models it. A single tone or "
                "impulse has no sidelobes."
            )
        weighted = values * weights
        peak = values[~in_main_lobe].max()
        integrated = weighted[~in_main_lobe].sum() / weighted[in_main_lobe].sum()
        return Sidelobes(_level_db(peak), _level_db(integrated))


class _SplitCut(NamedTuple):
    """A cut, divided into its main lobe and its sidelobes.

    Attributes
    ----------
    in_main_lobe : ndarray of bool
        Whether each point lies in the main lobe, or in a periodic repeat of it.
    weights : ndarray
        How much each point counts in a sum over both sides of the origin.
    has_sidelobe : bool
        Whether the cut goes on past the top of a sidelobe.
    endless : bool
        Whether the cut is longer than one cell, and still does not hold the end of its main lobe.
    """

    in_main_lobe: Array
    weights: Array
    has_sidelobe: bool
    endless: bool


def _split_cut(axis: Array, values: Array, cell: float, period: float) -> _SplitCut:
    """Find the main lobe of a cut that repeats after `period`, which may be infinite."""
    lobe = main_lobe(axis, values, cell)
    endless = lobe.reach == np.inf and np.abs(axis).max() > cell * (1 + _ROUNDING)

    # Lags count steps of the grid, modulo the period. A float holds whole numbers as large as 2**52 exactly.
    step = np.diff(axis).min(initial=cell)
    steps_per_period = round(min(period / step, 2**52))
    signed_lags = np.round(axis / step)
    lags = signed_lags % steps_per_period
    mirrored_lags = -signed_lags % steps_per_period
    in_main_lobe = np.minimum(lags, mirrored_lags) * step <= lobe.reach * (1 + _ROUNDING)

    # A point stands for its mirror image too if the cut lacks that, and shares its weight with its repeats.
    sides = np.where(np.isin(mirrored_lags, lags), 1, 2)
    _, lag_indices, repeats = np.unique(lags, return_inverse=True, return_counts=True)
    return _SplitCut(in_main_lobe, sides / repeats[lag_indices], lobe.has_sidelobe, endless)


def _level_db(ratio: float) -> float:
    return float(10 * np.log10(max(ratio, _LOWEST_LEVEL)))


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
    """Compute the ambiguity function of a link in delay and Doppler.

    The result is |χ(τ, ν)|² = |a(τ, ν)ᴴ·a(0, 0)|²/‖a(0, 0)‖⁴, where a is the echo of a target at the delay τ
    and the Doppler ν. In the cyclic channel this is the periodic ambiguity function, and the window may cover
    all lags, up to a block's length on either side. In the band-limited channel it is the aperiodic one, of
    the whole frame against the samples that the receiver keeps.

    Parameters
    ----------
    link : Link
        A link with no arrays and no impairments, which is not accelerating.
    window : SearchWindow, optional
        The delays and Dopplers to cover, which must include the origin. The default is ±16 resolution cells,
        as far as the channel models targets and the frame does not repeat. It is widened if the first
        sidelobes lie beyond that.
    symbols : array_like or SymbolSource, optional
        One frame, several frames to average |χ|² over, or a source to draw them from. The default is the
        waveform's own source.
    oversampling : int, default 8
        The number of grid points per resolution cell, at least 2.
    n_frames : int, default 64
        The number of frames to draw from a source.
    seed : int, default 0
        The seed of those draws.

    Returns
    -------
    AmbiguityFunction
        The values on the grid, with methods that measure the resolution and the sidelobes.

    Examples
    --------
    The delay cut of OFDM has the width and the first sidelobe of a sinc.

    >>> from waveforms import OFDM, CyclicChannel
    >>> link = Link(OFDM(n_subcarriers=128, sample_rate=1.0, prefix_length=8), CyclicChannel())
    >>> surface = ambiguity_function(link, oversampling=16, n_frames=1)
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
    period = _delay_period(link)
    if period < np.inf:  # a target must lie within the prefix, but a lag may be anywhere in the block
        model.coordinates = attrs.evolve(delay, limits=(-period, period)), doppler
        model.units = Units(model.coordinates)
    steps = model.units.cell / checks.integer("oversampling", oversampling, 2)
    if window is not None:
        box = model.units.box(window)
        _axes(box, steps)  # refuses too fine a grid before any frame is drawn
    sent = frames_for(link.waveform, symbols, n_frames, seed)
    if window is None:
        box = _default_box(model, sent, steps, delay.limits, period)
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


def _delay_period(link: Link) -> float:
    """Return the echo's period in delay, in samples: one block in the cyclic channel, or else infinity."""
    channel = link.channel
    is_cyclic = isinstance(channel, CyclicChannel) and channel._keeps("response")
    if is_cyclic and not overrides(channel, CyclicChannel, "delay_range"):
        return block_shape(link.waveform)[1]
    return np.inf


def _axes(box: Array, steps: Array) -> list[Array]:
    """Return the delays and the Dopplers in `box` (2, 2) that are multiples of `steps`, in working units."""
    firsts = np.ceil(box[0] / steps - 1e-6)
    lasts = np.floor(box[1] / steps + 1e-6)
    n_points = np.prod(lasts - firsts + 1)
    checks.size_limit("delays × dopplers", n_points, MAX_MAP_SIZE, "narrow the window or lower oversampling")
    return [np.arange(first, last + 1) * step for first, last, step in zip(firsts, lasts, steps, strict=True)]


def _mean_power(model: LinkModel, sent: Array, delays: Array, dopplers: Array) -> Array:
    """Return |χ|² on the grid `delays` × `dopplers`, averaged over the frames `sent`."""
    total = np.zeros((len(delays), len(dopplers)))
    origin = np.zeros(1)
    for rows in tracked(batches(len(sent), max(model.size, total.size // 8)), "ambiguity"):
        echoes = model.echoes(sent[rows])
        reference = echoes.echo(origin, origin)
        correlations = echoes.products(reference / energy(reference)[:, None], delays, dopplers)
        total += power(correlations).sum(axis=0)
    return total / len(sent)


def _default_box(
    model: LinkModel, sent: Array, steps: Array, target_delays: tuple[float, float], delay_period: float
) -> Array:
    """Return the lowest and highest delay and Doppler of the default window, in working units.

    The window starts within `target_delays`, the limits of a target's delay, even if the model allows any
    lag.
    """
    n_subcarriers = model.waveform.n_subcarriers
    half_periods = np.array([model.units.cell[0], 1]) * n_subcarriers / 2
    reach = np.minimum(_DEFAULT_CELLS * model.units.cell, half_periods)
    box = np.array([-reach, reach])
    box[:, 0] = np.clip(box[:, 0], *target_delays)
    _axes(box, steps)  # refuses too fine a grid before any work
    for axis, period in enumerate((delay_period, n_subcarriers)):
        box[:, axis] = _past_first_sidelobes(model, sent, box, steps, axis, period)
    return box


def _past_first_sidelobes(
    model: LinkModel, sent: Array, box: Array, steps: Array, axis: int, period: float
) -> Array:
    """Return the limits of `box` along `axis`, widened if they must be to hold a sidelobe.

    The cut along that axis doubles in length until it holds one. If it has none within half a `period` and
    the channel's limits, the box stays as it is.
    """
    cell = model.units.cell[axis]
    widest = np.clip([-period / 2 - cell, period / 2 + cell], *model.coordinates[axis].limits)
    cut_box = np.zeros(box.shape)
    cut_box[:, axis] = box[:, axis]
    while True:
        axes = _axes(cut_box, steps)
        lobe = main_lobe(axes[axis], _mean_power(model, sent, *axes).ravel(), cell)
        cut_end = cut_box[1, axis]
        if lobe.has_sidelobe:
            if np.array_equal(cut_box[:, axis], box[:, axis]):
                return box[:, axis]
            return _symmetric_interval(max(4 * lobe.reach, cut_end), widest)  # room for about three sidelobes
        wider = _symmetric_interval(max(2 * cut_end, _DEFAULT_CELLS * cell), widest)
        if wider[1] <= cut_end:
            return box[:, axis]
        cut_box[:, axis] = wider


def _symmetric_interval(reach: float, limits: Array) -> Array:
    """Return the interval ±`reach`, clipped to `limits`."""
    return np.clip([-reach, reach], *limits)
