"""Figures of a waveform or link. Each takes an optional `ax`, and returns the axes it drew on."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from scenarios._plots.canvas import axes, literal
from scenarios._plots.drawing import decibels, in_units, line, surface
from waveforms import AmbiguityFunction, Link
from waveforms._core import Targets, checks, model_of, power

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_ambiguity(
    ambiguity: AmbiguityFunction, *, floor_db: float = -40, ax: "Axes | None" = None
) -> "Axes":
    """The whole ambiguity function, in dB."""
    checks.instance("ambiguity", ambiguity, AmbiguityFunction, "ambiguity_function(link)")
    x, y = in_units(None, ambiguity.delays, "Delay", "s"), in_units(None, ambiguity.dopplers, "Doppler", "Hz")
    return surface(ax, x, y, ambiguity.values, ambiguity.label, "Ambiguity", floor_db)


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
    x, xlabel = in_units(ax, axis, along.capitalize(), "s" if along == "delay" else "Hz")
    return line(
        ax, x, decibels(values, floor_db), label or f"{ambiguity.label} channel", xlabel, "Ambiguity (dB)"
    )


def plot_papr(papr_db: ArrayLike, *, label: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """The share of frames whose PAPR, from `papr`, is at least each level."""
    levels = np.sort(checks.vector("papr_db", papr_db))
    shares = np.arange(len(levels), 0, -1) / len(levels)
    panel = line(ax, levels, shares, label, "PAPR (dB)", "Share of frames at or above")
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
    x, xlabel = in_units(ax, checks.vector("frequencies", frequencies), "Frequency", "Hz")
    values = checks.vector("density", density)
    levels = decibels(values, floor_db) + 10 * np.log10(checks.positive("The peak of density", values.max()))
    return line(ax, x, levels, label, xlabel, "Power spectral density (dB/Hz)")


def plot_channel_matrix(
    link: Link, targets: Targets, *, floor_db: float = -40, ax: "Axes | None" = None
) -> "Axes":
    """|H| from `Link.matrix`, in dB below its largest entry. Elements and streams lie end to end."""
    model = model_of(link)
    levels = decibels(power(link.matrix(targets)), floor_db)
    (panel,) = axes(ax)
    image = panel.imshow(levels, vmin=floor_db, vmax=0, aspect=levels.shape[1] / levels.shape[0])
    panel.figure.colorbar(image, ax=panel, label="|H| (dB)")
    panel.set_xlabel("Symbol sent" + ", stream after stream" * len(model.shapes.streams))
    panel.set_ylabel("Symbol received" + ", element after element" * len(model.shapes.elements))
    panel.set_title(literal(f"{link.label} channel"), fontsize="medium")
    return panel
