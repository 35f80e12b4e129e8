"""Bit error rates: to print, plot and store."""

from typing import TYPE_CHECKING

import attrs
import numpy as np

from scenarios._files import PathLike, aligned, printable, write_csv
from scenarios._plots.canvas import axes, curve_style, grid, legend
from scenarios._results.row import link_title
from scenarios._results.table import Table, as_html

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@attrs.frozen
class BitErrorRow:
    """One link at one SNR, with the channel from `estimator`, or known if that is None.

    `low` to `high` is a 95% interval that allows for errors coming in bursts.
    """

    link: str
    waveform: str
    channel: str
    snr_db: float
    bits: int
    errors: int
    rate: float
    low: float
    high: float
    estimator: str | None = None


@attrs.frozen(repr=False)
class BitErrorRates:
    """What `bit_error_rate` returns. `print` gives the table."""

    rows: tuple[BitErrorRow, ...]

    def _title(self, row: BitErrorRow) -> str:
        title = link_title(row.link, row.channel)
        if all(each.estimator is None for each in self.rows):
            return title
        return f"{title} known" if row.estimator is None else f"{title} from {row.estimator}"

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """The rates against SNR. Where no error was seen, a triangle marks the interval's upper end.

        A link's curves share its colour and marker; those with an estimated channel are broken lines.
        """
        (panel,), handles = axes(ax), {}
        links = list(dict.fromkeys(row.link for row in self.rows))
        estimators = list(dict.fromkeys(row.estimator for row in self.rows))
        for name, estimator in dict.fromkeys((row.link, row.estimator) for row in self.rows):
            rows = [row for row in self.rows if (row.link, row.estimator) == (name, estimator)]
            snr, rate, low, high = np.array(
                sorted((row.snr_db, row.rate, row.low, row.high) for row in rows)
            ).T
            seen, style = rate > 0, curve_style(links.index(name), len(links))
            if estimator is not None:
                style["linestyle"] = ("--", ":", "-.")[(estimators.index(estimator) - 1) % 3]
            handles[self._title(rows[0])] = panel.errorbar(
                snr[seen], rate[seen], [(rate - low)[seen], (high - rate)[seen]], **style
            )
            panel.plot(snr[~seen], high[~seen], linestyle="none", marker=11, color=style["color"])
        panel.set(xlabel="SNR (dB)", ylabel="Bit error rate", yscale="log")
        grid(panel)
        legend([panel], handles, below=False)
        return panel

    def to_csv(self, path: PathLike) -> None:
        """Write one line for each of `rows`."""
        write_csv(path, [field.name for field in attrs.fields(BitErrorRow)], map(attrs.astuple, self.rows))

    def _cells(self) -> list[list[str]]:
        cells = [
            [
                printable(self._title(row)),
                f"{row.snr_db:g}",
                f"{row.rate:.3e}",
                f"[{row.low:.2e}, {row.high:.2e}]",
                str(row.errors),
            ]
            for row in self.rows
        ]
        return [["link", "SNR dB", "BER", "95% interval", "errors"], *cells]

    def __repr__(self) -> str:
        return "\n".join(aligned(self._cells(), ""))

    def _repr_html_(self) -> str:
        return as_html("", [Table("Bit error rate", list(map(list, zip(*self._cells(), strict=True))))])
