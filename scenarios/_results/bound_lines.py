"""Draw the bounds beside the RMSE curves of one panel."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from scenarios._plots import canvas
from scenarios._results.conclusion.findings import listing
from scenarios._results.curves import SNRS, Curves, Key, data_unknown, place
from scenarios._results.panels import Panels
from scenarios._results.row import Row
from waveforms._core import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Line(NamedTuple):
    """How a bound is drawn: a matplotlib `linestyle` or `_BAND`, and its `label` in the legend."""

    linestyle: Any
    label: str


class _BoundBand(NamedTuple):
    """The `values` of a bound that was drawn as a band, at some `positions` along the x axis."""

    positions: Array
    values: Array


# The bound to be attained is a broad pale band, so that it still shows under a curve that attains it.
_BAND = "band"
_KNOWN_DATA = {
    "frame_crb": _Line(_BAND, "root CRB, per frame"),
    "averaged_crb": _Line(":", "root CRB, averaged"),
}
_UNKNOWN_DATA = {
    "unknown_data_crb": _Line(_BAND, "root CRB, data unknown"),
    "frame_crb": _Line("--", "root CRB, data known"),
}
_WRONG_MODEL = {
    "frame_crb": _Line(":", "root CRB"),
    "misspecified_rmse": _Line(_BAND, "misspecified bound"),
}
_ZIV_ZAKAI = {"ziv_zakai": _Line("-.", "root Ziv-Zakai bound")}
_THRESHOLD = _Line((0, (8, 3)), "predicted threshold")
_ANY_BOUND = _WRONG_MODEL | _KNOWN_DATA | _UNKNOWN_DATA | _ZIV_ZAKAI
BOUND_COLUMNS = ("frame_crb", "averaged_crb", "unknown_data_crb", "ziv_zakai", "misspecified_rmse")

_EQUAL_WITHIN = 0.04  # bounds with a smaller relative difference cannot be told apart on the page
# A longer remark on equal bounds would cover the curves.
_MAX_REMARKS = 3
_REMARK_WIDTH = 36


def draw_bounds(
    panels: Panels,
    ax: "Axes",
    curves: Curves,
    values_of: Callable[[Sequence[Row], str], Array],
    chosen: Sequence[str] | None,
) -> None:
    """Draw the `chosen` bounds of `curves`, or by default those that apply to each curve.

    `values_of(curve, name)` gives a column in the unit of the y axis. A bound has the colour of its curve,
    unless all the estimators share it.
    """
    distinct = _with_distinct_bounds(curves)
    bands = {}
    for key, curve in distinct.items():
        shared_by_all = len(distinct) == 1 and len(curves) > 1
        colour = canvas.ink() if shared_by_all else panels.style(key)["color"]
        mismatched = any(row.mismatched for row in curve)
        usual = _usual_bounds(curve[0], mismatched)
        names = list(usual) if chosen is None else chosen
        for name in names:
            line = (_ANY_BOUND | usual)[name]
            if mismatched and name != "misspecified_rmse":
                line = line._replace(label=f"{line.label}, ideal link")
            values = values_of(curve, name)
            if not np.isfinite(values).any():
                continue
            style = {"color": colour, **_style_in_legend(panels, line)}
            if panels.side_by_side:
                ax.plot(panels.group_ends(key), values[[0, 0]], marker="", solid_capstyle="butt", **style)
                continue
            if len(curve) == 1:  # a line through one point would not show
                ax.plot(panels.positions(key), values, marker="_", markersize=20, **style)
            else:
                ax.plot(panels.positions(key), values, marker="", **style)
            if line.linestyle == _BAND and not mismatched:
                bands[key] = _BoundBand(panels.positions(key), values)
        if "ziv_zakai" in names:
            _draw_threshold(panels, ax, curve[0], colour)
    _remark_on_equal_bounds(panels, ax, bands, len(distinct))


def _with_distinct_bounds(curves: Curves) -> Curves:
    """Keep one of the curves that have the same scene and the same bounds.

    The estimators of one scene can have different bounds, for example if a window makes a parameter known.
    """
    first_keys: dict[tuple[object, ...], Key] = {}
    for key, curve in curves.items():
        if any(row.frame_crb for row in curve):
            bounds = tuple((row.frame_crb, row.misspecified_rmse) for row in curve)
            first_keys.setdefault((key.without("estimator"), data_unknown(curve[0]), bounds), key)
    return {key: curves[key] for key in first_keys.values()}


def _usual_bounds(row: Row, mismatched: bool) -> dict[str, _Line]:
    """Return the bounds that apply to the estimator of `row`, by their column."""
    if data_unknown(row):
        return _UNKNOWN_DATA | _ZIV_ZAKAI
    if mismatched:
        return _WRONG_MODEL | _ZIV_ZAKAI
    return _KNOWN_DATA | _ZIV_ZAKAI


def _draw_threshold(panels: Panels, ax: "Axes", row: Row, colour: Any) -> None:
    """Mark the threshold SNR that the Ziv-Zakai bound predicts, if the x axis is an SNR."""
    threshold_db = row.threshold_snr_db
    if panels.x not in SNRS or panels.side_by_side or threshold_db is None or not np.isfinite(threshold_db):
        return
    axis_offset_db = place(row, panels.x) - row.snr_db  # not zero if the axis is the SNR per frame
    ax.axvline(threshold_db + axis_offset_db, color=colour, **_style_in_legend(panels, _THRESHOLD))


def _style_in_legend(panels: Panels, line: _Line) -> dict[str, Any]:
    """Enter a bound's `line` in the legend, and return the keywords that draw it."""
    from matplotlib.lines import Line2D

    width = canvas.curve_style(0, 1)["linewidth"]
    style = {"linestyle": line.linestyle, "linewidth": width, "zorder": 1.8}  # just below the curves
    if line.linestyle == _BAND:
        style |= {"linestyle": "-", "linewidth": 4.5 * width, "markeredgewidth": 4.5 * width, "alpha": 0.22}
    panels.bound_handles[line.label] = Line2D([], [], color=canvas.ink(), **style)
    return style


