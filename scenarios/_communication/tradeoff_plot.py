"""The figure of accuracy against rate."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from scenarios._communication.tradeoff_row import (
    CHANNELS,
    OVERALL,
    RECEIVERS,
    Curves,
    marked,
    title_of,
    values,
)
from scenarios._plots.canvas import axes, curve_style, grid, ink, legend, owns, scaled, sheet
from waveforms._core import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Style = dict[str, Any]

BOUNDS = ("unknown_data_crb", "averaged_crb")
_LABELS = {"unknown_data_crb": "root CRB, data unknown", "averaged_crb": "root CRB, data known"}
_DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (2, 1)), (0, (4, 1, 1, 1, 1, 1)))
_FAINT: Style = {"linewidth": 0.6, "alpha": 0.6, "linestyle": "-"}
_AMBIGUOUS: Style = {"alpha": 0.35}
_LINE: Style = {"marker": "none"}
_MARKS: Style = {"linestyle": "none"}


def draw(
    curves: Mapping[str, Curves],
    receiver: str,
    estimator: str | None,
    bounds: Sequence[str],
    ax: "Sequence[Axes] | None",
    on_screen: bool,
) -> Array:
    """Draw a panel for each parameter of `curves`, with one legend, and return the panels."""
    from matplotlib import rc_context, rcParams
    from matplotlib.lines import Line2D

    panels = axes(sheet(len(curves), on_screen=on_screen) if ax is None else ax, len(curves))
    first_rows = {name: rows[0] for by_link in curves.values() for name, rows in by_link.items()}
    link_styles = _styles(list(first_rows))
    plain = dict(next(iter(link_styles.values())), color=ink())
    for name, row in first_rows.items():
        if row.ambiguous:
            link_styles[name] |= _AMBIGUOUS
    bound_styles: dict[str, Style] = {name: {} for name in bounds}
    if len(bound_styles) > 1:
        bound_styles["averaged_crb"] = _FAINT
    for panel, by_link in zip(panels, curves.values(), strict=True):
        _draw_panel(panel, by_link, receiver, link_styles, bound_styles)
    channel = CHANNELS[next(iter(first_rows.values())).csi]
    for panel in panels[-1:] if ax is None else panels:
        panel.set_xlabel(f"Rate of the {RECEIVERS[receiver]} receiver,\nchannel {channel} (bits per sample)")

    keys = {
        marked(first_rows[name]): style if estimator else style | _LINE for name, style in link_styles.items()
    }
    keys |= {_LABELS[name]: plain | _LINE | style for name, style in bound_styles.items()}
    if estimator:
        keys[f"RMSE of {estimator}"] = plain | _MARKS
    handles = {name: Line2D([], [], **style) for name, style in keys.items()}
    with rc_context({"legend.handlelength": max(2.4, rcParams["legend.handlelength"])}):  # to show the dashes
        legend(panels, handles, below=owns(panels), grow=ax is None)
    return np.array(panels)


def _styles(names: Sequence[str]) -> dict[str, Style]:
    """Give each link its own dashes and marker, which tell it apart in grey."""
    first = curve_style(0, 1)
    sizes = {"markersize": first["markersize"], "linewidth": 1.5 * first["linewidth"]}
    return {
        name: dict(curve_style(index, len(names)) | sizes, linestyle=_DASHES[index % len(_DASHES)])
        for index, name in enumerate(names)
    }


def _draw_panel(
    panel: "Axes",
    curves: Curves,
    receiver: str,
    link_styles: Mapping[str, Style],
    bound_styles: Mapping[str, Style],
) -> None:
    from matplotlib import ticker

    all_rows = [row for rows in curves.values() for row in rows]
    first = all_rows[0]
    name = f"{title_of(first.parameter).capitalize()} error"
    if first.parameter == OVERALL:
        scale = 1.0
        label = "RMS error (cells)"
    elif first.unit == "rad":
        scale = np.pi / 180
        label = f"{name} (°)"
    else:
        scale, label = scaled(np.median(values(all_rows, "crb"), keepdims=True), name, first.unit)

    for link, rows in curves.items():
        style = link_styles[link]
        rates = values(rows, f"{receiver}_rate")
        line: Style = dict(style, marker="_" if len(rows) == 1 else "none")
        for bound in reversed(list(bound_styles)):
            panel.plot(rates, values(rows, bound) / scale, **line | bound_styles[bound])
        rmse, low, high = (values(rows, column) / scale for column in ("rmse", "rmse_low", "rmse_high"))
        ran = np.isfinite(rmse)
        simulated_rates = values(rows, "simulated_rate")
        rates = np.where(np.isfinite(simulated_rates) & (receiver == "lmmse"), simulated_rates, rates)
        bars = [rmse[ran] - low[ran], high[ran] - rmse[ran]]
        panel.errorbar(rates[ran], rmse[ran], bars, elinewidth=0.8, capsize=2, **style | _MARKS)

    panel.set(ylabel=label, yscale="log")
    bottom, top = panel.get_ylim()
    if top < 1e3 * bottom:
        panel.yaxis.set_major_locator(
            ticker.LogLocator(subs=(1, 2, 5)) if top > 5 * bottom else ticker.AutoLocator()
        )
        panel.yaxis.set_major_formatter("{x:g}")
        panel.yaxis.set_minor_formatter(ticker.NullFormatter())
    grid(panel)
