"""The base class of results: rows with typed columns, to select, join, export and store."""

from collections.abc import Sequence
from typing import Any, ClassVar, Generic, Self, TypeVar

import attrs
import numpy as np

from scenarios._files import PathLike, write_csv
from scenarios._results import files
from scenarios._results.row import columns_of, setting_of, setting_text, value_of
from waveforms._core import Array, checks

RowT = TypeVar("RowT")

# Without these, pandas would store a column that holds None as Python objects.
_PANDAS_TYPES: dict[object, object] = {int | None: "Int64", float | None: float}


@attrs.frozen(repr=False)
class Table(Generic[RowT]):
    """A tuple of `rows` of one attrs class. A subclass adds its own summary and figure.

    Files hold every field of the table and of its rows, except those declared with `eq=False`.
    """

    rows: tuple[RowT, ...]

    _FORMAT: ClassVar[files.Format]
    _PLACE: ClassVar[tuple[str, ...]]
    """The columns that, together with any swept values, tell one row from another."""

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns: any swept values, and then the fields of a row."""
        return tuple(dict.fromkeys([*setting_of(self.rows[0]), *columns_of(self._FORMAT.row)]))

    def select(self, **values: Any) -> Self:
        """Keep the rows whose columns have the given values.

        Parameters
        ----------
        **values : object, list or callable
            The wanted value of each named column, as in `select(link="AFDM", parameter="delay")`. A list
            selects any of its values, and a function selects the values for which it returns True.

        Returns
        -------
        Table
            A table of the same class with only those rows.
        """
        rows = self.rows
        for name, wanted in values.items():
            checks.choice("column", name, self.columns)
            present = dict.fromkeys(value_of(row, name) for row in rows)
            selected = _selected_values(name, wanted, list(present))
            rows = tuple(row for row in rows if value_of(row, name) in selected)
        return attrs.evolve(self, rows=rows)

    def column(self, name: str) -> Array:
        """Return one column as an array.

        Parameters
        ----------
        name : str
            One of `columns`.

        Returns
        -------
        ndarray, shape (len(rows),)
            The values in SI units, in the order of `rows`.
        """
        checks.choice("name", name, self.columns)
        return np.array([value_of(row, name) for row in self.rows])

    def join(self, *others: Self, names: Sequence[str] | None = None) -> Self:
        """Join the rows of several runs, to print, summarise or draw them together.

        A swept value that only some of the runs have becomes part of the link's name.

        Parameters
        ----------
        *others : Table
            Further tables of the same class.
        names : sequence of str, optional
            One name for each run, which goes before the names of its links. By default there are none,
            unless two rows would then describe the same point. In that case the runs are numbered.

        Returns
        -------
        Table
            A table of the same class with the rows and notes of all the runs.
        """
        runs = self._with_others(others)
        if names is None:
            prefixes = [""] * len(runs)
        elif isinstance(names, str) or not len(names) == len(set(names)) == len(runs):
            raise ValueError(f"names={checks.show(names)} does not fit; pass {len(runs)} distinct names.")
        else:
            prefixes = [f"{name}: " for name in names]

        settings = [setting_of(run.rows[0]) for run in runs]
        swept_in_all = [name for name in settings[0] if all(name in setting for setting in settings)]
        rows: list[RowT] = []
        notes: list[str] = []
        for run, prefix in zip(runs, prefixes, strict=True):
            rows += [_renamed(row, prefix, swept_in_all) for row in run.rows]
            notes += [prefix + note for note in getattr(run, "notes", ())]

        identifying_columns = (*swept_in_all, *self._PLACE)
        points = {tuple(value_of(row, name) for name in identifying_columns) for row in rows}
        if names is None and len(points) < len(rows):
            return self.join(*others, names=[f"run {k + 1}" for k in range(len(runs))])

        changes = dict(self._about(runs))
        if notes:
            changes["notes"] = tuple(dict.fromkeys(notes))
        return attrs.evolve(self, rows=tuple(rows), **changes)

    def _with_others(self, others: Sequence[Self]) -> list[Self]:
        """Return this table and the `others`, which must be of its class."""
        checked = [checks.instance("others", other, type(self), "those of another run") for other in others]
        return [self, *checked]

    def _about(self, runs: Sequence[Self]) -> dict[str, Any]:
        """Return the fields, besides rows and notes, that joined `runs` do not take from the first run."""
        return {}

    def to_pandas(self) -> Any:
        """Convert the table to a pandas data frame. This needs pandas, which is optional.

        Returns
        -------
        pandas.DataFrame
            All `columns`, in SI units. A value that does not apply is NaN, or <NA> in a column of integers.
        """
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas; install it with: pip install pandas") from None
        swept = setting_of(self.rows[0])
        column_types = {
            field.name: _PANDAS_TYPES[field.type]
            for field in attrs.fields(self._FORMAT.row)
            if field.eq and field.name not in swept and field.type in _PANDAS_TYPES
        }
        return pandas.DataFrame(self._by_column()).astype(column_types)

    def _by_column(self) -> dict[str, list[Any]]:
        """Return the values of each column, by its name."""
        return {name: [value_of(row, name) for row in self.rows] for name in self.columns}

    def _stored(self) -> dict[str, Any]:
        """Return the fields that files hold."""
        return attrs.asdict(self, recurse=False, filter=lambda field, _: bool(field.eq))

    def to_csv(self, path: PathLike) -> None:
        """Write a CSV file with one line per row, in SI units.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        """
        write_csv(path, self.columns, zip(*self._by_column().values(), strict=True))

    def to_mat(self, path: PathLike) -> None:
        """Write a MATLAB file whose struct `results` has one vector per column.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        """
        files.write_mat(path, self._FORMAT, self._by_column(), self._stored())

    def save(self, path: PathLike) -> None:
        """Write a versioned JSON file for `load`. It does not hold the errors of single trials.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        """
        files.write(path, self._FORMAT, self._stored())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file that `save` wrote. Loading runs no code from the file.

        Parameters
        ----------
        path : str or path-like
            The file, or the output folder of the command that wrote it.

        Returns
        -------
        Table
            The stored table, as an instance of this class.
        """
        stored_fields = [field for field in attrs.fields(cls) if field.eq]
        return cls(**files.read(path, cls._FORMAT, stored_fields))


def _selected_values(name: str, wanted: Any, present: list[Any]) -> list[Any]:
    """Return the values of the column `name` that `wanted` asks for. All of them must be `present`."""
    if callable(wanted):
        selected = [value for value in present if wanted(value)]
    elif isinstance(wanted, list | tuple | set | range) or np.ndim(wanted):
        selected = list(wanted)
    else:
        selected = [wanted]
    if not selected or any(value not in present for value in selected):
        raise ValueError(f"{name}={checks.show(wanted)} matches no row; pass one of {checks.show(present)}.")
    return selected


def _renamed(row: Any, prefix: str, swept: list[str]) -> Any:
    """Return `row` with only the settings `swept`. `prefix` and the others go before its link's name."""
    setting = setting_of(row)
    dropped = {name: value for name, value in setting.items() if name not in swept}
    link = prefix + ", ".join([*setting_text(dropped), row.link])
    if not setting:
        return attrs.evolve(row, link=link)
    return attrs.evolve(row, link=link, setting={name: setting[name] for name in swept})
