"""Results as tables, in text and in HTML."""

import shutil
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from html import escape
from math import inf, log10
from typing import NamedTuple

from bounds._core import html_table
from scenarios._files import aligned, printable
from scenarios._results.curves import (
    BIT_ERRORS,
    CHANNEL,
    DETECTION,
    SNRS,
    Curves,
    Key,
    abscissa,
    axis_label,
    curves,
    curves_of,
    data_unknown,
    place,
)
from scenarios._results.measures import Measure, capital, measures, physical_measure
from scenarios._results.row import Row, link_title

Cell = Callable[[Row], str | None]
"""A function that writes one column's cell for a row. It returns None where the column does not apply."""

_DEFAULT_WIDTH = 110  # in characters, if the output is not a terminal
_COLUMN_GAP = 2  # the spaces that `aligned` puts before each column
_MAX_UNFOLDED_TABLES = 8  # more would fill a notebook


class Printout(NamedTuple):
    """A table to print. Each column is its heading and then its cells. The first names the lines."""

    title: str
    columns: list[list[str]]


def _number_cell(column: str, write: Callable[[float], str]) -> Cell:
    """Return the cell that writes the value of a `column` with the function `write`."""

    def cell(row: Row) -> str | None:
        value = getattr(row, column)
        return None if value is None else write(value)

    return cell


def _measured_cell(column: str, measure: Measure) -> Cell:
    """Return the cell that writes an error or a bound in the unit of `measure`."""

    def cell(row: Row) -> str | None:
        value = getattr(row, column)
        return None if value is None else measure.text(value * measure.factor(row))

    return cell


def _rate_cell(event: str) -> Cell:
    """Return the cell that writes the rate of "detection" or "false_alarm" with its interval."""

    def cell(row: Row) -> str | None:
        rate, low, high = (getattr(row, f"{event}_{suffix}") for suffix in ("rate", "low", "high"))
        return None if rate is None else f"{rate:.4g} [{low:.3g}, {high:.3g}]"

    return cell


def _rmse_interval_cell(row: Row) -> str | None:
    """Write the ends of the RMSE's interval, relative to the RMSE."""
    if row.rmse is None or row.rmse_low is None or row.rmse_high is None or not 0 < row.rmse < inf:
        return None
    return f"{row.rmse_low / row.rmse - 1:+.1%} {row.rmse_high / row.rmse - 1:+.1%}"


def _normalised_rmse_differs(row: Row) -> bool:
    """Return whether the normalised RMSE is over 10% from the ratio, unless both are far above the bound."""
    if row.normalised_rmse is None:
        return False
    ratio = row.ratio or inf
    near_bound = ratio < 2 or row.normalised_rmse < 2
    return near_bound and not 0.9 * ratio <= row.normalised_rmse <= 1.1 * ratio


def _error_cells(measure: Measure, curve: Sequence[Row]) -> dict[str, Cell]:
    """Return, by heading, the columns that are informative for `curve`. Empty ones are dropped later."""
    physical = physical_measure(curve[0])
    unknown_data = any(data_unknown(row) for row in curve)
    mismatched = any(row.mismatched for row in curve)
    ideal = "ideal " if mismatched else ""

    cells = {"RMSE": _measured_cell("rmse", measure)}
    if physical.name not in (measure.name, measure.parameter):
        cells[f"as {physical.name}"] = _measured_cell("rmse", physical)
    cells["95% interval"] = _rmse_interval_cell
    cells["bias"] = _measured_cell("bias", measure)

    # The bound that the ratio refers to comes before the ratio, and the other bounds after it.
    cells[f"{ideal}unknown-data CRB"] = _measured_cell("unknown_data_crb", measure)
    if not unknown_data:
        cells["ideal CRB" if mismatched else "frame CRB"] = _measured_cell("frame_crb", measure)
    cells["ratio"] = _number_cell("ratio", "{:.3f}".format)
    if any(_normalised_rmse_differs(row) for row in curve):
        cells["normalised"] = _number_cell("normalised_rmse", "{:.3f}".format)
    if unknown_data:
        cells[f"{ideal}known-data CRB"] = _measured_cell("frame_crb", measure)
    cells["misspecified"] = _measured_cell("misspecified_rmse", measure)
    if not unknown_data and not mismatched and any(row.averaged_crb != inf for row in curve):
        cells["averaged CRB"] = _measured_cell("averaged_crb", measure)
    cells[f"{ideal}Ziv-Zakai"] = _measured_cell("ziv_zakai", measure)

    cells["outliers"] = _number_cell("outlier_rate", "{:.2%}".format)
    if any(row.edge_rate for row in curve):
        cells["on edge"] = _number_cell("edge_rate", "{:.2%}".format)
    if any(row.failures for row in curve):
        cells["failures"] = _number_cell("failures", str)
    return cells


def _in_decibels(power_ratio: float) -> str:
    return f"{10 * log10(power_ratio):.2f}" if power_ratio else "-inf"


