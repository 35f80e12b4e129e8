"""The results of a Monte Carlo study, to look up, print, plot and store."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import attrs

from scenarios._files import printable
from scenarios._results.conclusion.overview import overview
from scenarios._results.conclusion.summary import summary, verdict
from scenarios._results.curves import abscissa
from scenarios._results.files import Format
from scenarios._results.plots import plot_detection, plot_rmse
from scenarios._results.printing import as_html, as_text, tables
from scenarios._results.row import Row
from scenarios._results.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@attrs.frozen(repr=False)
class Results(Table[Row]):
    """The table that a study's `run` returns. Printing it shows the errors, the bounds and the notes.

    Attributes
    ----------
    rows : tuple of Row
        One row for each setting, link, estimator, SNR, target and parameter, and one row of bit errors for
        each data detector.
    notes : tuple of str
        What was skipped, ambiguous or not identifiable.
    scenario : mapping
        The content of the scenario file, or a description of a study that was built in Python.
    seed : int
        The study's seed.
    versions : mapping
        The versions of Python and of the libraries that computed the numbers.

    Examples
    --------
    >>> from estimators import MatchedFilter, SearchWindow
    >>> from scenarios import MonteCarlo
    >>> from waveforms import OFDM, Link, Target
    >>> results = MonteCarlo(
    ...     links={"OFDM": Link(OFDM(n_subcarriers=16, sample_rate=16e3, prefix_length=4))},
    ...     estimators={"grid": MatchedFilter(SearchWindow((0, 2e-4), (-500, 500)))},
    ...     targets=Target(1e-4), snr_db=[0, 10], trials=2,
    ... ).run()
    >>> results.select(snr_db=10).column("parameter").tolist()
    ['delay', 'doppler']
    """

    notes: tuple[str, ...]
    scenario: Mapping[str, Any]
    seed: int
    versions: Mapping[str, str]

    _FORMAT = Format("wavebound-results", 4, Row, "results.json")
    _PLACE = ("link", "estimator", "data", "detector", "snr_db", "target", "parameter")

    def _about(self, runs: Sequence[Self]) -> dict[str, Any]:
        return {"scenario": {"joined": [{"seed": run.seed, **run.scenario} for run in runs]}}

    def summary(self) -> str:
        """Summarise the study as a short table, a verdict and the notes.

        The table gives each curve at its last point. The verdict says which link is better and by how many dB
        of SNR, or that the links tie. It also says where each estimator attains its bound, whether it has an
        error floor, and how often a detector finds the target. Links are compared within one estimator and
        setting, and within one channel if any links share one. The probability of any false win in one
        summary is at most about 1%.

        Returns
        -------
        str
            The summary, in a few lines.
        """
        return summary(self.rows, self.notes)

    def table(self, parameter: str | Sequence[str] | None = None) -> str:
        """Return the tables that printing shows, without the notes.

        Parameters
        ----------
        parameter : str or sequence of str, optional
            Show only the errors of these parameters: any coordinate of the links, such as "delay" or
            "elevation", or "range", "speed" or "acceleration". The last two need the carrier.

        Returns
        -------
        str
            One table for each curve.
        """
        return "\n\n".join(map(as_text, tables(self.rows, parameter)))

    def plot(
        self,
        parameter: str | Sequence[str] | None = None,
        *,
        x: str | None = None,
        ax: "Axes | Sequence[Axes] | None" = None,
        bounds: str | Sequence[str] | None = None,
    ) -> Any:
        """Plot the RMSE and its bounds, with a row of panels per parameter and a column per channel.

        To draw only some curves, `select` their rows first. If all rows have the same SNR, the links stand
        side by side along the x axis.

        Parameters
        ----------
        parameter : str or sequence of str, optional
            Any coordinate of the links, such as "delay"; "range"; "speed" and "acceleration", if the
            carrier is known; "channel_nmse", with unknown data; and "bit_error_rate". The default is every
            parameter of the rows.
        x : str, optional
            The x axis: "snr_db", "frame_snr_db" or a swept name. The default is the SNR, unless each setting
            of a sweep has only one.
        ax : Axes or sequence of Axes, optional
            One Axes for each parameter, which the channels then share, or one for each panel, row by row.
        bounds : str or sequence of str, optional
            The bounds to draw, from "frame_crb", "averaged_crb", "unknown_data_crb", "ziv_zakai" and
            "misspecified_rmse". The default is those that apply to each curve, and [] draws none.

        Returns
        -------
        Axes or ndarray of Axes
            The axes that were given, or else the first channel's, one for each parameter.
        """
        return plot_rmse(self.rows, parameter, abscissa(self.rows, x), ax, bounds=bounds)

    def plot_detection(self, *, x: str | None = None, ax: "Sequence[Axes] | None" = None) -> Any:
        """Plot the probabilities of detection and of false alarm, with their 95% intervals.

        Parameters
        ----------
        x : str, optional
            The x axis, as for `plot`.
        ax : sequence of Axes, optional
            Two Axes, which the channels then share, or one for each panel, row by row.

        Returns
        -------
        ndarray of Axes
            The axes that were given, or else the first channel's two.
        """
        return plot_detection(self.rows, abscissa(self.rows, x), ax)

    def __repr__(self) -> str:
        return "\n\n".join([self.table(), *(f"Note: {printable(note)}" for note in self.notes)])

    def _repr_html_(self) -> str:
        return as_html(verdict(self.rows, self.notes), list(tables(self.rows)), overview(self.rows))
