"""The table of a summary: one line for each link and receiver, at the last point of its curves."""

from collections import defaultdict
from collections.abc import Sequence

from scenarios._files import printable
from scenarios._results.conclusion.efficiency import ratio_to_bound
from scenarios._results.curves import SNRS, Key, abscissa, curves
from scenarios._results.measures import physical_measure
from scenarios._results.printing import Printout, axis_cells
from scenarios._results.row import Row

_MAX_LINES = 12  # so that the table and the verdict fit on one screen
_RATE_HEADINGS = ("detected", "false alarms", "BER")


def overview(rows: Sequence[Row]) -> Printout | None:
    """Return the table, or None if the rows hold no error and no rate."""
    x = abscissa(rows)
    lines = defaultdict[Key, dict[str, str | None]](dict)
    for key, curve in curves(rows, x).items():
        last = curve[-1]
        scores = _score_cells(last)
        if scores:
            position = {heading: cell(last) for heading, cell in axis_cells(x).items()}
            lines[key.without("parameter")] |= position | scores
    if not lines:
        return None

    title = "At the highest SNR" if x in SNRS else printable(f"At the largest {x}")
    keys = list(lines)[:_MAX_LINES]
    if len(keys) < len(lines):
        title += f" (the first {len(keys)} of {len(lines)} lines; narrow the results with select())"
    columns = [["", *_line_names(keys, list(lines))]]
    headings = dict.fromkeys(heading for key in keys for heading in lines[key])
    for heading in sorted(headings, key=lambda heading: heading in _RATE_HEADINGS):  # the rates come last
        columns.append([heading, *(lines[key].get(heading) or "-" for key in keys)])
    return Printout(title, columns)


def _score_cells(row: Row) -> dict[str, str | None]:
    """Return the main results of one row, by heading."""
    cells: dict[str, str | None] = {}
    if row.frame_crb and row.rmse is not None:  # a parameter without a bound is known, and not estimated
        measure = physical_measure(row)
        text = measure.text(row.rmse * measure.factor(row), 3)
        ratio = ratio_to_bound(row)
        cells[f"{measure.title} RMSE (/ bound)"] = text if ratio is None else f"{text} ({ratio:.2f})"
    if row.detection_rate is not None:
        cells["detected"] = f"{row.detection_rate:.1%}"
    if row.false_alarm_rate is not None:
        cells["false alarms"] = f"{100 * row.false_alarm_rate:.3g}%"
    if row.bit_errors:
        cells["BER"] = f"{row.bit_error_rate:.1e}"
    elif row.bit_error_high is not None:  # no bit was wrong, so only the upper end of the interval is known
        cells["BER"] = f"< {row.bit_error_high:.1e}"
    return cells


def _line_names(keys: Sequence[Key], all_keys: Sequence[Key]) -> list[str]:
    """Name each line by its link and estimator, and by whatever else differs among `all_keys`."""
    shared = [
        field for field in ("channel", "setting") if len({getattr(key, field) for key in all_keys}) == 1
    ]
    names = []
    for key in keys:
        key = key.without(*shared)
        scene = ", ".join(filter(None, [key.link, key.channel, *key.setting, key.target]))
        names.append(printable(f"{scene}: {key.estimator}"))
    width = max(map(len, names))
    return [name.ljust(width) for name in names]
