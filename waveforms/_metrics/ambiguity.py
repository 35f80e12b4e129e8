"""The ambiguity function of a link, and the figures read from it."""

from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array, batches, energy, power
from waveforms._link.link import MAX_MAP_SIZE, Link, model_of
from waveforms._modulation.waveform import frames_for
from waveforms._scene.window import SearchWindow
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
    """

    delays: Array
    dopplers: Array
    values: Array = attrs.field(repr=False)
    cell: tuple[float, ...]
    label: str

    def cut(self, along: str) -> tuple[Array, Array]:
        """The axis and |χ|² along "delay" at zero Doppler, or along "doppler" at zero delay."""
        if checks.choice("along", along, ("delay", "doppler")) == "delay":
            return self.delays, self.values[:, np.abs(self.dopplers).argmin()]
        return self.dopplers, self.values[np.abs(self.delays).argmin()]

    def resolution(self, along: str) -> float:
        """The half-power width of a cut, in seconds or hertz; infinite if it never falls that far."""
        widths = []
        for axis, values in self._halves(along):
            below = np.flatnonzero(values < 0.5)
            if len(below):
                pair = [below[0], below[0] - 1]
                widths.append(2 * np.interp(np.sqrt(0.5), np.sqrt(values[pair]), axis[pair]))
        return float(np.mean(widths)) if widths else np.inf

    def sidelobes(self, along: str | None = None) -> Sidelobes:
        """Sidelobe levels of one cut, or by default over the whole window.

        The main lobe ends at each cut's first minimum below half power, or after one cell if there
        is none. Where the window is one-sided in delay, the other side counts by symmetry.
        """
        inside, weights = {}, {}
        for name, axis, cell in zip(
            ("delay", "doppler"), (self.delays, self.dopplers), self.cell, strict=True
        ):
            inside[name] = np.abs(axis) <= self._first_null(name, cell) * (1 + 1e-9)
            weights[name] = np.where(np.isin(-axis, axis), 1, 2)
        if along is None:
            values = self.values
            main, weight = np.outer(*inside.values()), np.outer(*weights.values())
        else:
            values, main, weight = self.cut(along)[1], inside[along], weights[along]
        if main.all():
            raise ValueError(f"The window holds only the main lobe (along={along!r}); pass a wider window.")
        weighted = values * weight
        levels = values[~main].max(), weighted[~main].sum() / weighted[main].sum()
        return Sidelobes(*(float(10 * np.log10(max(level, 1e-30))) for level in levels))

    def _halves(self, along: str) -> list[tuple[Array, Array]]:
        axis, values = self.cut(along)
        origin = int(np.abs(axis).argmin())
        return [(axis[origin:], values[origin:]), (-axis[origin::-1], values[origin::-1])]

    def _first_null(self, along: str, cell: float) -> float:
        nulls = []
        for axis, values in self._halves(along):
            nulls += axis[:-1][(np.diff(values) > 0) & (values[:-1] < 0.5)][:1].tolist()
        return max(nulls, default=cell)


def ambiguity_function(
    link: Link,
    window: SearchWindow | None = None,
    *,
    symbols: ArrayLike | SymbolSource | None = None,
    oversampling: int = 8,
    n_frames: int = 64,
    seed: int = 0,
) -> AmbiguityFunction:
    """|χ(τ, ν)|² = |a(τ, ν)ᴴ·a(0, 0)|²/‖a(0, 0)‖⁴, where a is the link's echo.

    In the cyclic channel this is the periodic ambiguity function. In the band-limited one it is
    the aperiodic one, of the whole frame against the samples that the receiver keeps.

    Parameters
    ----------
    window : the offsets to cover; it must hold the origin. By default ±16 cells, as far as the
        channel models them and the frame does not repeat.
    symbols : one frame; several, to average |χ|² over; or a source, to draw `n_frames` from with `seed`.
    oversampling : points per resolution cell.

    >>> from waveforms import OFDM, CyclicChannel
    >>> link = Link(OFDM(n_subcarriers=128, sample_rate=1.0, prefix_length=8), CyclicChannel())
    >>> surface = ambiguity_function(link, oversampling=16)
    >>> round(surface.resolution("delay"), 2), round(surface.sidelobes("delay").peak_db, 1)
    (0.89, -13.3)
    """
    model = model_of(link)
    if window is None:
        reach = np.minimum(_DEFAULT_CELLS * model.cell, link.waveform.n_subcarriers / 2)
        box = np.array([-reach, reach])
        box[:, 0] = np.clip(box[:, 0], *model.coordinates[0].limits)
    else:
        box = model.box(window)
    if np.any(box[0] > 0) or np.any(box[1] < 0):
        raise ValueError(
            f"window={window} does not hold the origin; pass limits on both sides of 0, or from 0."
        )
    steps = model.cell / checks.integer("oversampling", oversampling, 2)
    first, last = np.ceil(box[0] / steps - 1e-6), np.floor(box[1] / steps + 1e-6)
    cells = int(np.prod(last - first + 1))
    checks.size_limit("delays × dopplers", cells, MAX_MAP_SIZE, "narrow the window or lower oversampling")
    delays, dopplers = (np.arange(a, b + 1) * step for a, b, step in zip(first, last, steps, strict=True))
    sent = frames_for(link.waveform, symbols, n_frames, seed)
    total, origin = np.zeros((len(delays), len(dopplers))), np.zeros(1)
    for part in batches(len(sent), max(model.size, cells // 8)):
        echoes = model.echoes(sent[part])
        reference = echoes.echo(origin, origin)
        total += power(echoes.products(reference / energy(reference)[:, None], delays, dopplers)).sum(axis=0)
    seconds, hertz = (each.scale for each in model.coordinates)
    return AmbiguityFunction(
        delays * seconds, dopplers * hertz, total / len(sent), link.resolution, link.label
    )
