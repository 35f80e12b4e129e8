"""A figure that keeps the numbers it draws, so that its CSV cannot differ from it."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scenarios._files import write_csv
from scenarios._plots.canvas import offscreen, save
from scenarios._reproduce.point import CHANNEL, SNR_DB, TABULATED_WRAPS

POINTS: dict[str, Any] = {"linestyle": "none", "marker": "o", "markersize": 4.5, "markerfacecolor": "none"}


class XAxis(NamedTuple):
    """The `label` of an x axis, and its `ticks` if they are not left to matplotlib."""

    label: str
    ticks: tuple[float, ...] = ()


# The axes that several figures share.
WRAPS_AXIS = XAxis("Normalised chirp rate C = 2·N·c1", TABULATED_WRAPS)
ETA_LABEL = "Residual inflation factor η"
COUPLING_LABEL = "Delay-Doppler coupling ρ, gain known"
DELAY_CRB_LABEL = f"Root CRB of delay at {SNR_DB} dB SNR (ps)"


class Sheet:
    """A figure of panels side by side, and the rows of its CSV file.

    Parameters
    ----------
    name : str
        The stem of its files.
    *panels : tuple of XAxis and str
        The x axis and the y label of each panel.
    caption : str
        The sentence that introduces it in the report.
    width : float
        The width of each panel, in inches.
    """

    def __init__(self, name: str, *panels: tuple[XAxis, str], caption: str, width: float = 4.4) -> None:
        self.name = name
        self.caption = caption
        self.panels = panels
        self.rows: list[tuple[Any, ...]] = []
        self.figure, axes = offscreen(len(panels), (width * len(panels), 3.5))
        self.axes = list(np.ravel(axes))
        for ax, (x_axis, y_label) in zip(self.axes, panels, strict=True):
            ax.set(xlabel=x_axis.label, ylabel=y_label)
            ax.grid(alpha=0.3)
            if x_axis.ticks:
                ax.set_xticks(x_axis.ticks)

    def draw(
        self,
        panel: int,
        series: str,
        x: ArrayLike,
        y: ArrayLike,
        interval: tuple[ArrayLike, ArrayLike] | None = None,
        *,
        channel: str | None = None,
        **style: Any,
    ) -> None:
        """Plot a series in this matplotlib `style`, and keep its points for the CSV file.

        A NaN in `y` breaks the line. `interval` holds the lower and upper ends of error bars, and `channel`
        names the channel model if it is not the paper's.
        """
        x, y = np.broadcast_arrays(np.asarray(x, float), y)
        self.axes[panel].plot(x, y, **{"label": series, "linewidth": 1.2, **style})
        if interval is not None:
            self.axes[panel].vlines(x, *interval, color=style["color"], linewidth=0.8)
        bar_ends = [(None, None)] * len(x) if interval is None else np.column_stack(interval).tolist()
        x_axis, y_label = self.panels[panel]
        labels = (channel or CHANNEL.label, series, x_axis.label, y_label)
        for x_value, y_value, (low, high) in zip(x.tolist(), y.tolist(), bar_ends, strict=True):
            if not np.isnan(y_value):
                self.rows.append((*labels, x_value, y_value, low, high))

    def add_legend_entry(self, panel: int, label: str, **style: Any) -> None:
        """Add a legend entry that explains a style which several series share."""
        self.axes[panel].plot([], [], **{"label": label, "color": "0.35", "linewidth": 1.2, **style})

    def write(self, folder: Path) -> None:
        """Write NAME.png, NAME.pdf and NAME.csv to `folder`."""
        for ax in self.axes:
            if ax.get_legend() is None:
                ax.legend(fontsize=7.5)
            if not ax.get_title():
                ax.set_title(f"{CHANNEL.label} channel", fontsize=9)
        save(self.figure, folder, self.name)
        write_csv(
            folder / f"{self.name}.csv",
            ("channel", "series", "x_label", "y_label", "x", "y", "low", "high"),
            self.rows,
        )


def plain_log(ax: Any, axis: str, ticks: ArrayLike) -> None:
    """Make the "x" or "y" `axis` logarithmic, with these ticks, written as plain numbers."""
    values = np.asarray(ticks)
    getattr(ax, f"set_{axis}scale")("log")
    getattr(ax, f"set_{axis}ticks")(values, [f"{value:g}" for value in values])
    getattr(ax, f"set_{axis}ticks")([], minor=True)
