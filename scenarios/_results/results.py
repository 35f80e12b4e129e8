"""Monte Carlo results: to look up, print, plot and store."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np

from scenarios._files import PathLike, printable, write_csv
from scenarios._results import files
from scenarios._results.plots import plot_detection, plot_rmse
from scenarios._results.row import COLUMNS, Row, value_of
from scenarios._results.table import table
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
        return (*self.rows[0].setting, *COLUMNS)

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

    def plot(
        self, parameter: str | None = None, *, x: str | None = None, ax: "Axes | Sequence[Axes] | None" = None
    ) -> Any:
        """RMSE against its bounds. Returns the axes: one for "delay" or "doppler", by default both.

        `x` is "snr_db" or a swept name; by default the SNR, unless there is only one and a sweep.
        """
        return plot_rmse(self.rows, parameter, self._abscissa(x), ax)

    def plot_detection(self, *, x: str | None = None, ax: "Sequence[Axes] | None" = None) -> Any:
        """Detection and false-alarm rates, with their intervals. Returns the two axes."""
        return plot_detection(self.rows, self._abscissa(x), ax)

    def _abscissa(self, x: str | None) -> str:
        swept = tuple(self.rows[0].setting)
        if x is not None:
            return checks.choice("x", x, ("snr_db", *swept))
        return swept[0] if swept and len({row.snr_db for row in self.rows}) == 1 else "snr_db"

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
        return "\n\n".join([table(self.rows), *(f"Note: {printable(note)}" for note in self.notes)])
