"""Figures of Monte Carlo results."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from scenarios._plots.canvas import MARKERS, axes, legend, literal, owns, scaled
from scenarios._results.row import Row, link_title, setting_text, value_of
from waveforms._core import COORDINATES, Array, checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BOUNDS = {
    "frame_crb": ("-", "root mean per-frame CRB"),
    "averaged_crb": (":", "root CRB, FIM averaged over symbols"),
    "ziv_zakai": ("--", "root Ziv-Zakai bound"),
}


class _Series:
    """Rows split into curves against `x`: a colour for each scene, and a marker for each estimator."""

    def __init__(self, rows: Sequence[Row], x: str) -> None:
        self.x, several = x, any(row.target for row in rows)
        self.curves: dict[tuple[str, str], list[Row]] = {}
        for row in sorted(rows, key=lambda row: value_of(row, x)):
            parts = [
                link_title(row.link, row.channel),
                *setting_text({k: v for k, v in row.setting.items() if k != x}),
            ]
            parts += [f"{row.snr_db:g} dB"] * (x != "snr_db") + [f"target {row.target}"] * several
            self.curves.setdefault((", ".join(parts), row.estimator), []).append(row)
        self.scenes, self.estimators = (list(dict.fromkeys(each)) for each in zip(*self.curves, strict=True))

    def values(self, rows: Sequence[Row], name: str) -> Array:
        """A column, with gaps where it does not apply or is infinite."""
        values = np.array([value_of(row, name) for row in rows], float)
        return np.where(np.isfinite(values), values, np.nan)

    def points(
        self,
        ax: "Axes",
        key: tuple[str, str],
        rows: Sequence[Row],
        names: Sequence[str],
        scale: float,
        line: str = "none",
    ) -> Any:
        scene, estimator = self.scenes.index(key[0]), self.estimators.index(key[1])
        value, low, high = (self.values(rows, name) / scale for name in names)
        return ax.errorbar(
            self.values(rows, self.x),
            value,
            np.nan_to_num(np.maximum([value - low, high - value], 0)),
            color=f"C{estimator if len(self.scenes) == 1 else scene}",
            marker=MARKERS[(scene if len(self.estimators) == 1 else estimator) % len(MARKERS)],
            markerfacecolor="none",
            linestyle=line,
            elinewidth=0.8,
        )

    def finish(self, ax: "Axes", ylabel: str) -> None:
        ax.set(xlabel="SNR (dB)" if self.x == "snr_db" else literal(self.x), ylabel=ylabel)
        ax.grid(alpha=0.3)


def plot_rmse(rows: Sequence[Row], parameter: str | None, x: str, ax: Any) -> Any:
    """See `Results.plot`."""
    from matplotlib.lines import Line2D

    present = [name for name in COORDINATES if any(row.parameter == name for row in rows)]
    if not present:
        raise ValueError("These results are of noise alone, and have no RMSE; use plot_detection.")
    wanted = present if parameter is None else [checks.choice("parameter", parameter, present)]
    panels, series = axes(ax, len(wanted)), _Series(rows, x)
    handles, styles = dict[str, Any](), dict[str, Any]()
    for name, panel in zip(wanted, panels, strict=True):
        own = [row for row in rows if row.parameter == name]
        sizes = np.concatenate([series.values(own, column) for column in ("rmse", "frame_crb")])
        sizes = sizes[sizes > 0]
        scale, label = scaled(
            np.median(sizes, keepdims=True) if len(sizes) else sizes,
            f"{name.capitalize()} RMSE",
            own[0].unit or "",
        )
        bounded = set()
        for key, members in series.curves.items():
            curve = [row for row in members if row.parameter == name]
            if not curve:
                continue
            handles[f"{key[0]}: {key[1]}"] = series.points(
                panel, key, curve, ("rmse", "rmse_low", "rmse_high"), scale
            )
            if key[0] not in bounded:
                bounded.add(key[0])
                styles |= _draw_bounds(panel, series, key[0], curve, scale)
        if len(sizes):
            panel.set_yscale("log")
        series.finish(panel, label)
    handles |= {
        text: Line2D([], [], color="0.35", linestyle=style, linewidth=1) for text, style in styles.items()
    }
    legend(panels, handles, owns(panels))
    return panels[0] if len(panels) == 1 else np.array(panels)


def _draw_bounds(
    ax: "Axes", series: _Series, scene: str, rows: Sequence[Row], scale: float
) -> dict[str, Any]:
    """Returns the line styles drawn, by their meaning."""
    colour = "0.35" if len(series.scenes) == 1 else f"C{series.scenes.index(scene)}"
    drawn, along = {}, series.values(rows, series.x)
    for name, (style, text) in _BOUNDS.items():
        values = series.values(rows, name) / scale
        if np.isfinite(values).any():
            ax.plot(
                along,
                values,
                color=colour,
                linestyle=style,
                linewidth=1,
                marker="_" if len(rows) == 1 else "",
                markersize=20,
            )
            drawn[text] = style
    threshold = rows[0].threshold_snr_db
    if series.x == "snr_db" and threshold is not None and np.isfinite(threshold):
        ax.axvline(threshold, color=colour, linestyle="-.", linewidth=0.8)
        drawn["predicted threshold SNR"] = "-."
    return drawn


def plot_detection(rows: Sequence[Row], x: str, ax: Any) -> Any:
    """See `Results.plot_detection`."""
    rows = [row for row in rows if row.false_alarm_rate is not None]
    if not rows:
        raise ValueError("These results have no detection rates; add a Detector to the estimators.")
    panels, series, handles = axes(ax, 2), _Series(rows, x), {}
    for key, members in series.curves.items():
        curve = [row for row in members if row.parameter == members[0].parameter]
        for panel, name in zip(panels, ("detection", "false_alarm"), strict=True):
            columns = [f"{name}_{part}" for part in ("rate", "low", "high")]
            handles[f"{key[0]}: {key[1]}"] = series.points(panel, key, curve, columns, 1, "-")
    series.finish(panels[0], "Detection rate")
    series.finish(panels[1], "False-alarm rate per frame")
    panels[0].set_ylim(-0.03, 1.03)
    panels[1].set_ylim(bottom=0)
    legend(panels, handles, owns(panels))
    return np.array(panels)
