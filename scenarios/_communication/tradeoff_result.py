"""Accuracy against rate: to read, plot and store."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import attrs
import numpy as np

from scenarios._communication.frontier import RECEIVERS, Curves, TradeoffRow, title_of, values, winners
from scenarios._communication.tradeoff_plot import draw
from scenarios._files import PathLike, printable, write_csv
from scenarios._results.table import Table, as_html
from waveforms._core import Array, checks, quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@attrs.frozen(repr=False)
class Tradeoff:
    """What `tradeoff` returns. `print` gives the conclusion.

    Attributes
    ----------
    rows : one for each link, pilot share, parameter and target, and one more with `target` None for the
        root mean square over the targets. `to_csv` lists their fields.
    scene : the frames and paths, in words.
    estimator : the name of its class, if one ran.
    notes : unequal bandwidths, and what the estimator's study skipped or found ambiguous.
    """

    rows: tuple[TradeoffRow, ...]
    scene: str
    estimator: str | None
    notes: tuple[str, ...]

    def _curves(self, target: int | None) -> dict[str, Curves]:
        """The rows of `target`, by parameter."""
        found: dict[str, dict[str, list[TradeoffRow]]] = {}
        for row in self.rows:
            if row.target == target:
                found.setdefault(row.parameter, {}).setdefault(row.link, []).append(row)
        if not found:
            raise ValueError(
                f"target={checks.show(target)} has no bounds; pass the index of a path that is not known, or "
                "None for the root mean square over all."
            )
        return dict(found)

    def summary(self, *, target: int | None = None) -> str:
        """What wins where, for each receiver and parameter, and how near the estimator comes.

        At each rate a link is held to the least bound among its pilot shares that give that rate or more.
        Links within 2% are tied. `target` picks one path in place of the root mean square over all.
        """
        curves = self._curves(target)
        which = "root mean square over the paths" if target is None else f"path {target}"
        lines = [
            self.scene,
            f"Accuracy is the root CRB with the data unknown ({which}). "
            "Rates are bits a sample, and assume a known channel and Gaussian data.",
        ]
        for receiver, title in RECEIVERS.items():
            for parameter, own in curves.items():
                lines.append(f"Least {title_of(parameter)} bound, by rate of the {title} receiver:")
                lines += [f"  {line}." for line in winners(own, receiver)] or ["  none is finite."]
        lines += self._estimator_lines([row for row in self.rows if row.target == target])
        return "\n".join([*lines, *(f"Note: {printable(note)}" for note in self.notes)])

    def _estimator_lines(self, rows: Sequence[TradeoffRow]) -> Iterator[str]:
        run = [row for row in rows if row.rmse is not None and np.isfinite(row.unknown_data_crb)]
        if run:
            yield f"RMSE of {self.estimator} over that bound, in {run[0].trials} trials, with 95% intervals:"
        for name, share in dict.fromkeys((row.link, row.pilot_share) for row in run):
            ratios = [
                "{} {:.2f} [{:.2f}, {:.2f}]".format(
                    title_of(row.parameter),
                    *np.array([row.rmse, row.rmse_low, row.rmse_high]) / row.unknown_data_crb,
                )
                for row in run
                if (row.link, row.pilot_share) == (name, share)
            ]
            yield f"  {printable(name)}, pilot share {share:g}: {', '.join(ratios)}."

    def plot(
        self, receiver: str = "lmmse", *, target: int | None = None, ax: "Sequence[Axes] | None" = None
    ) -> Array:
        """A panel for each parameter: its bounds against the rate of `receiver`, "lmmse" or "optimal".

        Bold lines are the bound with unknown data, and faint ones that with known data. Markers are the
        estimator's RMSE, with 95% intervals. `target` is as for `summary`. Returns the axes.
        """
        return self._plot(receiver, target, ax, on_screen=True)

    def _plot(self, receiver: str, target: int | None, ax: "Sequence[Axes] | None", on_screen: bool) -> Array:
        checks.choice("receiver", receiver, tuple(RECEIVERS))
        return draw(self._curves(target), receiver, self.estimator, ax, on_screen)

    def to_csv(self, path: PathLike) -> None:
        """Write one line for each of `rows`, in SI units."""
        write_csv(path, [field.name for field in attrs.fields(TradeoffRow)], map(attrs.astuple, self.rows))

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        curves, tables = self._curves(None), []
        for name in dict.fromkeys(row.link for row in self.rows):
            own = {parameter: each[name] for parameter, each in curves.items() if name in each}
            first = next(iter(own.values()))
            columns = [["pilot share", *(f"{row.pilot_share:g}" for row in first)]]
            for receiver, title in RECEIVERS.items():
                columns.append(
                    [f"{title} rate", *(f"{rate:.3f}" for rate in values(first, f"{receiver}_rate"))]
                )
            for parameter, rows in own.items():
                columns.append(
                    [title_of(parameter), *(quantity(row.unknown_data_crb, row.unit) for row in rows)]
                )
            tables.append(Table(name, columns))
        return as_html(self.summary(), tables)
