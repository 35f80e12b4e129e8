"""A study's output folder: whose it is, and what goes into it."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from scenarios._files import PathLike
from scenarios._output import reserved
from scenarios._plots.canvas import save
from scenarios._record import OwnFiles, figure_files
from scenarios._results import files
from scenarios._results.curves import abscissa, curves, one_snr_each
from scenarios._results.measures import own_measure, physical_measure
from scenarios._results.plots import plot_detection, plot_rmse
from scenarios._results.results import Results
from scenarios._results.row import Row, value_of
from scenarios._storage.block_files import block_files, remove_blocks, remove_unfinished

_MANIFEST = "study.json"
_FORMAT = "wavebound-study"
_VERSION = 1
_TABLES = ("results.csv", "results.json", "results.mat")
_MAX_CURVES = 12  # in one panel, so that it stays readable
_LAST_NARROW_BAND = 3  # the last version of results in which no carrier changed a trial


class StudyFolder(ExitStack):
    """A study's output folder, which is locked while this context is entered.

    Only files that a study wrote are replaced or removed.

    A study that overwrites sets the earlier blocks aside, in `replaced`, with a manifest that names the
    newcomer. Until its results are written, either study can be resumed.
    """

    def __init__(self, path: PathLike) -> None:
        super().__init__()
        self.path = Path(path)
        self.identity = ""
        self.blocks = self.path / "checkpoints"
        self.replaced = self.blocks / "replaced"

    def __enter__(self) -> Self:
        self.enter_context(reserved(self.path))
        return self

    @cached_property
    def own_files(self) -> OwnFiles:
        """The files that a study has written here."""
        return OwnFiles(self.path, "study", _unrecorded)

    def is_from_before_carriers(self, identity: str) -> bool:
        """Return whether the folder is marked with `identity`, and has no results with stretched echoes."""
        if _owner(self.path) != identity:
            return False
        results_file = self.path / "results.json"
        if not results_file.exists():
            return True
        try:
            return bool(files.read_document(results_file, Results._FORMAT.name, _LAST_NARROW_BAND))
        except ValueError:
            return False

    def claim(self, identity: str, overwrite: bool, same_study: bool = False) -> list[Path]:
        """Mark the folder as this study's, unless it holds another's work. Return where its blocks are.

        `same_study` says that the folder is this study's, though it is marked with another identity.
        """
        self.own_files.check_free([_MANIFEST, *_TABLES, *figure_files("rmse")])
        self.identity = identity
        blocks = block_files(self.blocks)
        outputs = [self.path / name for name in self.own_files.names if name != _MANIFEST]
        earlier_work = outputs + blocks + block_files(self.replaced)
        if _owner(self.replaced) == identity:  # this study began to overwrite, and was interrupted
            return [self.blocks]
        if overwrite:
            self.replaced.mkdir(parents=True, exist_ok=True)
            (self.replaced / _MANIFEST).unlink(missing_ok=True)
            for file in blocks:
                file.replace(self.replaced / file.name)
            self._mark(self.replaced)
        elif same_study or _owner(self.path) == identity:
            return [self.blocks, self.replaced]
        elif earlier_work:
            raise FileExistsError(
                f"{self.path} holds the results of another study ({earlier_work[0].name}); choose another "
                "folder, or replace them with --overwrite (overwrite=True in Python)."
            )
        if not earlier_work:
            with self.own_files.replacing() as staged:
                self._mark(staged)
        return [self.blocks]

    def _mark(self, folder: Path) -> None:
        files.write_document(folder / _MANIFEST, _FORMAT, _VERSION, {"study": self.identity})

    def write(self, results: Results) -> None:
        """Replace the tables and figures, all at once, and clear away what is then of no use."""
        with self.own_files.replacing() as staged:
            self._mark(staged)
            results.save(staged / "results.json")
            results.to_csv(staged / "results.csv")
            results.to_mat(staged / "results.mat")
            self._draw(results, staged)
        remove_unfinished(self.blocks)
        if _owner(self.replaced) == self.identity:
            remove_blocks(self.replaced)  # before the manifest, which hides them
            (self.replaced / _MANIFEST).unlink()
            with suppress(OSError):
                self.replaced.rmdir()

    def _draw(self, results: Results, folder: Path) -> None:
        """Draw each figure against the SNR, and against each swept value."""
        swept = list(results.rows[0].setting)
        axes = swept if one_snr_each(results.rows) else ["snr_db", *swept]
        for suffix, x in _views(results.rows).items():
            rows = _legible(results, x, [name for name in axes if name != x]).rows
            for name in _figures(rows):
                if name == "detection":
                    panels = plot_detection(rows, x, None, on_screen=False)
                elif name == "rmse":
                    measure = own_measure if any(row.carrier is None for row in rows) else physical_measure
                    parameters = list(dict.fromkeys(measure(row).name for row in rows if row.parameter))
                    panels = plot_rmse(rows, parameters, x, None, on_screen=False)
                else:
                    panels = plot_rmse(rows, name, x, None, on_screen=False)
                save(np.ravel(panels)[0].figure, folder, name + suffix)


def _views(rows: Sequence[Row]) -> dict[str, str]:
    """Return, by the suffix of a figure's name, what it is drawn against."""
    main = abscissa(rows)
    views = {"": main}
    for number, name in enumerate(rows[0].setting, start=1):
        if name != main:
            views[f"-sweep{number}"] = name
    return views


def _figures(rows: Sequence[Row]) -> list[str]:
    """Return the names of the figures that `rows` have something to show in."""
    columns = {
        "rmse": "parameter",
        "channel_nmse": "channel_nmse",
        "bit_error_rate": "bit_error_rate",
        "detection": "false_alarm_rate",
    }
    return [name for name, column in columns.items() if any(getattr(row, column) is not None for row in rows)]


def _unrecorded(folder: Path) -> list[str]:
    """List the files of a study that has no record: those that its manifest and its results account for."""
    if _owner(folder) is None:
        return []
    try:
        rows = Results.load(folder / "results.json").rows
    except FileNotFoundError:  # the study was interrupted
        return [_MANIFEST]
    except ValueError:
        return [_MANIFEST, *_TABLES, *figure_files("rmse")]
    stems = [name + suffix for name in _figures(rows) for suffix in _views(rows)]
    return [_MANIFEST, *_TABLES, *figure_files(*stems)]


def _owner(folder: Path) -> str | None:
    """Return the identity of the study that `folder` is marked with, if any."""
    manifest = folder / _MANIFEST
    return files.read_document(manifest, _FORMAT, _VERSION).get("study") if manifest.exists() else None


def _legible(results: Results, x: str, others: list[str]) -> Results:
    """Hold the other axes at their last value, one by one, until a panel's curves are few enough to read."""
    for name in others:
        panel_curves = {key.without("parameter", "channel") for key in curves(results.rows, x)}
        if len(panel_curves) > _MAX_CURVES:
            results = results.select(**{name: value_of(results.rows[-1], name)})
    return results
