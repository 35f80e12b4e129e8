"""Figures of Monte Carlo results: the RMSE, the channel's NMSE, bit error rates and detection."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from scenarios._plots import canvas
from scenarios._results.bound_lines import BOUND_COLUMNS, draw_bounds
from scenarios._results.curves import BIT_ERRORS, CHANNEL, DETECTION, FALSE_ALARMS, curves, curves_of
from scenarios._results.measures import Measure, capital, measures
from scenarios._results.panels import Panels, column
from scenarios._results.row import Row
from waveforms._core import Array, checks

CHANNEL_NMSE = Measure("channel_nmse", CHANNEL, "dB")
BIT_ERROR_RATE = Measure("bit_error_rate", BIT_ERRORS, "")


def chosen_bounds(bounds: str | Sequence[str] | None, offered: Sequence[str]) -> list[str] | None:
    """Return the user's `bounds` as a list of those `offered`, or None for the default."""
    if bounds is None:
        return None
    names = bounds if isinstance(bounds, list | tuple) else [bounds]
    return [checks.choice("bounds", name, offered) for name in names]


def plot_rmse(
    rows: Sequence[Row],
    parameter: str | Sequence[str] | None,
    x: str,
    ax: Any,
    on_screen: bool = True,
    bounds: str | Sequence[str] | None = None,
) -> Any:
    """Draw the figure of `Results.plot`. Unless it is `on_screen`, pyplot does not know of a new figure."""
    if all(row.parameter is None and row.detector is None for row in rows):
        raise ValueError("These results are of noise alone, and have no RMSE; use plot_detection.")
    shown_measures = measures(rows, parameter, [CHANNEL_NMSE, BIT_ERROR_RATE]) or [BIT_ERROR_RATE]
    for measure, remedy in ((CHANNEL_NMSE, "data='unknown'"), (BIT_ERROR_RATE, "bit_errors=True")):
        if measure in shown_measures and all(getattr(row, measure.name) is None for row in rows):
            raise ValueError(f"parameter={measure.name!r} is not in these results; run with {remedy}.")
    bound_names = chosen_bounds(bounds, BOUND_COLUMNS)

    row_curves = curves(rows, x)
    all_curves = {**row_curves, **curves_of(row_curves, CHANNEL)}
    shown_parameters = {measure.parameter for measure in shown_measures}
    shown_curves = {key: curve for key, curve in all_curves.items() if key.parameter in shown_parameters}
    panels = Panels(shown_curves, x, len(shown_measures), ax, on_screen)

    ylabels = []
    for index, measure in enumerate(shown_measures):
        if measure.parameter == CHANNEL:
            ylabels.append(_draw_channel_nmse(panels, index))
        elif measure.parameter == BIT_ERRORS:
            ylabels.append(_draw_bit_error_rates(panels, index))
        else:
            ylabels.append(_draw_rmse(panels, index, measure, bound_names))
    return panels.finish(ylabels)


def _rate_and_interval(curve: Sequence[Row], event: str) -> tuple[Array, tuple[Array, Array]]:
    """Return the rate of "detection", "false_alarm" or "bit_error" along a curve, and its interval."""
    return column(curve, f"{event}_rate"), (column(curve, f"{event}_low"), column(curve, f"{event}_high"))


def _draw_bit_error_rates(panels: Panels, index: int) -> str:
    """Draw bit error rates in the row `index`, and return the label of the y axis.

    Where no error was seen, a triangle marks the upper end of the interval.
    """
    from matplotlib.markers import CARETDOWNBASE

    for ax, panel_curves in panels.split(index, BIT_ERRORS):
        for key, curve in panel_curves.items():
            rates, (low, high) = _rate_and_interval(curve, "bit_error")
            panels.draw(ax, key, np.where(rates > 0, rates, np.nan), (low, high))
            upper_limits = np.where(rates > 0, np.nan, high)
            colour = panels.style(key)["color"]
            ax.plot(panels.positions(key), upper_limits, linestyle="none", marker=CARETDOWNBASE, color=colour)
        ax.set_yscale("log")
    return "Bit error rate"


def _draw_channel_nmse(panels: Panels, index: int) -> str:
    """Draw the NMSE of the channel estimate in the row `index`, and return the label of the y axis."""
    for ax, panel_curves in panels.split(index, CHANNEL):
        for key, curve in panel_curves.items():
            nmse = column(curve, "channel_nmse")
            panels.draw(ax, key, 10 * np.log10(np.where(nmse > 0, nmse, np.nan)))
    return "Channel NMSE (dB)"


def _draw_rmse(panels: Panels, index: int, measure: Measure, bounds: list[str] | None) -> str:
    """Draw one measure's RMSE and `bounds` in the row `index`, and return the label of the y axis."""

    def in_unit(curve: Sequence[Row], name: str) -> Array:
        """Return a column in the measure's unit, with gaps where a logarithmic axis cannot show it."""
        values = column(curve, name) * [measure.factor(row) for row in curve]
        return np.where(values > 0, values, np.nan)

    # The SI prefix suits the median of what is drawn.
    rows = [
        row for key, curve in panels.curves.items() if key.parameter == measure.parameter for row in curve
    ]
    magnitudes = np.concatenate([in_unit(rows, "rmse"), in_unit(rows, "frame_crb")])
    magnitudes = magnitudes[magnitudes > 0]
    title = f"{capital(measure.title)} RMSE"
    scale = 1.0
    ylabel = f"{title} ({measure.unit})"
    if measure.prefixed and len(magnitudes):
        scale, ylabel = canvas.scaled(np.median(magnitudes, keepdims=True), title, measure.unit)

    def on_axis(curve: Sequence[Row], name: str) -> Array:
        return in_unit(curve, name) / scale

    for ax, panel_curves in panels.split(index, measure.parameter):
        for key, curve in panel_curves.items():
            interval = on_axis(curve, "rmse_low"), on_axis(curve, "rmse_high")
            panels.draw(ax, key, on_axis(curve, "rmse"), interval)
        draw_bounds(panels, ax, panel_curves, on_axis, bounds)
    if len(magnitudes):
        for ax in panels.axes[index]:
            canvas.log_y(ax)
    return ylabel


def plot_detection(rows: Sequence[Row], x: str, ax: Any, on_screen: bool = True) -> Any:
    """Draw the figure of `Results.plot_detection`. `on_screen` is as for `plot_rmse`."""
    all_curves = curves(rows, x)
    rate_curves = curves_of(all_curves, DETECTION) | curves_of(all_curves, FALSE_ALARMS)
    if not rate_curves:
        raise ValueError("These results have no detection rates; add a Detector to the estimators.")
    panels = Panels(rate_curves, x, 2, ax, on_screen)
    for index, (quantity, event) in enumerate([(DETECTION, "detection"), (FALSE_ALARMS, "false_alarm")]):
        for panel, panel_curves in panels.split(index, quantity):
            for key, curve in panel_curves.items():
                panels.draw(panel, key, *_rate_and_interval(curve, event))
    for detection_ax, false_alarm_ax in panels.axes.T:
        detection_ax.set_ylim(-0.05, 1.05)
        false_alarm_ax.set_ylim(bottom=-0.05 * false_alarm_ax.get_ylim()[1])
    return panels.finish(["Detection probability", "False-alarm probability"])