def _remark_on_equal_bounds(panels: Panels, ax: "Axes", bands: dict[Key, _BoundBand], n_bounds: int) -> None:
    """Name the `bands` that hide each other, in a lower corner that they leave free."""
    remarks = []
    for group in _overlapping_groups(bands):
        values = np.array([bands[key].values for key in group])
        spread = np.nanmax(values.max(axis=0) / values.min(axis=0)) - 1
        remark = f"CRBs equal within {max(np.ceil(100 * spread), 1):.0f}%"
        if len(group) < n_bounds:
            remark += ": " + listing(panels.scene(key) or key.estimator for key in group)
        remarks.append(canvas.literal_lines(remark, _REMARK_WIDTH))
    if not 0 < len(remarks) <= _MAX_REMARKS:
        return
    first_band = next(iter(bands.values()))
    side = "right" if first_band.values[0] < first_band.values[-1] else "left"
    x = 0.97 if side == "right" else 0.03
    ax.text(x, 0.03, "\n".join(remarks), ha=side, va="bottom", transform=ax.transAxes, fontsize="x-small")


def _overlapping_groups(bands: dict[Key, _BoundBand]) -> list[list[Key]]:
    """Return the groups of two or more bands that look like one."""
    groups: list[list[Key]] = []
    for key, band in bands.items():
        for group in groups:
            if _look_equal(bands[group[0]], band):
                group.append(key)
                break
        else:
            groups.append([key])
    return [group for group in groups if len(group) > 1]


def _look_equal(one: _BoundBand, other: _BoundBand) -> bool:
    if not np.array_equal(one.positions, other.positions):
        return False
    return np.allclose(one.values, other.values, rtol=_EQUAL_WITHIN, atol=0, equal_nan=True)
