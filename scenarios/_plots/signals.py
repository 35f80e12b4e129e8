"""Figures of a waveform or link. Each takes an optional `ax`, and returns the axes it drew on."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from scenarios._plots.canvas import axes, literal, scaled
from waveforms import AmbiguityFunction, Link
from waveforms._core import COORDINATES, UNITS, Array, SearchWindow, Targets, checks, model_of, power

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _decibels(values: Array, floor_db: float) -> Array:
    """Powers relative to the greatest, no lower than the floor."""
    floor = 10 ** (checks.real("floor_db", floor_db, -300, -1) / 10)
    return 10 * np.log10(np.maximum(values / (values.max() or 1), floor))


def _line(ax: "Axes | None", x: Array, y: Array, label: str | None, xlabel: str, ylabel: str) -> "Axes":
    (panel,) = axes(ax)
    panel.plot(x, y, label=None if label is None else literal(label), linewidth=1.2)
    panel.set(xlabel=xlabel, ylabel=ylabel)
    panel.grid(alpha=0.3)
    if label is not None:
        panel.legend(fontsize="small")
    return panel


def _axis(ax: "Axes | None", values: Array, name: str, unit: str) -> tuple[Array, str]:
    """`values` in the unit that `ax` already uses for this quantity, or else in one that suits them."""
    for exponent in range(-15, 13, 3):
        scale, label = scaled(np.array([2 * 10.0**exponent]), name, unit)
        if ax is not None and ax.get_xlabel() == label:
            return values / scale, label
    scale, label = scaled(values, name, unit)
    return values / scale, label


def _surface(
    ax: "Axes | None", delays: Array, dopplers: Array, values: Array, title: str, what: str, floor_db: float
) -> "Axes":
    (panel,) = axes(ax)
    (x, xlabel), (y, ylabel) = _axis(None, delays, "Delay", "s"), _axis(None, dopplers, "Doppler", "Hz")
    mesh = panel.pcolormesh(x, y, _decibels(values, floor_db).T, vmin=floor_db, vmax=0, rasterized=True)
    panel.figure.colorbar(mesh, ax=panel, label=f"{what} (dB)")
    panel.set(xlabel=xlabel, ylabel=ylabel)
    panel.set_title(literal(f"{title} channel"), fontsize="medium")
    return panel


def plot_ambiguity(
    ambiguity: AmbiguityFunction, *, floor_db: float = -40, ax: "Axes | None" = None
) -> "Axes":
    """The whole ambiguity function, in dB."""
    checks.instance("ambiguity", ambiguity, AmbiguityFunction, "ambiguity_function(link)")
    return _surface(
        ax, ambiguity.delays, ambiguity.dopplers, ambiguity.values, ambiguity.label, "Ambiguity", floor_db
    )


def plot_ambiguity_cut(
    ambiguity: AmbiguityFunction,
    along: str,
    *,
    label: str | None = None,
    floor_db: float = -40,
    ax: "Axes | None" = None,
) -> "Axes":
    """The cut along "delay" or "doppler", in dB, labelled with the link's name by default."""
    checks.instance("ambiguity", ambiguity, AmbiguityFunction, "ambiguity_function(link)")
    axis, values = ambiguity.cut(along)
    x, xlabel = _axis(ax, axis, along.capitalize(), UNITS[COORDINATES.index(along)])
    return _line(
        ax, x, _decibels(values, floor_db), label or f"{ambiguity.label} channel", xlabel, "Ambiguity (dB)"
    )


def plot_papr(papr_db: ArrayLike, *, label: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """The share of frames whose PAPR, from `papr`, is at least each level."""
    levels = np.sort(checks.vector("papr_db", papr_db))
    shares = np.arange(len(levels), 0, -1) / len(levels)
    panel = _line(ax, levels, shares, label, "PAPR (dB)", "Share of frames at or above")
    panel.set_yscale("log")
    return panel


def plot_spectrum(
    frequencies: ArrayLike,
    density: ArrayLike,
    *,
    label: str | None = None,
    floor_db: float = -60,
    ax: "Axes | None" = None,
) -> "Axes":
    """A power spectral density from `spectrum`, in dB/Hz, down to `floor_db` below its peak."""
    x, xlabel = _axis(ax, checks.vector("frequencies", frequencies), "Frequency", "Hz")
    values = checks.vector("density", density)
    levels = _decibels(values, floor_db) + 10 * np.log10(checks.positive("The peak of density", values.max()))
    return _line(ax, x, levels, label, xlabel, "Power spectral density (dB/Hz)")


def plot_delay_doppler_map(
    link: Link,
    received: ArrayLike,
    symbols: ArrayLike,
    window: SearchWindow,
    *,
    oversampling: int = 8,
    floor_db: float = -40,
    ax: "Axes | None" = None,
) -> "Axes":
    """`Link.delay_doppler_map` over `window`, in dB; the mean of the maps if there are several frames."""
    model = model_of(link)
    box = model.box(window)
    steps = model.cell / checks.integer("oversampling", oversampling, 1, 1024)
    steps[0] = min(steps[0], model.coordinates[0].step)
    counts = np.ceil((box[1] - box[0]) / steps - 1e-6).astype(int) + 1
    delays, dopplers = np.linspace(*window.delay, counts[0]), np.linspace(*window.doppler, counts[1])
    maps = link.delay_doppler_map(received, symbols, delays=delays, dopplers=dopplers)
    return _surface(
        ax, delays, dopplers, maps.reshape(-1, *counts).mean(axis=0), link.label, "Likelihood", floor_db
    )


def plot_channel_matrix(
    link: Link, targets: Targets, *, floor_db: float = -40, ax: "Axes | None" = None
) -> "Axes":
    """|H| from `Link.matrix`, in dB below its largest entry."""
    checks.instance("link", link, Link, "Link(waveform)")
    levels = _decibels(power(link.matrix(targets)), floor_db)
    (panel,) = axes(ax)
    panel.figure.colorbar(panel.imshow(levels, vmin=floor_db, vmax=0), ax=panel, label="|H| (dB)")
    panel.set(xlabel="Symbol sent", ylabel="Symbol received")
    panel.set_title(literal(f"{link.label} channel"), fontsize="medium")
    return panel
