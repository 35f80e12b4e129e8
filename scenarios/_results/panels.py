"""The layout of a figure of results: a row of panels for each quantity, and a column for each channel."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from scenarios._plots import canvas
from scenarios._results.curves import SNRS, Curves, Key, axis_label, place, point_label
from scenarios._results.row import Row
from waveforms._core import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LOG_AXIS_SPAN = 50  # a swept axis is logarithmic if its largest value is this many times its smallest
_GROUP_WIDTH = 0.7  # of one link's markers and bounds, where the links stand side by side 1 apart
# These widths, in characters, suit a panel that is one column of a paper wide.
_TITLE_WIDTH = 26
_TICK_LABEL_WIDTH = 22
_UPRIGHT_TICK_LABELS_WIDTH = 32


def column(curve: Sequence[Row], name: str) -> Array:
    """Return a column of `curve`, with NaN where it does not apply or is infinite. NaN is drawn as a gap."""
    values = np.array([getattr(row, name) for row in curve], float)
    return np.where(np.isfinite(values), values, np.nan)


class Panels:
    """The panels for `n_quantities` quantities of some `curves`. A curve has one style in all of them.

    The user's `ax` may hold one panel for each quantity, which the channels then share, or one for each
    quantity and channel. Without it, a new figure is made, which pyplot knows of if it is `on_screen`.

    A curve's scene is its link, channel, setting and target: all that its bounds depend on. If all the curves
    are one point at the same `x`, their markers would hide each other. They are then drawn `side_by_side`, in
    one group for each scene.
    """

    def __init__(self, curves: Curves, x: str, n_quantities: int, ax: Any, on_screen: bool) -> None:
        self.x = x
        self.curves = curves
        self.is_new_figure = ax is None
        self.channels = list(dict.fromkeys(key.channel for key in curves))
        if ax is None:
            self.axes = canvas.sheet(n_quantities, len(self.channels), on_screen=on_screen)
        else:
            n_panels = n_quantities * len(self.channels)
            n_axes = n_panels if np.size(ax) == n_panels else n_quantities
            self.axes = np.array(canvas.axes(ax, n_axes)).reshape(n_quantities, -1)
        self.has_channel_columns = self.axes.shape[1] > 1

        # What all the curves share goes in the legend's title, and not in each label.
        self.shared = {}
        for field in ("link", "channel", "setting"):
            values = {getattr(key, field) for key in curves}
            if len(values) == 1:
                self.shared[field] = values.pop()
        self.scenes = list(dict.fromkeys(map(self.scene, curves)))
        self.labels = list(dict.fromkeys(map(self.label, curves)))
        self.estimators = list(dict.fromkeys(key.estimator for key in curves))

        self.points = sorted({place(row, x) for curve in curves.values() for row in curve})
        # Axes that already show curves keep their x axis, so that the point can be added to those.
        is_blank = not any(ax.has_data() for ax in self.axes.flat)
        self.side_by_side = len(self.points) == 1 and len(self.labels) > 1 and is_blank

        # The lines that the legend shows, by their label.
        self.curve_handles: dict[str, Any] = {}
        self.bound_handles: dict[str, Any] = {}

    def scene(self, key: Key) -> str:
        """Return the name of a curve's scene, without what the titles of the legend and of the panel say."""
        key = key.without(*self.shared)
        channel = "" if self.has_channel_columns else key.channel
        return ", ".join(filter(None, [key.link, channel, *key.setting, key.target]))

    def label(self, key: Key) -> str:
        """Return a curve's label in the legend."""
        return ": ".join(filter(None, [self.scene(key), key.estimator]))

    def style(self, key: Key) -> dict[str, Any]:
        """Return a curve's line style. With several scenes, the estimators of each share one colour."""
        index = self.labels.index(self.label(key))
        style = canvas.curve_style(index, len(self.labels))
        if self.side_by_side:  # no marker has to fit inside another
            style["markersize"] = canvas.curve_style(index, 1)["markersize"]
        if len(self.scenes) > 1:
            style["color"] = canvas.curve_style(self.scenes.index(self.scene(key)), 1)["color"]
        return style

    def positions(self, key: Key) -> Array:
        """Return where the points of a curve are drawn along the x axis."""
        curve = self.curves[key]
        if not self.side_by_side:
            return np.array([place(row, self.x) for row in curve])
        slot = self.estimators.index(key.estimator)
        offset = _GROUP_WIDTH * ((slot + 0.5) / len(self.estimators) - 0.5)
        return np.full(len(curve), self.scenes.index(self.scene(key)) + offset)

    def group_ends(self, key: Key) -> Array:
        """Return the left and right ends of a curve's group, where the scenes stand side by side."""
        return self.scenes.index(self.scene(key)) + _GROUP_WIDTH * np.array([-0.5, 0.5])

    def split(self, index: int, parameter: str) -> Iterator[tuple["Axes", Curves]]:
        """Yield each panel in the row `index`, with the curves of `parameter` that belong in it."""
        curves = {key: curve for key, curve in self.curves.items() if key.parameter == parameter}
        if not self.has_channel_columns:
            yield self.axes[index, 0], curves
            return
        for ax, channel in zip(self.axes[index], self.channels, strict=True):
            yield ax, {key: curve for key, curve in curves.items() if key.channel == channel}

    def draw(self, ax: "Axes", key: Key, values: Array, interval: Sequence[Array] | None = None) -> None:
        """Draw a curve's `values` as joined markers, with error bars over any `interval` (low, high)."""
        bar_lengths = None
        if interval is not None:
            low, high = interval
            bar_lengths = np.nan_to_num(np.maximum([values - low, high - values], 0))
        style = self.style(key)
        bars = ax.errorbar(self.positions(key), values, bar_lengths, elinewidth=style["linewidth"], **style)
        self.curve_handles[self.label(key)] = bars.lines[0]

    def finish(self, ylabels: Sequence[str]) -> Any:
        """Label the panels and add the legend. Return the user's axes, or else those of the first channel."""
        for (row_index, column_index), ax in np.ndenumerate(self.axes):
            ax.set_ylabel(canvas.literal(ylabels[row_index]))
            canvas.grid(ax)
            if self.side_by_side:
                self._label_groups(ax)
            else:
                self._label_x_axis(ax)
            if self.has_channel_columns and (row_index == 0 or not self.is_new_figure):
                title = canvas.literal_lines(self.channels[column_index], _TITLE_WIDTH)
                ax.set_title(title, fontsize="medium")
            if self.is_new_figure:
                ax.label_outer()
        self._add_legend()
        returned = self.axes[:, 0] if self.is_new_figure else self.axes.ravel()
        return returned[0] if len(returned) == 1 else returned

    def _label_x_axis(self, ax: "Axes") -> None:
        ax.set_xlabel(canvas.literal(axis_label(self.x)))
        if self.x not in SNRS and 0 < _LOG_AXIS_SPAN * self.points[0] < self.points[-1]:
            ax.set_xscale("log")

    def _label_groups(self, ax: "Axes") -> None:
        """Name the scenes that stand side by side, or the estimators if there is only one scene."""
        if len(self.scenes) > 1:
            ticks = {scene: float(index) for index, scene in enumerate(self.scenes)}
        else:
            ticks = {key.estimator: self.positions(key)[0] for key in self.curves}
        names = [canvas.literal_lines(name, _TICK_LABEL_WIDTH) for name in ticks]
        ax.set_xticks(list(ticks.values()), names, fontsize="small")
        if len(ticks) * (max(map(len, ticks)) + 1) > _UPRIGHT_TICK_LABELS_WIDTH:
            for tick_label in ax.get_xticklabels():
                tick_label.set(rotation=40, horizontalalignment="right", rotation_mode="anchor")
        ax.set_xlim(-0.5, len(self.scenes) - 0.5)
        ax.xaxis.grid(False)
        ax.set_xlabel(canvas.literal(point_label(self.x, self.points[0])))

    def _add_legend(self) -> None:
        axes = list(self.axes.flat)
        shared_names = [self.shared.get("link"), self.shared.get("channel"), *self.shared.get("setting", ())]
        title = ", ".join(filter(None, shared_names))
        handles = {label: self.curve_handles[label] for label in self.labels if label in self.curve_handles}
        below = self.is_new_figure or (len(axes) > 1 and canvas.owns(axes))
        canvas.legend(axes, handles | self.bound_handles, below, title=title, grow=self.is_new_figure)
