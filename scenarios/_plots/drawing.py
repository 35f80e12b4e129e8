"""The line plot and the heat map that figures of signals are made of."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from scenarios._plots.canvas import axes, grid, literal, scaled
from waveforms._core import Array, checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PREFIX_EXPONENTS = range(-15, 13, 3)  # femto to tera


class LabelledAxis(NamedTuple):
    """The `values` along one axis of a figure, in the unit that its `label` names."""

    values: Array
    label: str


def decibels(values: Array, floor_db: float) -> Array:
    """Return powers in dB relative to the largest, and no lower than `floor_db`."""
    floor = 10 ** (checks.real("floor_db", floor_db, -300, -1) / 10)
    return 10 * np.log10(np.maximum(values / (values.max() or 1), floor))


def prefixed_axis(values: Array, name: str, unit: str, ax: "Axes | None" = None) -> LabelledAxis:
    """Return SI `values` with the prefix that the x axis of `ax` uses, or else with one that suits them."""
    if ax is not None:
        for exponent in _PREFIX_EXPONENTS:
            scale, label = scaled(np.array([2 * 10.0**exponent]), name, unit)
            if ax.get_xlabel() == label:
                return LabelledAxis(values / scale, label)
    scale, label = scaled(values, name, unit)
    return LabelledAxis(values / scale, label)


def line_plot(ax: "Axes | None", x: LabelledAxis, y: LabelledAxis, label: str | None) -> "Axes":
    """Draw one line, with a legend if it has a `label`, and return its axes."""
    (panel,) = axes(ax)
    panel.plot(x.values, y.values, label=None if label is None else literal(label), linewidth=1.2)
    panel.set(xlabel=x.label, ylabel=y.label)
    grid(panel)
    if label is not None:
        panel.legend(fontsize="small")
    return panel


def heat_map(
    ax: "Axes | None",
    x: LabelledAxis,
    y: LabelledAxis,
    powers: Array,
    title: str,
    quantity: str,
    floor_db: float,
) -> "Axes":
    """Draw `powers`, shaped (x, y), in dB below their peak. `quantity` names the colour bar."""
    levels_db = decibels(powers, floor_db)
    (panel,) = axes(ax)
    mesh = panel.pcolormesh(
        cell_edges(x.values), cell_edges(y.values), levels_db.T, vmin=floor_db, vmax=0, rasterized=True
    )
    panel.figure.colorbar(mesh, ax=panel, label=f"{quantity} (dB)")
    panel.set(xlabel=x.label, ylabel=y.label)
    if len(x.values) == 1:
        panel.set_xticks(x.values)
    if len(y.values) == 1:
        panel.set_yticks(y.values)
    panel.set_title(literal(title), fontsize="medium")
    return panel


def cell_edges(centres: Array) -> Array:
    """Return the n + 1 edges of the cells around n `centres`. A single cell is 1 wide."""
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    extended = np.pad(centres, 1, "reflect", reflect_type="odd")
    return (extended[1:] + extended[:-1]) / 2
