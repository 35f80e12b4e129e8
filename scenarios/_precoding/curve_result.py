"""The table of sensing accuracy against SINR, with its summary and its figure."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np

from scenarios._files import aligned, brief_notes, printable
from scenarios._plots.canvas import axes, curve_style, grid, legend, log_y, owns, scaled
from scenarios._precoding.design import PrecoderDesign
from scenarios._precoding.row import DESIGNED, EQUAL_POWER, PrecoderRow, subject_of, weighted
from scenarios._results.files import Format
from scenarios._results.table import Table
from waveforms._core import quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOTE_LINES = 5
_Points = dict[float, list[PrecoderRow]]  # the rows of one precoder on one link, by SINR


@attrs.frozen(repr=False)
class PrecoderCurve(Table[PrecoderRow]):
    """The table that `precoder_curve` returns. Printing it shows the weighted root CRB at each SINR.

    Attributes
    ----------
    rows : tuple
        One row for each SINR, precoder, target and weighted coordinate. The columns are link, min_sinr_db,
        precoder, target, parameter, unit, weight, crb, sinr_db, gain_db, trials, rmse, rmse_low and
        rmse_high. `crb` is the root bound in `unit`, `sinr_db` the lowest SINR that a user gets, and
        `gain_db` the target's gain over equal power. The last three are ML's RMSE with its 95% interval, for
        the designed precoder alone.
    notes : tuple of str
        What limits these figures.
    designs : tuple of PrecoderDesign
        The design at each SINR, in rising order. Files and joined tables do not hold them.

    Examples
    --------
    >>> curve.select(precoder="designed").column("crb")  # doctest: +SKIP
    >>> curve.designs[0].save("precoder.json")  # doctest: +SKIP
    """

    notes: tuple[str, ...] = ()
    designs: tuple[PrecoderDesign, ...] = attrs.field(default=(), eq=False)

    _FORMAT = Format("wavebound-precoder-curve", 1, PrecoderRow, "curve.json")
    _PLACE = ("link", "min_sinr_db", "precoder", "target", "parameter")

    def _about(self, runs: Sequence[Self]) -> dict[str, Any]:
        return {"designs": ()}

    def _curves(self) -> dict[str, dict[str, _Points]]:
        """Group the rows by link, then by precoder, and then by SINR."""
        curves: dict[str, dict[str, _Points]] = {}
        for row in sorted(self.rows, key=lambda row: row.min_sinr_db or 0.0):
            points = curves.setdefault(row.link, {}).setdefault(row.precoder, {})
            points.setdefault(row.min_sinr_db or 0.0, []).append(row)
        return curves

    def summary(self) -> str:
        """Say how the designed precoder's bound grows with the SINR, for each link.

        Returns
        -------
        str
            One line for each link.
        """
        subject, unit = subject_of(self.rows)
        by_link = self._curves()
        sentences = []
        for link, curves in by_link.items():
            name = DESIGNED if DESIGNED in curves else next(iter(curves))
            points = curves[name]
            ends = [
                f"{quantity(weighted(points[level]), unit)} at {level:g} dB"
                for level in dict.fromkeys([min(points), max(points)])
            ]
            sentence = f"Against the SINR, the root CRB of {subject} is {' and '.join(ends)}"
            sentence += f" ({name}; {link} channel)." if len(by_link) > 1 or name != DESIGNED else "."
            ratios = np.array([weighted(rows, "rmse") / weighted(rows) for rows in points.values()])
            if np.isfinite(ratios).all():
                extremes = dict.fromkeys(f"{ratio:.2f}" for ratio in (ratios.min(), ratios.max()))
                sentence += f" The RMSE of ML is {' to '.join(extremes)} times that."
            if name != EQUAL_POWER and EQUAL_POWER in curves:
                equal = weighted(next(iter(curves[EQUAL_POWER].values())))
                sentence += f" Equal power, which serves no user, gives {quantity(equal, unit)}."
            sentences.append(printable(sentence))
        return "\n".join(sentences)

    def __repr__(self) -> str:
        return self._report(_NOTE_LINES)

    def _report(self, note_lines: int) -> str:
        """Return the summary, a table for each link, and the notes in at most so many lines."""
        _, unit = subject_of(self.rows)
        lines = [self.summary()]
        for curves in self._curves().values():
            table = [["SINR", *map(printable, curves), "ML's RMSE"]]
            for level in sorted({level for points in curves.values() for level in points}):
                cells = [_cell(points.get(level), "crb", unit) for points in curves.values()]
                table.append(
                    [f"{level:g} dB", *cells, _cell(curves.get(DESIGNED, {}).get(level), "rmse", unit)]
                )
            lines += aligned(table)
        return "\n".join([*lines, *brief_notes(self.notes, note_lines)])

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Plot each precoder's weighted root CRB against the SINR, with markers for the RMSE of ML.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        (panel,) = axes(ax)
        subject, unit = subject_of(self.rows)
        scale = 1.0
        label = f"Weighted error of {subject}"
        if unit:
            scale, label = scaled(self.column("crb"), f"Error of {subject}", unit)
        by_link = self._curves()
        named = [(link, name, points) for link, curves in by_link.items() for name, points in curves.items()]
        handles: dict[str, Any] = {}
        for k, (link, name, points) in enumerate(named):
            title = name if len(by_link) == 1 else f"{link}, {name}"
            style = curve_style(k, 1)
            crb, rmse, low, high = (
                np.array([weighted(rows, column) for rows in points.values()]) / scale
                for column in ("crb", "rmse", "rmse_low", "rmse_high")
            )
            line = {"color": style["color"], "linestyle": ("-", ":", "--", "-.")[k % 4], "marker": "."}
            (handles[f"{title}: root CRB"],) = panel.plot(list(points), crb, **line)
            if np.isfinite(rmse).any():
                bars = np.abs([rmse - low, high - rmse]) if np.isfinite(high).all() else None
                markers: dict[str, Any] = style | {"linestyle": "none"}
                handles[f"{title}: RMSE of ML"] = panel.errorbar(list(points), rmse, bars, **markers)
        panel.set(xlabel="SINR asked for every user (dB)", ylabel=label)
        log_y(panel)
        grid(panel)
        legend([panel], handles, owns([panel]), grow=ax is None)
        return panel


def _cell(rows: list[PrecoderRow] | None, column: str, unit: str) -> str:
    """Return the weighted value of a `column` as text, or a dash if there is none."""
    value = weighted(rows, column) if rows else np.nan
    return "-" if np.isnan(value) else quantity(value, unit)
