"""Monte Carlo results: to look up, print, plot and store."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import attrs

from scenarios._files import printable
from scenarios._results.conclusion.summary import summary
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
    """What a study's `run` returns. `print` gives the table.

    Attributes
    ----------
    rows : one `Row` for each setting, link, estimator, SNR, target and parameter; and one of bit
        errors for each detector.
    notes : what was skipped, ambiguous or unidentifiable.
    scenario : the scenario file's content, or a description of the study built in Python.
    seed : the study's seed.
    versions : of Python and of the libraries that made the numbers.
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
        """The conclusion, in a few lines computed from the rows.

        They say which link is better and by how many dB of SNR, or that links tie; where each estimator
        is on its bound; any floor; what detectors find; and the notes. Links are compared within one
        estimator and setting, and within one channel if any share it. The chance of any false win in a
        summary is about 1% at most.
        """
        return summary(self.rows, self.notes)

    def table(self, parameter: str | Sequence[str] | None = None) -> str:
        """The tables that `print` shows, less the notes; or those of `parameter`, named as for `plot`."""
        return "\n\n".join(map(as_text, tables(self.rows, parameter)))

    def plot(
        self,
        parameter: str | Sequence[str] | None = None,
        *,
        x: str | None = None,
        ax: "Axes | Sequence[Axes] | None" = None,
        bounds: str | Sequence[str] | None = None,
    ) -> Any:
        """RMSE against its bounds: a row of panels for each parameter, and a column for each channel.

        Parameters
        ----------
        parameter : one or several of "delay", "doppler" and "angle", by default all that the rows have;
            "range" in metres; "speed" in m/s, if the carrier is known; "channel_nmse", with unknown data;
            "bit_error_rate". To choose curves, `select` their rows first.
        x : "snr_db", "frame_snr_db" or a swept name. By default the SNR, unless each setting has only one.
        ax : one Axes for each parameter, which the channels then share; or one for each panel, row by row.
        bounds : those to draw, of "frame_crb", "averaged_crb", "unknown_data_crb", "ziv_zakai" and
            "misspecified_rmse". By default, the usual ones for each curve; [] draws none.

        Returns the axes given, or else one for each parameter: the first channel's. A single one is no array.
        """
        return plot_rmse(self.rows, parameter, abscissa(self.rows, x), ax, bounds=bounds)

    def plot_detection(self, *, x: str | None = None, ax: "Sequence[Axes] | None" = None) -> Any:
        """Detection and false-alarm rates, with their intervals, as `plot` would draw two parameters."""
        return plot_detection(self.rows, abscissa(self.rows, x), ax)

    def __repr__(self) -> str:
        return "\n\n".join([self.table(), *(f"Note: {printable(note)}" for note in self.notes)])

    def _repr_html_(self) -> str:
        return as_html(self.summary(), list(tables(self.rows)))