_DETECTION_CELLS = {"detected": _rate_cell("detection"), "false alarms": _rate_cell("false_alarm")}
_NOISE_CELLS = {"failures": _number_cell("failures", str), **_DETECTION_CELLS}
_CHANNEL_CELLS = {"NMSE dB": _number_cell("channel_nmse", _in_decibels)}
_BIT_ERROR_CELLS = {
    "BER": _number_cell("bit_error_rate", "{:.3e}".format),
    "95% interval": lambda row: f"[{row.bit_error_low:.2e}, {row.bit_error_high:.2e}]",
    "errors": _number_cell("bit_errors", str),
}


def axis_cells(x: str) -> dict[str, Cell]:
    """Return the columns that place a row along the axis `x`: any swept value, and the SNR."""
    if x in SNRS:
        return {"SNR dB": lambda row: f"{row.snr_db:g}"}
    return {
        printable(axis_label(x)): lambda row: f"{place(row, x):g}",
        "SNR dB": lambda row: f"{row.snr_db:.4g}",
    }


def tables(rows: Sequence[Row], parameter: str | Sequence[str] | None = None) -> Iterator[Printout]:
    """Yield a table of errors for each parameter, link, estimator and target.

    Unless a `parameter` is named, the tables of detection, of the channel estimate and of bit errors follow.
    """
    x = abscissa(rows)
    all_curves: Curves = curves(rows, x)
    for measure in measures(rows, parameter):
        for key, curve in all_curves.items():
            if key.parameter == measure.parameter:
                cells = _error_cells(measure, curve)
                yield from _curve_tables(key._replace(parameter=measure.title), curve, x, cells)
    if parameter is not None:
        return
    for key, curve in all_curves.items():
        if not key.parameter:
            yield from _curve_tables(key._replace(parameter="noise alone"), curve, x, _NOISE_CELLS)
    for key, curve in curves_of(all_curves, DETECTION).items():
        yield from _curve_tables(key, curve, x, _DETECTION_CELLS)
    for key, curve in curves_of(all_curves, CHANNEL).items():
        yield from _curve_tables(key, curve, x, _CHANNEL_CELLS)
    for key, curve in all_curves.items():
        if key.parameter == BIT_ERRORS:
            yield from _curve_tables(key, curve, x, _BIT_ERROR_CELLS)


def _curve_tables(key: Key, curve: Sequence[Row], x: str, cells: Mapping[str, Cell]) -> Iterator[Printout]:
    """Yield the table of one curve; or several, if a sweep changes its channel or its number of trials."""
    subject = capital(key.parameter)
    if key.target:
        subject += f" of {key.target}"
    sections = defaultdict[tuple[str, int], list[Row]](list)
    for row in curve:
        sections[link_title(row.link, row.channel), row.trials].append(row)
    for (link, trials), rows in sections.items():
        columns = []
        for heading, cell in {**axis_cells(x), **cells}.items():
            texts = [cell(row) for row in rows]
            if any(texts):
                columns.append([heading, *(text or "-" for text in texts)])
        title = " | ".join([subject, link, key.estimator, *key.setting, f"{trials} trials"])
        yield Printout(printable(title), columns)


def as_text(table: Printout) -> str:
    """Write a table as aligned text. Columns that do not fit the terminal continue below."""
    terminal_width = shutil.get_terminal_size((_DEFAULT_WIDTH, 0)).columns
    first_column, *other_columns = table.columns
    blocks = [[first_column]]
    for column in other_columns:
        if len(blocks[-1]) > 1 and _width([*blocks[-1], column]) > terminal_width:
            blocks.append([first_column])
        blocks[-1].append(column)
    lines = [table.title]
    for block in blocks:
        lines += aligned(list(zip(*block, strict=True)))
    return "\n".join(lines)


def _width(columns: Sequence[Sequence[str]]) -> int:
    """Return the number of characters that `columns` take side by side."""
    return sum(_COLUMN_GAP + max(map(len, column)) for column in columns)


def as_html(summary: str, shown: Sequence[Printout], overview: Printout | None = None) -> str:
    """Write any `overview`, the lines of `summary` as a list, and the tables `shown`. Many are folded."""
    elements = []
    if overview is not None:
        elements.append(_html_table(overview.title, overview.columns))
    items = "".join(f"<li>{escape(line)}</li>" for line in summary.splitlines())
    elements.append(f"<ul>{items}</ul>")
    for title, columns in shown:
        if len(shown) <= _MAX_UNFOLDED_TABLES:
            elements.append(_html_table(title, columns))
        else:
            elements.append(
                f"<details><summary>{escape(title)}</summary>{_html_table('', columns)}</details>"
            )
    # These classes keep a notebook from reading $…$ in a name as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(elements)}</div>'


def _html_table(caption: str, columns: Sequence[Sequence[str]]) -> str:
    header, *rows = zip(*columns, strict=True)
    return html_table(caption, header, rows)
