"""A figure that keeps the numbers it draws, so that its CSV cannot differ from it."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from scenarios._files import write_csv
from scenarios._plots.canvas import offscreen, save
from scenarios._reproduce.point import CHANNEL

POINTS: dict[str, Any] = {"linestyle": "none", "marker": "o", "markersize": 4.5, "markerfacecolor": "none"}


class Sheet:
    """`panels` are (x label, y label) pairs, side by side."""

    def __init__(self, name: str, *panels: tuple[str, str], width: float = 4.4) -> None:
        self.name, self.labels = name, panels
        self.figure, made = offscreen(len(panels), (width * len(panels), 3.5))
        self.axes, self.rows = list(np.ravel(made)), list[tuple[Any, ...]]()
        for ax, (xlabel, ylabel) in zip(self.axes, panels, strict=True):
            ax.set(xlabel=xlabel, ylabel=ylabel)
            ax.grid(alpha=0.3)
            if xlabel == "C":
                ax.set_xticks([1, 5, 9, 12, 15, 20])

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
        """Plot a series with this matplotlib `style`; NaN breaks the line."""
        x, y = np.broadcast_arrays(np.asarray(x, float), y)
        self.axes[panel].plot(x, y, **{"label": series, "linewidth": 1.2, **style})
        if interval is not None:
            self.axes[panel].vlines(x, *interval, color=style["color"], linewidth=0.8)
        ends = [(None, None)] * len(x) if interval is None else np.column_stack(interval).tolist()
        points = zip(x.tolist(), y.tolist(), ends, strict=True)
        self.rows += [
            (channel or CHANNEL.label, series, *self.labels[panel], a, b, *end)
            for a, b, end in points
            if not np.isnan(b)
        ]

    def key(self, panel: int, label: str, **style: Any) -> None:
        """A legend entry that explains a style."""
        self.axes[panel].plot([], [], **{"label": label, "color": "0.35", "linewidth": 1.2, **style})

    def write(self, folder: Path) -> None:
        """NAME.png, NAME.pdf and NAME.csv."""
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
    """A logarithmic axis with these ticks, written as plain numbers."""
    values = np.asarray(ticks)
    getattr(ax, f"set_{axis}scale")("log")
    getattr(ax, f"set_{axis}ticks")(values, [f"{value:g}" for value in values])
    getattr(ax, f"set_{axis}ticks")([], minor=True)
