"""The figures of a coverage map."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from scenarios._plots.canvas import axes, ink, legend, owns
from scenarios._plots.drawing import cell_edges
from waveforms._core import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Point = tuple[float, ...]

_COLOUR_QUANTILES = (0.01, 0.99)  # a few extreme points would otherwise take most of the colour scale
_MIN_COLOUR_RATIO = 1.01  # over a narrower range, the colours would show only rounding errors
_INFINITE_COLOUR = "0.8"
_LINE_COLOUR = "tab:orange"
_ARROW_INCHES = 0.35  # for a level node; a tilt shortens its arrow, as seen from above


class Site(NamedTuple):
    """What every figure of a map shows: its grid and its nodes. The fields are those of `Coverage`."""

    x: Array
    y: Array
    height: float | None
    transmitters: Sequence[Point]
    receivers: Sequence[Point]
    tx_facing: Sequence[Point | None]
    rx_facing: Sequence[Point | None]


def draw_bound(ax: "Axes | None", site: Site, bounds: Array, label: str, *, has_undetected: bool) -> "Axes":
    """Draw `bounds`, shaped (y, x), on a logarithmic colour scale. Infinity is grey, and NaN is blank."""
    from matplotlib.colors import ListedColormap, LogNorm
    from matplotlib.patches import Patch

    (panel,) = axes(ax)
    legend_below = owns([panel])  # asked before the colour bar adds its own axes to the figure
    low, high = _colour_limits(bounds)
    mesh = _fill(panel, site, bounds, cmap="viridis_r", norm=LogNorm(low, high))

    def minor_tick_label(value: float, _: float) -> str:
        # Over a wide range there is room only for the ticks at 2, 3 and 5 of each decade.
        leading_digit = f"{value:e}"[0]
        return f"{value:g}" if high < 4 * low or leading_digit in "235" else ""

    colour_bar = panel.figure.colorbar(mesh, ax=panel, label=label, extend="both")
    colour_bar.ax.yaxis.set_major_formatter("{x:g}")
    colour_bar.ax.yaxis.set_minor_formatter(minor_tick_label)

    handles = _mark_nodes(panel, site)
    if np.isinf(bounds).any():
        _fill(panel, site, np.where(np.isinf(bounds), 1, np.nan), cmap=ListedColormap([_INFINITE_COLOUR]))
        handles["no finite bound"] = Patch(facecolor=_INFINITE_COLOUR, edgecolor="0.5")
    if has_undetected:
        handles["not detected"] = Patch(facecolor=panel.get_facecolor(), edgecolor="0.5")
    legend([panel], handles, legend_below, grow=ax is None)
    return panel


def draw_probability(ax: "Axes | None", site: Site, probabilities: Array, min_detection: float) -> "Axes":
    """Draw the `probabilities` of detection, shaped (y, x), with a line where they cross `min_detection`."""
    from matplotlib.lines import Line2D

    (panel,) = axes(ax)
    legend_below = owns([panel])
    mesh = _fill(panel, site, probabilities, cmap="Blues", vmin=0, vmax=1)
    panel.figure.colorbar(mesh, ax=panel, label="Probability of detection")
    handles = _mark_nodes(panel, site)
    is_crossed = np.nanmin(probabilities) < min_detection < np.nanmax(probabilities)
    if is_crossed and min(probabilities.shape) > 1:
        panel.contour(site.x, site.y, probabilities, [min_detection], colors=_LINE_COLOUR, zorder=1.5)
        handles[f"probability {min_detection:g}"] = Line2D([], [], color=_LINE_COLOUR)
    legend([panel], handles, legend_below, grow=ax is None)
    return panel


def _fill(panel: "Axes", site: Site, values: Array, **colours: Any) -> Any:
    """Colour the cells of the grid by their finite `values`, shaped (y, x), and return the mesh."""
    edges = cell_edges(site.x), cell_edges(site.y)
    return panel.pcolormesh(*edges, np.ma.masked_invalid(values), rasterized=True, **colours)


def _mark_nodes(panel: "Axes", site: Site) -> dict[str, Any]:
    """Mark the nodes and the ways that they face, label the axes, and return the legend's entries."""
    from matplotlib.lines import Line2D

    # A transmitter's triangle fits inside a receiver's circle, so that a monostatic node shows both.
    style: dict[str, Any] = {"linestyle": "none", "markeredgecolor": "black", "clip_on": False, "zorder": 3}
    (circles,) = panel.plot(*np.transpose(site.receivers)[:2], "wo", markersize=11, **style)
    (triangles,) = panel.plot(*np.transpose(site.transmitters)[:2], "r^", markersize=7, **style)
    _draw_arrows(panel, site.receivers, site.rx_facing, "white", width=0.045)
    _draw_arrows(panel, site.transmitters, site.tx_facing, "red", width=0.028)
    panel.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    if site.height is not None:
        panel.set_title(f"At a height of {site.height:g} m", fontsize="medium")
    handles = {"receiver": circles, "transmitter": triangles}
    if any([*site.rx_facing, *site.tx_facing]):
        handles["facing"] = Line2D(
            [], [], linestyle="none", marker=r"$\rightarrow$", markersize=12, color=ink()
        )
    return handles


def _draw_arrows(
    panel: "Axes", nodes: Sequence[Point], facings: Sequence[Point | None], colour: str, width: float
) -> None:
    """Draw an arrow, `width` inches wide, from each node that faces some way. A map of format 1 has none."""
    arrows = {(*node[:2], *facing[:2]) for node, facing in zip(nodes, facings, strict=False) if facing}
    if arrows:
        panel.quiver(
            *np.transpose(sorted(arrows)),
            angles="xy",
            units="inches",
            scale_units="inches",
            scale=1 / _ARROW_INCHES,
            width=width,
            headlength=3,
            headaxislength=2.7,
            color=colour,
            edgecolor="black",
            linewidth=0.5,
            clip_on=False,
            in_layout=False,  # its bounding box is wrong, and would defeat the layout
            zorder=2,
        )


def _colour_limits(bounds: Array) -> tuple[float, float]:
    """Return the bounds at the two ends of the colour scale."""
    finite = bounds[np.isfinite(bounds)]
    if len(finite) == 0:
        return 1, 10
    low, high = np.quantile(finite, _COLOUR_QUANTILES)
    if high < _MIN_COLOUR_RATIO * low:
        return low / _MIN_COLOUR_RATIO, high * _MIN_COLOUR_RATIO
    return low, high
