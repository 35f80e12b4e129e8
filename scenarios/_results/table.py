"""Rows with typed columns: what every kind of result can do."""

from collections.abc import Sequence
from typing import Any, ClassVar, Generic, Self, TypeVar

import attrs
import numpy as np

from scenarios._files import PathLike, write_csv
from scenarios._results import files
from scenarios._results.row import columns_of, setting_of, setting_text, value_of
from waveforms._core import Array, checks

RowT = TypeVar("RowT")


@attrs.frozen(repr=False)
class Table(Generic[RowT]):
    """`rows` of one attrs class, each of one `link`. A subclass adds its own figure and summary."""

    rows: tuple[RowT, ...]

    _FORMAT: ClassVar[files.Format]
    _PLACE: ClassVar[tuple[str, ...]]
    """The columns that, with any swept values, tell one row from another."""

    @property
    def columns(self) -> tuple[str, ...]:
        """Any swept names, then the fields of a row."""
        return tuple(dict.fromkeys([*setting_of(self.rows[0]), *columns_of(self._FORMAT.row)]))

    def select(self, **values: Any) -> Self:
        """The rows whose columns have these values, as in `select(link="AFDM", parameter="delay")`.

        A list picks any of its values, and a function those for which it is true.
        """
        rows = self.rows
        for name, wanted in values.items():
            checks.choice("column", name, self.columns)
            present = list(dict.fromkeys(value_of(row, name) for row in rows))
            listed = (
                list(wanted)
                if isinstance(wanted, list | tuple | set | range) or np.ndim(wanted)
                else [wanted]
            )
            kept = list(filter(wanted, present)) if callable(wanted) else listed
            if not kept or not all(each in present for each in kept):
                raise ValueError(
                    f"{name}={checks.show(wanted)} matches no row; pass one of {checks.show(present)}."
                )
            rows = tuple(row for row in rows if value_of(row, name) in kept)
        return attrs.evolve(self, rows=rows)

    def column(self, name: str) -> Array:
        """One column as an array, in the order of `rows`."""
        checks.choice("name", name, self.columns)
        return np.array([value_of(row, name) for row in self.rows])

    def join(self, *others: Self, names: Sequence[str] | None = None) -> Self:
        """These rows and those of `others`, to print, summarise or draw together.

        `names`, one for each run, go before their links' names. By default there are none, unless two rows
        would then stand for the same point: the runs are then numbered. A swept value that not all runs
        have joins its link's name.
        """
        runs = [
            self,
            *(checks.instance("others", each, type(self), "those of another run") for each in others),
        ]
        if names is not None and (isinstance(names, str) or not len(names) == len(set(names)) == len(runs)):
            raise ValueError(f"names={checks.show(names)} does not fit; pass {len(runs)} distinct names.")
        swept = [
            name for name in setting_of(self.rows[0]) if all(name in setting_of(run.rows[0]) for run in runs)
        ]
        prefixes = [""] * len(runs) if names is None else [f"{name}: " for name in names]
        rows = [
            _renamed(row, prefix, swept)
            for run, prefix in zip(runs, prefixes, strict=True)
            for row in run.rows
        ]
        if names is None and len(
            {tuple(value_of(row, name) for name in (*swept, *self._PLACE)) for row in rows}
        ) < len(rows):
            return self.join(*others, names=[f"run {k + 1}" for k in range(len(runs))])
        notes = [
            prefix + note
            for run, prefix in zip(runs, prefixes, strict=True)
            for note in getattr(run, "notes", ())
        ]
        changes = self._about(runs) | ({"notes": tuple(dict.fromkeys(notes))} if notes else {})
        return attrs.evolve(self, rows=tuple(rows), **changes)

    def _about(self, runs: Sequence[Self]) -> dict[str, Any]:
        """The fields of joined `runs` that are not the first one's, rows and notes apart."""
        return {}

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame` of `columns`, in SI units. NaN, or <NA> among integers, does not apply."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas needs pandas; install it with: pip install pandas") from None
        kinds: dict[object, object] = {int | None: "Int64", float | None: float}
        swept = setting_of(self.rows[0])
        fields = [each for each in attrs.fields(self._FORMAT.row) if each.eq and each.name not in swept]
        frame = pandas.DataFrame(self._by_column())
        return frame.astype({each.name: kinds[each.type] for each in fields if each.type in kinds})

    def _by_column(self) -> dict[str, list[Any]]:
        return {name: [value_of(row, name) for row in self.rows] for name in self.columns}

    def _stored(self) -> dict[str, Any]:
        """Return the fields that files hold."""
        return attrs.asdict(self, recurse=False, filter=lambda field, _: bool(field.eq))

    def to_csv(self, path: PathLike) -> None:
        """Write one line for each of `rows`, in SI units."""
        write_csv(path, self.columns, zip(*self._by_column().values(), strict=True))

    def to_mat(self, path: PathLike) -> None:
        """Write a MATLAB file whose struct `results` has one column vector for each of `columns`."""
        files.write_mat(path, self._FORMAT, self._by_column(), self._stored())

    def save(self, path: PathLike) -> None:
        """Write a versioned JSON file with everything but the per-trial errors."""
        files.write(path, self._FORMAT, self._stored())

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a file from `save`, or the one in a command's folder. It runs no code."""
        return cls(**files.read(path, cls._FORMAT, [field for field in attrs.fields(cls) if field.eq]))


def _renamed(row: Any, prefix: str, swept: list[str]) -> Any:
    """`row` with only the settings `swept`, and with `prefix` and the others before its link's name."""
    setting = setting_of(row)
    others = setting_text({name: value for name, value in setting.items() if name not in swept})
    changes = {"setting": {name: setting[name] for name in swept}} if setting else {}
    return attrs.evolve(row, link=prefix + ", ".join([*others, row.link]), **changes)
