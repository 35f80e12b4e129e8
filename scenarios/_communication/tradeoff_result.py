"""Accuracy against rate: to read, plot and store."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np

from scenarios._communication.tradeoff_plot import BOUNDS, draw
from scenarios._communication.tradeoff_row import (
    OVERALL,
    RECEIVERS,
    Curves,
    TradeoffRow,
    marked,
    title_of,
    values,
)
from scenarios._communication.verdict import ranked, ranking_table, stretches, verdict
from scenarios._files import brief_notes, printable, write_text
from scenarios._plots.canvas import save
from scenarios._results.files import Format
from scenarios._results.plots import chosen_bounds
from scenarios._results.printing import Printout, as_html
from scenarios._results.table import Table
from waveforms._core import Array, checks, quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BRIEF_LINES = 11
_BRIEF_FRAMES = 6
_NONE = "none, since every frame is ambiguous or has an infinite bound"


@attrs.frozen(repr=False)
class Tradeoff(Table[TradeoffRow]):
    """The accuracy and the rate of some frames, as `tradeoff` returns them. `print` gives the verdict.

    Attributes
    ----------
    rows : tuple
        One for each frame, parameter and target, and one more with `target` None for the root mean square
        over the targets.
    scene : str
        The frames and the paths, in words.
    estimator : str or None
        The name of the estimator's class, if one ran.
    notes : tuple of str
        What limits the figures, such as unequal bandwidths or ambiguous pilots.
    min_rate : float or None
        In a comparison, the rate at which the frames are ranked.
    receiver : str
        The receiver whose rate the verdict and the figure go by.

    Examples
    --------
    >>> from scenarios import tradeoff
    >>> from waveforms import OFDM, Link, PilotFrame, Target
    >>> link = Link(OFDM(n_subcarriers=16, sample_rate=1e6, prefix_length=2))
    >>> comb = PilotFrame.comb(link.waveform)
    >>> table = tradeoff({"OFDM": link}, Target(1e-6), snr_db=15, symbols=comb, pilot_shares=0.3)
    >>> table.select(target=None).column("parameter").tolist()
    ['delay', 'doppler']
    """

    scene: str
    estimator: str | None
    notes: tuple[str, ...]
    min_rate: float | None = None
    receiver: str = "lmmse"

    _FORMAT = Format("wavebound-tradeoff", 3, TradeoffRow, "tradeoff.json")
    _PLACE = ("link", "csi", "pilot_share", "min_rate", "target", "parameter")

    def _about(self, runs: Sequence[Self]) -> dict[str, Any]:
        estimators = " or ".join(dict.fromkeys(run.estimator for run in runs if run.estimator))
        scenes = " ".join(dict.fromkeys(run.scene for run in runs))
        return {
            "scene": scenes,
            "estimator": estimators or None,
            "min_rate": None,
        }  # their trials are not paired

    def _target(self, target: int | None) -> int | None:
        """Return `target`, or else that of the first row, which is None unless some were selected."""
        return self.rows[0].target if target is None else target

    def _curves(self, target: int | None) -> dict[str, Curves]:
        """Return the rows of `target` by parameter. Where there is an overall one, it stands for the rest."""
        curves: dict[str, dict[str, list[TradeoffRow]]] = {}
        links = list(dict.fromkeys(row.link for row in self.rows))
        for row in sorted(
            self.rows, key=lambda row: (links.index(row.link), -(row.min_rate or 0), row.pilot_share)
        ):
            if row.target == target:
                curves.setdefault(row.parameter, {}).setdefault(row.link, []).append(row)
        if not curves:
            raise ValueError(
                f"target={checks.show(target)} has no bounds; pass the index of a path that is not known, or "
                "None for the root mean square over all."
            )
        return {OVERALL: curves[OVERALL]} if OVERALL in curves else dict(curves)

    @property
    def ranking(self) -> list[TradeoffRow]:
        """The overall rows of a comparison's frames at `min_rate`, the best first. A trade-off has none."""
        if self.min_rate is None:
            return []
        return ranked(
            [row for row in self.rows if row.parameter == OVERALL and row.min_rate == self.min_rate]
        )

    def summary(self, *, target: int | None = None) -> str:
        """Say which frame is the most accurate at each rate, and how close the estimator comes.

        At each rate a link counts with the least bound among its frames that give that rate or more. Links
        within 2% are tied. A comparison starts with its verdict, which the simulation decides.

        Parameters
        ----------
        target : int, optional
            The index of one path, in place of the root mean square over all.

        Returns
        -------
        str
            Some lines of text.
        """
        target = self._target(target)
        which = "root mean square over the paths" if target is None else f"path {target}"
        ranking = self.ranking
        lines = [verdict(ranking), *ranking_table(ranking)] if ranking else []
        lines += [
            self.scene,
            f"Accuracy is the root CRB with the data {self.rows[0].data} ({which}). {self._rates}",
        ]
        for receiver in [self.receiver] if ranking else RECEIVERS:
            for parameter, curves in self._curves(target).items():
                lines.append(
                    f"Least {title_of(parameter)} bound, by rate of the {RECEIVERS[receiver]} receiver:"
                )
                lines += [f"  {stretch.text()}." for stretch in stretches(curves, receiver)] or [
                    f"  {_NONE}."
                ]
        if not ranking:
            lines += self._estimator_lines(target)
        return "\n".join([*lines, *(f"Note: {printable(note)}" for note in self.notes)])

    @property
    def _rates(self) -> str:
        """The sentence that says what the rates are."""
        channel = "a known" if self.rows[0].csi == "perfect" else "an estimated"
        alphabets = " or ".join(dict.fromkeys(row.alphabet for row in self.rows))
        return printable(f"Rates are in bits per sample, and assume {channel} channel and {alphabets} data.")

    def _conclusion(self) -> list[str]:
        """Return the lines that a command prints: the verdict, how the estimator did, and the notes."""
        if ranking := self.ranking:
            lines = [verdict(ranking), *ranking_table(ranking[:_BRIEF_FRAMES])]
            lines.append(f"Errors are in resolution cells. {self._rates}")
            return lines + brief_notes(self.notes, _BRIEF_LINES - len(lines))
        lines = []
        for parameter, curves in self._curves(None).items():
            leaders = "; ".join(stretch.text(rivals=1) for stretch in stretches(curves, self.receiver))
            lines.append(f"Least {title_of(parameter)} bound: {leaders or _NONE}.")
        lines.append(f"{self._rates} The receiver is {RECEIVERS[self.receiver]}.")
        if simulated := self._simulated(None):
            ratios = values(simulated, "rmse") / values(simulated, "crb")
            lines.append(
                f"The RMSE of {self.estimator} is {ratios.min():.2f} to {ratios.max():.2f} times the root "
                f"CRB, in {simulated[0].trials} trials."
            )
        return lines + brief_notes(self.notes, _BRIEF_LINES - len(lines))

    def _simulated(self, target: int | None) -> list[TradeoffRow]:
        return [
            row for row in self.rows if row.target == target and row.rmse is not None and np.isfinite(row.crb)
        ]

    def _estimator_lines(self, target: int | None) -> Iterator[str]:
        by_frame: dict[tuple[str, float], list[TradeoffRow]] = {}
        for row in self._simulated(target):
            by_frame.setdefault((row.link, row.pilot_share), []).append(row)
        for index, ((name, share), rows) in enumerate(by_frame.items()):
            if index == 0:
                yield f"RMSE of {self.estimator} over that bound ({rows[0].trials} trials, 95% intervals):"
            parts = []
            for row in rows:
                ratio, low, high = np.array([row.rmse, row.rmse_low, row.rmse_high]) / row.crb
                parts.append(f"{title_of(row.parameter)} {ratio:.2f} [{low:.2f}, {high:.2f}]")
            if rows[0].simulated_rate is not None:
                parts.append(f"its channel gives {rows[0].simulated_rate:.2f} bits")
            yield f"  {printable(name)}, pilot share {share:g}: {', '.join(parts)}."

    def plot(
        self,
        receiver: str | None = None,
        *,
        target: int | None = None,
        ax: "Sequence[Axes] | None" = None,
        bounds: str | Sequence[str] | None = None,
    ) -> Array:
        """Draw the bounds against the rate, with the estimator's RMSE and its 95% interval as markers.

        There is a panel for each parameter. A comparison has one panel, for its overall error.

        Parameters
        ----------
        receiver : {"lmmse", "optimal"}, optional
            The receiver whose rate is drawn. By default it is the table's own.
        target : int, optional
            The index of one path, in place of the root mean square over all.
        ax : sequence of Axes, optional
            One for each panel.
        bounds : str or sequence of str, optional
            "unknown_data_crb", "averaged_crb" or both. The second is for known data, and is drawn faintly
            beside the first. By default a trade-off shows both, and a comparison the one that it is ranked
            by.

        Returns
        -------
        ndarray of Axes
            The panels.
        """
        receiver = checks.choice("receiver", receiver or self.receiver, tuple(RECEIVERS))
        return self._draw(receiver, self._target(target), chosen_bounds(bounds, BOUNDS), ax, on_screen=True)

    def _draw(
        self,
        receiver: str,
        target: int | None,
        bounds: Sequence[str] | None,
        ax: "Sequence[Axes] | None",
        on_screen: bool,
    ) -> Array:
        if bounds is None and self.rows[0].data == "known":
            bounds = ["averaged_crb"]
        elif bounds is None:
            bounds = BOUNDS if self.min_rate is None else ["unknown_data_crb"]
        return draw(self._curves(target), receiver, self.estimator, bounds, ax, on_screen)

    def _save_figure(self, folder: Path, stem: str, receiver: str) -> None:
        save(self._draw(receiver, None, None, None, on_screen=False)[0].figure, folder, stem)

    def _write(self, folder: Path) -> None:
        """Write the files of `wavebound tradeoff`."""
        self._save_figure(folder, "tradeoff", "lmmse")
        self._save_figure(folder, "tradeoff-optimal", "optimal")
        write_text(folder / "tradeoff.txt", f"{self}\n")
        self.to_csv(folder / "tradeoff.csv")
        self.save(folder / self._FORMAT.file)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        curves = self._curves(self._target(None))
        tables = []
        for name in dict.fromkeys(row.link for row in self.rows):
            by_parameter = {
                parameter: by_link[name] for parameter, by_link in curves.items() if name in by_link
            }
            frames = next(iter(by_parameter.values()))
            columns = [["pilot share", *(f"{row.pilot_share:.3g}" for row in frames)]]
            for receiver, title in RECEIVERS.items():
                columns.append(
                    [f"{title} rate", *(f"{rate:.3f}" for rate in values(frames, f"{receiver}_rate"))]
                )
            for parameter, rows in by_parameter.items():
                texts = [
                    f"{row.crb:.3g}" if parameter == OVERALL else quantity(row.crb, row.unit) for row in rows
                ]
                columns.append([title_of(parameter), *texts])
            tables.append(Printout(marked(frames[0]), columns))
        return as_html(self.summary(), tables)
