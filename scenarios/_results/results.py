"""Monte Carlo results: to look up, print, plot and store."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np

from scenarios._files import PathLike, printable, write_csv
from scenarios._results import files
from scenarios._results.conclusion.summary import summary
from scenarios._results.curves import abscissa
from scenarios._results.plots import plot_detection, plot_rmse
from scenarios._results.row import COLUMNS, Row, value_of
from scenarios._results.table import as_html, as_text, tables
from waveforms._core import Array, checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@attrs.frozen(repr=False)
class Results:
    """What a study's `run` returns. `print` gives the table.

    Attributes
    ----------
    rows : one `Row` for each setting, link, estimator, SNR, target and parameter.
    notes : what was skipped, ambiguous or unidentifiable.
    scenario : the scenario file's content, or a description of the study built in Python.
    seed : the study's seed.
    versions : of Python and of the libraries that made the numbers.
    """

    rows: tuple[Row, ...]
    notes: tuple[str, ...]
    scenario: Mapping[str, Any]
    seed: int
    versions: Mapping[str, str]

    @property
    def columns(self) -> tuple[str, ...]:
        """The swept names, then the fields of `Row`."""
        return tuple(dict.fromkeys([*self.rows[0].setting, *COLUMNS]))

    def select(self, **values: Any) -> Self:
        """The rows whose columns have these values, as in `select(link="AFDM", parameter="delay")`."""
        rows = self.rows
        for name, wanted in values.items():
            checks.choice("column", name, self.columns)
            present = list(dict.fromkeys(value_of(row, name) for row in rows))
            rows = tuple(row for row in rows if value_of(row, name) == wanted)
            if not rows:
                raise ValueError(
                    f"{name}={checks.show(wanted)} matches no row; pass one of {checks.show(present)}."
                )
        return attrs.evolve(self, rows=rows)

    def column(self, name: str) -> Array:
        """One column as an array, in the order of `rows`."""
        checks.choice("name", name, self.columns)
        return np.array([value_of(row, name) for row in self.rows])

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
    ) -> Any:
        """RMSE against its bounds: a row of panels for each parameter, and a column for each channel.

        Parameters
        ----------
        parameter : one or several of "delay", "doppler" and "angle", by default all that the rows have;
            "range" in metres; "speed" in m/s, if the carrier is known; "channel_nmse", with unknown data.
        x : "snr_db", "frame_snr_db" or a swept name. By default the SNR, unless each setting has only one.
        ax : one Axes for each parameter, which the channels then share; or one for each panel, row by row.

        Returns the axes given, or else one for each parameter: the first channel's. A single one is no array.
        """
        return plot_rmse(self.rows, parameter, abscissa(self.rows, x), ax)

    def plot_detection(self, *, x: str | None = None, ax: "Sequence[Axes] | None" = None) -> Any:
        """Detection and false-alarm rates, with their intervals, as `plot` would draw two parameters."""
        return plot_detection(self.rows, abscissa(self.rows, x), ax)

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame` of `columns`, in SI units. NaN, or <NA> among integers, does not apply."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas; install it with: pip install pandas") from None
        kinds: dict[object, object] = {int | None: "Int64", float | None: float}
        fields = [each for each in attrs.fields(Row) if each.name not in self.rows[0].setting]
        frame = pandas.DataFrame({name: [value_of(row, name) for row in self.rows] for name in self.columns})
        return frame.astype({each.name: kinds[each.type] for each in fields if each.type in kinds})

    def to_csv(self, path: PathLike) -> None:
        """Write one line for each of `rows`, in SI units."""
        write_csv(path, self.columns, ([value_of(row, name) for name in self.columns] for row in self.rows))

    def to_mat(self, path: PathLike) -> None:
        """Write a MATLAB file whose struct `results` has one column vector for each of `columns`."""
        files.write_mat(path, self)

    def save(self, path: PathLike) -> None:
        """Write a versioned JSON file with everything but the per-trial errors."""
        files.write(path, self)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file from `save`, or the one in a study's folder. It runs no code."""
        return cls(**files.read(path))

    def __repr__(self) -> str:
        return "\n\n".join([self.table(), *(f"Note: {printable(note)}" for note in self.notes)])

    def _repr_html_(self) -> str:
        return as_html(self.summary(), list(tables(self.rows)))
