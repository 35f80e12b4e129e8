"""The line and the heat map that figures of signals are made of."""

from typing import TYPE_CHECKING

import numpy as np

from scenarios._plots.canvas import axes, grid, literal, scaled
from waveforms._core import Array, checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def decibels(values: Array, floor_db: float) -> Array:
    """Powers relative to the greatest, no lower than the floor."""
    floor = 10 ** (checks.real("floor_db", floor_db, -300, -1) / 10)
    return 10 * np.log10(np.maximum(values / (values.max() or 1), floor))


def line(ax: "Axes | None", x: Array, y: Array, label: str | None, xlabel: str, ylabel: str) -> "Axes":
    (panel,) = axes(ax)
    panel.plot(x, y, label=None if label is None else literal(label), linewidth=1.2)
    panel.set(xlabel=xlabel, ylabel=ylabel)
    grid(panel)
    if label is not None:
        panel.legend(fontsize="small")
    return panel


def in_units(ax: "Axes | None", values: Array, name: str, unit: str) -> tuple[Array, str]:
    """`values` in the unit that `ax` already uses for this quantity, or else in one that suits them."""
    for exponent in range(-15, 13, 3):
        scale, label = scaled(np.array([2 * 10.0**exponent]), name, unit)
        if ax is not None and ax.get_xlabel() == label:
            return values / scale, label
    scale, label = scaled(values, name, unit)
    return values / scale, label


def surface(
    ax: "Axes | None",
    x: tuple[Array, str],
    y: tuple[Array, str],
    values: Array,
    link: str,
    what: str,
    floor_db: float,
) -> "Axes":
    """Powers shaped (x, y), in dB, under the name of their `link`. Each axis is its values and its label."""
    levels, (panel,) = decibels(values, floor_db), axes(ax)
    mesh = panel.pcolormesh(_edges(x[0]), _edges(y[0]), levels.T, vmin=floor_db, vmax=0, rasterized=True)
    panel.figure.colorbar(mesh, ax=panel, label=f"{what} (dB)")
    panel.set(xlabel=x[1], ylabel=y[1])
    for side, (points, _) in ((panel.xaxis, x), (panel.yaxis, y)):
        if len(points) == 1:
            side.set_ticks(points)
    panel.set_title(literal(f"{link} channel"), fontsize="medium")
    return panel


def _edges(points: Array) -> Array:
    if len(points) == 1:
        return points + np.array([-0.5, 0.5])
    padded = np.pad(points, 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2
