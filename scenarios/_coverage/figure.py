"""The figure of a coverage map."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from scenarios._plots.canvas import axes, legend, owns
from scenarios._plots.drawing import cell_edges
from waveforms._core import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Point = tuple[float, float]

_COLOUR_QUANTILES = (0.01, 0.99)  # a few extreme points would otherwise take most of the colour scale
_MIN_COLOUR_RATIO = 1.01  # over a narrower range, the colours would show only rounding errors


def draw_map(
    ax: "Axes | None",
    x: Array,
    y: Array,
    bounds: Array,
    label: str,
    transmitters: Sequence[Point],
    receivers: Sequence[Point],
) -> "Axes":
    """Draw `bounds`, shaped (y, x), on a logarithmic colour scale with this `label`, and mark the nodes."""
    from matplotlib import colormaps
    from matplotlib.colors import LogNorm

    (panel,) = axes(ax)
    legend_below = owns([panel])  # asked before the colour bar adds its own axes to the figure
    low, high = _colour_limits(bounds)
    colours = colormaps["viridis_r"].with_extremes(bad="0.8")
    mesh = panel.pcolormesh(
        cell_edges(x), cell_edges(y), np.ma.masked_invalid(bounds), cmap=colours, norm=LogNorm(low, high)
    )
    mesh.set_rasterized(True)

    def minor_tick_label(value: float, _: float) -> str:
        # Over a wide range there is room only for the ticks at 2, 3 and 5 of each decade.
        leading_digit = f"{value:e}"[0]
        return f"{value:g}" if high < 4 * low or leading_digit in "235" else ""

    colour_bar = panel.figure.colorbar(mesh, ax=panel, label=label, extend="both")
    colour_bar.ax.yaxis.set_major_formatter("{x:g}")
    colour_bar.ax.yaxis.set_minor_formatter(minor_tick_label)

    # A transmitter's triangle fits inside a receiver's circle, so that a monostatic node shows both.
    style: dict[str, Any] = {"linestyle": "none", "markeredgecolor": "black", "clip_on": False}
    (circles,) = panel.plot(*np.transpose(receivers), "wo", markersize=11, **style)
    (triangles,) = panel.plot(*np.transpose(transmitters), "r^", markersize=7, **style)
    panel.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    legend([panel], {"receiver": circles, "transmitter": triangles}, legend_below, grow=ax is None)
    return panel


def _colour_limits(bounds: Array) -> tuple[float, float]:
    """Return the bounds at the two ends of the colour scale."""
    finite = bounds[np.isfinite(bounds)]
    if len(finite) == 0:
        return 1, 10
    low, high = np.quantile(finite, _COLOUR_QUANTILES)
    if high < _MIN_COLOUR_RATIO * low:
        return low / _MIN_COLOUR_RATIO, high * _MIN_COLOUR_RATIO
    return low, high
